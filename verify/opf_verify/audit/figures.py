"""Claimed voltages, flows and totals against the true ones."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from opf_verify.audit.causes import Mistakes
from opf_verify.audit.columns import TOTAL_KEYS, Claimed, Comparison
from opf_verify.audit.precision import Flags
from opf_verify.audit.state import Truth
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case import Case
from opf_verify.errors import listed
from opf_verify.result import LINE_KEYS, Result
from opf_verify.text import apart, counted
from opf_verify.tolerances.audit import COARSEST_BORROWED_RESOLUTION
from opf_verify.verdict import Finding, Verdict

# By finding: the key of the result that it judges, and the columns under that key.
_JUDGED: dict[str, tuple[str, Sequence[str]]] = {
    "voltages": ("v_pu", ["v_pu"]),
    "angles": ("angle_deg", ["angle_deg"]),
    "flows": ("lines", LINE_KEYS),
    "losses": ("losses_mw", ["losses_mw"]),
    "supply": ("supply_mw", ["supply_mw"]),
    "shed": ("shed_mw", ["shed_mw"]),
    "objective": ("objective", ["objective"]),
}
_UNITS = {"pu": " pu", "deg": "°", "mw": " MW", "mvar": " MVAr", "objective": ""}


def figure_findings(claim: Result, claimed: Claimed, truth: Truth) -> Iterator[Finding]:
    mistakes = Mistakes(truth, claim)
    for name, (result_key, keys) in _JUDGED.items():
        comparisons = [claimed.compare(key, truth) for key in keys if key in claimed.columns]
        unknown = claimed.unknown.get(result_key, ())
        if comparisons:
            yield _judge(name, comparisons, unknown, mistakes)
        elif unknown:
            summary = _unknown_sentence(name, unknown)
            yield finding(name, Verdict.UNDECIDED, summary, {"unknown": list(unknown)})


def _judge(
    name: str, comparisons: list[Comparison], unknown: Sequence[str], mistakes: Mistakes
) -> Finding:
    case = mistakes.truth.case
    worst, at = _worst(comparisons)
    count = sum(len(each.true) for each in comparisons)
    wrong = sum(int(each.off.sum()) for each in comparisons)
    cause = mistakes.cause(worst) if wrong else None
    sure = any(each.surely_off.any() for each in comparisons)
    # "1.0" could be a rounded 1.02, but is not if a known mistake gives exactly 1.
    plain = worst.error[at] > COARSEST_BORROWED_RESOLUTION / 2 + worst.slack[at]
    sure |= bool(cause and plain and worst.column.printed.bare[at])
    evidence = _evidence(case, comparisons, worst, at) | {"compared": count, "count": wrong}
    sentence = _sentence(worst.column.key, evidence)
    if not wrong:
        verdict = Verdict.UNDECIDED if unknown else Verdict.HOLDS
        lead = f"All {count:,} figures agree. Least closely: " if count > 1 else ""
        summary = lead + sentence
    else:
        verdict = Verdict.REFUTED if sure and mistakes.truth.settled else Verdict.UNDECIDED
        summary = f"Figures that differ: {wrong:,} of {count:,}. Worst: " if count > 1 else ""
        summary += sentence
        if not sure:
            summary += " That is right only at the few digits shown; give the figure more digits."
        elif verdict is Verdict.UNDECIDED:
            summary += " So near voltage collapse, the rounding of the shares could explain it."
    if unknown:
        evidence["unknown"] = list(unknown)
        summary += " " + _unknown_sentence(name, unknown)
    return finding(name, verdict, summary[0].upper() + summary[1:], evidence, cause)


def _worst(comparisons: list[Comparison]) -> tuple[Comparison, int]:
    """Of the first column with a wrong figure, the one most wrong; else the one nearest to that."""

    def largest_error(each: Comparison, among: Flags) -> int:
        return int(np.argmax(np.where(among, each.error, -1)))

    for each in comparisons:
        if each.surely_off.any():
            return each, largest_error(each, each.surely_off)
    for each in comparisons:
        if each.off.any():
            return each, largest_error(each, each.off)
    used = [each.error / np.maximum(each.allowed, np.finfo(float).tiny) for each in comparisons]
    column = int(np.argmax([shares.max() for shares in used]))
    return comparisons[column], int(np.argmax(used[column]))


def _place(case: Case, key: str, index: int) -> str | None:
    if key in TOTAL_KEYS:
        return None
    return case.lines[index].label if key in LINE_KEYS else case.buses[index].id


def _evidence(
    case: Case, comparisons: list[Comparison], worst: Comparison, at: int
) -> dict[str, Any]:
    key = worst.column.key
    wrong = np.unique(np.concatenate([each.column.index[each.off] for each in comparisons]))
    places = (_place(case, key, index) for index in wrong[:MOST_PLACES_IN_EVIDENCE].tolist())
    return {
        "key": key,
        "place": _place(case, key, int(worst.column.index[at])),
        "claimed": float(worst.column.printed.values[at]),
        "true": float(worst.true[at]),
        "error": float(worst.error[at]),
        "tolerance": float(worst.allowed[at]),
        "resolution": float(worst.resolution[at]),
        "places": [place for place in places if place is not None],
    }


def _sentence(key: str, evidence: dict[str, Any]) -> str:
    unit = _UNITS[key.rpartition("_")[2]]
    claimed, true = apart(evidence["claimed"], evidence["true"])
    if evidence["error"] <= evidence["tolerance"]:
        claimed, true = (f"{evidence[side] + 0.0:.6g}" for side in ("claimed", "true"))
    where = ""
    if key in LINE_KEYS:
        where = f"on line {evidence['place']}, {key} is "
    elif key not in TOTAL_KEYS:
        where = f"at bus {evidence['place']}, "
    return (
        f"{where}claimed {claimed}{unit}, true {true}{unit} "
        f"(tolerance ±{evidence['tolerance']:.2g}{unit})."
    )


def _unknown_sentence(name: str, unknown: Sequence[str]) -> str:
    what = counted(len(unknown), "line" if name == "flows" else "bus")
    return f"Figures are claimed for {what} that the case lacks: {listed(unknown)}."
