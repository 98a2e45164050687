"""The findings of the paper's evaluation, each judged on a study's records.

A finding that `holds` reproduces, and one that is `refuted` does not. An optimum is known only
between two bounds, so a ratio is a range, and a verdict must be the same at both of its ends. It
must also be the same under both pricings, since the paper does not say which one P1 had.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import linear_regression, median

from opf_verify.study.design import PAPER_SAMPLING_SECONDS, PRICINGS
from opf_verify.study.optima import Ratio, Runs, Solved, runs_of
from opf_verify.text import counted
from opf_verify.tolerances.study import FRACTIONAL_NEAR_PAPER, LINEAR_EXPONENT, RATIO_NEAR_PAPER
from opf_verify.verdict import Finding, Verdict

CLAIMS = {
    "ratio_near_1_2": "Without guessing, the ratio is near 1.2 in most cases",
    "ratio_below_1_8": "Without guessing, the ratio is always below 1.8",
    "ratio_within_epsilon": "With sampled guesses, the ratio stays below 1 + ε",
    "fractional_near_10_percent": "Fractional components are near 10% of 4m",
    "time_linear": "The time of the PTAS is linear in users",
    "faster_than_exact": "The PTAS is faster than the exact solver",
}
WORDS = {"holds": "reproduces", "refuted": "does not reproduce", "undecided": "undecided"}

_WORST_RATIO = 1.8
_LEAST_SIZES, _LEAST_SPAN = 3, 3


def findings(cases: Sequence[Solved], lines: int) -> list[Finding]:
    if not any(case.draw.scenario.startswith("C") for case in cases):
        return _under("linear", cases, lines)  # the two pricings are then the same
    pairs = zip(*(_under(pricing, cases, lines) for pricing in PRICINGS), strict=True)
    return [_combined(cases, dict(zip(PRICINGS, pair, strict=True))) for pair in pairs]


def _under(pricing: str, cases: Sequence[Solved], lines: int) -> list[Finding]:
    ptas = runs_of(cases, "ptas", pricing)
    ratios = [case.ratio(run) for case, run in ptas if case.has_ratio]
    return [
        _near(ratios),
        _below(ratios),
        _within_epsilon(runs_of(cases, "sampled", pricing)),
        _fractional(ptas, lines),
        _linear(ptas),
        _faster(ptas),
    ]


def _combined(cases: Sequence[Solved], found: dict[str, Finding]) -> Finding:
    """One finding from those under each pricing that was run on the correlated scenarios."""
    name = found["linear"].name
    method = "sampled" if name == "ratio_within_epsilon" else "ptas"
    correlated = [case for case in cases if case.draw.scenario.startswith("C")]
    ran = {pricing: each for pricing, each in found.items() if runs_of(correlated, method, pricing)}
    if not ran:
        return found["linear"]
    first, verdicts = next(iter(ran.values())), {each.verdict for each in ran.values()}
    said = {key: f"{WORDS[each.verdict]}: {each.summary}." for key, each in ran.items()}
    parts = [f"With {key} pricing, {words}" for key, words in said.items()]
    parts += [f"The {key} pricing was not run." for key in PRICINGS if key not in ran]
    if len(ran) > len(set(said.values())):
        parts = [f"With either pricing, {first.summary}."]
    evidence = {
        **first.evidence,
        "pricings": {key: each.to_document() for key, each in ran.items()},
    }
    verdict = first.verdict if len(verdicts) == 1 else Verdict.UNDECIDED
    return Finding(name, verdict, " ".join(parts), evidence)


def _verdict(surely: bool, surely_not: bool) -> Verdict:
    return Verdict.REFUTED if surely_not else Verdict.HOLDS if surely else Verdict.UNDECIDED


def _no_data(name: str, needed: str = "`ptas` on a case whose optimum is above 0") -> Finding:
    return Finding(name, Verdict.UNDECIDED, f"this needs {needed}")


def _span(least: float, most: float, form: str = ".3f") -> str:
    low, high = format(least, form), format(most, form)
    return low if low == high else f"{low} or more" if most == math.inf else f"{low} to {high}"


def _near(ratios: Sequence[Ratio]) -> Finding:
    name, (low, high), count = "ratio_near_1_2", RATIO_NEAR_PAPER, len(ratios)
    if not ratios:
        return _no_data(name)
    surely = sum(low <= each.least and each.most <= high for each in ratios)
    perhaps = sum(low <= each.most and each.least <= high for each in ratios)
    better = sum(each.most < low for each in ratios)
    middle = [median(each.least for each in ratios), median(each.most for each in ratios)]
    return Finding(
        name,
        _verdict(2 * surely > count, 2 * perhaps <= count),
        f"of {counted(count, 'case')}, {_span(surely, perhaps, 'd')} lie from {low} to {high} "
        f"and at least {better} below {low}; the median is {_span(middle[0], middle[1])}",
        {"cases": count, "near": [surely, perhaps], "below": better, "median": middle},
    )


def _below(ratios: Sequence[Ratio]) -> Finding:
    name = "ratio_below_1_8"
    if not ratios:
        return _no_data(name)
    surely = sum(each.least >= _WORST_RATIO for each in ratios)
    perhaps = sum(each.most >= _WORST_RATIO for each in ratios)
    least, most = max(each.least for each in ratios), max(each.most for each in ratios)
    return Finding(
        name,
        _verdict(not perhaps, surely > 0),
        f"of {counted(len(ratios), 'case')}, {_span(surely, perhaps, 'd')} reach {_WORST_RATIO}; "
        f"the worst is {_span(least, most)}",
        {"cases": len(ratios), "reaching": [surely, perhaps], "worst": [least, most]},
    )


def _within_epsilon(sampled: Runs) -> Finding:
    name = "ratio_within_epsilon"
    runs = [(case, run) for case, run in sampled if case.has_ratio]
    if not runs:
        return _no_data(name, "`sampled` on a case whose optimum is above 0")
    judged = [(case.ratio(run), 1 + (run.cell.epsilon or 0.0)) for case, run in runs]
    surely = sum(ratio.least > allowed for ratio, allowed in judged)
    perhaps = sum(ratio.most > allowed for ratio, allowed in judged)
    timed_out = sum(run.status == "time_limit" for _, run in runs)
    # A run that got less time than the paper gives might yet have come below.
    in_full = sum(
        ratio.least > allowed and (run.cpu_seconds or 0) >= PAPER_SAMPLING_SECONDS
        for (ratio, allowed), (_, run) in zip(judged, runs, strict=True)
    )
    return Finding(
        name,
        _verdict(not perhaps, in_full > 0),
        f"of {counted(len(runs), 'run')}, {timed_out} reached the time limit and "
        f"{_span(surely, perhaps, 'd')} end above 1 + ε, {in_full} of them after the paper's "
        f"{PAPER_SAMPLING_SECONDS:g} s",
        {"runs": len(runs), "above": [surely, perhaps], "above_after_papers_limit": in_full},
    )


def _fractional(runs: Runs, lines: int) -> Finding:
    name, (low, high) = "fractional_near_10_percent", FRACTIONAL_NEAR_PAPER
    counts = [run.fractional_p1 for case, run in runs if case.has_ratio]
    known = [count for count in counts if count is not None]
    if not known:
        return _no_data(name)
    least, most = (
        median([*known, *[unknown] * (len(counts) - len(known))]) / (4 * lines)
        for unknown in (0, math.inf)
    )
    return Finding(
        name,
        _verdict(low <= least and most <= high, most < low or least > high),
        f"after P1 the median is {_span(least, most, '.1%')} of 4m = {4 * lines}, and the most "
        f"{max(known) / (4 * lines):.1%}; near is taken as {low:.0%} to {high:.0%}",
        {"cases": len(counts), "median": [least, most], "most": max(known) / (4 * lines)},
    )


def _linear(runs: Runs) -> Finding:
    name = "time_linear"
    seconds: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for case, run in runs:
        if run.cpu_seconds:
            seconds[case.draw.scenario][case.draw.users].append(run.cpu_seconds)
    exponents = {
        scenario: linear_regression(
            [math.log(users) for users in sizes], [math.log(median(t)) for t in sizes.values()]
        ).slope
        for scenario, sizes in seconds.items()
        if len(sizes) >= _LEAST_SIZES and max(sizes) >= _LEAST_SPAN * min(sizes)
    }
    if not exponents:
        return _no_data(name, f"`ptas` at {_LEAST_SIZES} sizes, {_LEAST_SPAN} times apart in all")
    least, most = min(exponents.values()), max(exponents.values())
    return Finding(
        name,
        _verdict(most <= LINEAR_EXPONENT, most > LINEAR_EXPONENT),
        f"by scenario, the median time grows as users to the power {_span(least, most, '.2f')}; "
        f"up to {LINEAR_EXPONENT:.2f} is taken as no worse than linear",
        {"exponents": exponents},
    )


def _faster(runs: Runs) -> Finding:
    name = "faster_than_exact"
    speedups: dict[str, list[Ratio]] = defaultdict(list)
    for case, ptas in runs:
        scip = case.of("scip")
        if scip and ptas.cpu_seconds and scip.cpu_seconds:
            least = scip.cpu_seconds / ptas.cpu_seconds
            ended = scip.status in ("solved", "infeasible")
            speedups[case.draw.scenario].append(Ratio(least, least if ended else math.inf))
    if not speedups:
        return _no_data(name, "`ptas` and `scip` on the same cases")
    pairs = [each for group in speedups.values() for each in group]
    least_of = {key: median(each.least for each in group) for key, group in speedups.items()}
    slower = any(median(each.most for each in group) <= 1 for group in speedups.values())
    faster, cut = sum(e.least > 1 for e in pairs), sum(e.most == math.inf for e in pairs)
    return Finding(
        name,
        _verdict(min(least_of.values()) > 1, slower),
        f"faster in {faster} of {len(pairs)} cases; by scenario, SCIP takes a median of "
        f"{_span(min(least_of.values()), max(least_of.values()), '.1f')} times as long, "
        f"counting {cut} unfinished runs at the time they were stopped",
        {"cases": len(pairs), "faster": faster, "unfinished": cut, "median_at_least": least_of},
    )
