"""An audit in plain words, for the top of the report and for the terminal."""

from collections.abc import Iterator

from opf_verify.audit.outcome import Audit
from opf_verify.audit.wording import STATEMENTS
from opf_verify.errors import listed
from opf_verify.text import apart, counted, number
from opf_verify.verdict import Finding, Verdict

_OF_A_CLAIM = {
    Verdict.HOLDS: "The claim holds: everything that was checked is true.",
    Verdict.REFUTED: "The claim is refuted: at least one of its statements is false.",
    Verdict.UNDECIDED: "Undecided: the claim could be neither confirmed nor refuted.",
}
_OF_FULL_LOAD = {
    Verdict.HOLDS: "Full load holds: the feeder can serve every user within its limits.",
    Verdict.REFUTED: "Full load is refuted: the feeder cannot serve every user within its limits.",
    Verdict.UNDECIDED: "Undecided: full load could be neither confirmed nor refuted.",
}
_FALSEHOODS = {
    "users": "The users in the claim are not those of the feeder.",
    "shares": "Some users are served in a way that they cannot be.",
    "power_flow": "The feeder cannot carry this load within its limits.",
    "voltage_limits": "The voltage is outside its limits at {buses}.",
    "power_limits": "The power is above the rating on {lines}.",
    "current_limits": "The current is above the rating on {lines}.",
    "voltages": "The claimed voltages are wrong.",
    "angles": "The claimed voltage angles are wrong.",
    "flows": "The claimed line flows are wrong.",
    "exactness": "The claimed currents are not physically possible on {lines}.",
    "losses": "The losses are {true} MW, not {claimed} MW.",
    "supply": "The supply is {true} MW, not {claimed} MW.",
    "shed": "The load shed is {true} MW, not {claimed} MW.",
    "objective": "The cost is {true}, not {claimed}.",
    "infeasibility": "A plan that keeps every limit does exist.",
    "optimality": "The plan is not the best one.",
    "lower_bound": "A plan exists that costs less than the claimed lower bound.",
    "guarantee": "The plan is farther from the best than the claim guarantees.",
}


def headline(audit: Audit) -> str:
    if audit.claim is not None:
        return _OF_A_CLAIM[audit.verdict]
    if [each.name for each in audit.findings if not each.holds] == ["optimality"]:
        best = "is not" if audit.verdict is Verdict.REFUTED else "may not be"
        return (
            f"{audit.verdict.capitalize()}: full load keeps the limits, but {best} the best plan."
        )
    return _OF_FULL_LOAD[audit.verdict]


def basis(finding: Finding) -> str:
    return "proved" if finding.proved else "computed"


def plain_words(audit: Audit) -> Iterator[str]:
    """What is false, what is open, what only just holds, and what was not looked at."""
    findings = audit.findings
    yield from (_falsehood(each) for each in findings if each.verdict is Verdict.REFUTED)
    for each in findings:
        if each.verdict is Verdict.UNDECIDED:
            yield f"Undecided: whether {_lowered(STATEMENTS[each.name])}."
        elif excuse := each.evidence.get("excused_by"):
            allowance = "the tolerance" if excuse == "tolerance" else "the rounding of the shares"
            yield f"{STATEMENTS[each.name]}, but only thanks to {allowance}."
        elif each.evidence.get("second_solution"):
            yield "The claim describes a low-voltage state in which feeders do not normally run."
    if causes := likely_causes(audit):
        yield f"Likely cause: {'; '.join(causes)}."
    if held := sum(each.holds for each in findings):
        yield f"Statements that hold: {held} of the {len(findings)} that were checked."
    if audit.not_judged:
        yield f"Not judged: whether {'; '.join(_lowered(STATEMENTS[n]) for n in audit.not_judged)}."
    yield from (f"Warning: {warning}." for warning in audit.warnings)


def likely_causes(audit: Audit) -> list[str]:
    causes = (each.evidence.get("likely_cause") for each in audit.findings)
    return list(dict.fromkeys(filter(None, causes)))


def tolerance_words(tolerance: float) -> str:
    return (
        f"The tolerance is {tolerance:g} of each limit or figure. A figure may also be off by half "
        "of its last printed digit, by what rounded shares do to it, and by a solver's noise."
    )


def _lowered(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _falsehood(finding: Finding) -> str:
    evidence = finding.evidence
    sentence = _FALSEHOODS[finding.name].format(
        buses=_places(finding, "bus"),
        lines=_places(finding, "line"),
        **dict(zip(("true", "claimed"), _pair(finding), strict=True)),
    )
    if finding.name == "optimality" and evidence.get("best_cost") is not None:
        sentence += (
            f" The best plan found that keeps every limit costs {number(evidence['best_cost'])}"
        )
        needless = evidence.get("shed_needlessly")
        sentence += f". Shed needlessly: {listed(needless)}." if needless else "."
    return sentence


def _places(finding: Finding, noun: str) -> str:
    count, worst = finding.evidence.get("count", 0), f"{noun} {finding.evidence.get('place')!r}"
    return worst if count == 1 else f"{counted(count, noun)}, most of all {worst}"


def _pair(finding: Finding) -> tuple[str, str]:
    return apart(finding.evidence.get("true", 0.0), finding.evidence.get("claimed", 0.0))
