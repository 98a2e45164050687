"""The findings on limits."""

from collections.abc import Iterator

import numpy as np

from opf_verify.audit.claim_model import ClaimModel
from opf_verify.audit.intervals import STRICT
from opf_verify.audit.judging import JudgedLimits, SizedLimit
from opf_verify.audit.units import Unit
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding, percent
from opf_verify.powerflow.limits import LimitKind, Margin
from opf_verify.text import apart, counted
from opf_verify.verdict import Finding, Verdict

LIMIT_FINDINGS: dict[str, tuple[LimitKind, ...]] = {
    "voltage_limits": ("v_min", "v_max"),
    "power_limits": ("power",),
    "current_limits": ("current",),
    "source_limits": (
        *("source_v_min", "source_v_max"),
        *("source_p_min", "source_p_max", "source_q_min", "source_q_max"),
    ),
    "generator_limits": (
        *("user_p_min", "user_p_max", "user_q_min", "user_q_max"),
        *("pv_q_min", "pv_q_max"),
    ),
}
_NOUNS = {"voltage_limits": "bus", "source_limits": "source", "generator_limits": "unit"}
_WHY_UNDECIDED = {
    "short figure": (
        "Only other decisions that print the same keep it; give the decisions more digits."
    ),
    "other solution": "Another AC solution, within the limits, could not be excluded.",
    None: "Decisions that are rounded or not stated, or a solver's noise, could explain that.",
}


def limit_finding(judged: JudgedLimits, claim_model: ClaimModel, tolerance: float) -> Finding:
    tightest = _worst_of_each_place(
        [
            _margin(each, int(np.argmax(each.excess(judged.state))), judged, claim_model)
            for each in judged.limits
        ],
        by_place=False,
    )
    margin, broken = tightest[0], broken_margins(judged, claim_model)
    evidence = {
        **_evidence(margin),
        "tolerance": tolerance,
        "margins": [_evidence(each) for each in tightest],
        "count": len({each.place for each in broken}),
        "places": [each.place for each in broken[:MOST_PLACES_IN_EVIDENCE]],
    }
    figure = _words(margin, claim_model)
    if judged.verdict is not Verdict.HOLDS:
        where = counted(len({each.place for each in broken}), _NOUNS.get(judged.name, "line"))
        summary = f"The limit is broken at {where}. The worst is {figure}."
        if judged.verdict is Verdict.UNDECIDED:
            summary += f" {_WHY_UNDECIDED[judged.excuse]}"
    elif judged.excuse == "rounding":
        summary = (
            f"Kept only within the rounding of the decisions. As printed they give {figure}, and "
            "decisions that print the same keep the limit."
        )
    elif judged.excuse == "tolerance":
        summary = f"Kept only within the tolerance: {figure}."
    else:
        summary = f"The tightest is {figure}."
    if judged.verdict is Verdict.HOLDS and judged.excuse:
        evidence["excused_by"] = judged.excuse
    return finding(judged.name, judged.verdict, summary, evidence)


def broken_margins(judged: JudgedLimits, claim_model: ClaimModel) -> list[Margin]:
    """The limits that are passed by more than the tolerance, worst first."""

    def each_broken() -> Iterator[Margin]:
        for each in judged.limits:
            for at in np.flatnonzero(~each.condition.met_at(judged.state)[STRICT]).tolist():
                yield _margin(each, at, judged, claim_model)

    return _worst_of_each_place(list(each_broken()), by_place=True)


def _worst_of_each_place(margins: list[Margin], *, by_place: bool) -> list[Margin]:
    """Worst first, with one of each kind, or of each kind and place: a line has two ends."""
    kept: dict[tuple[str, str], Margin] = {}
    for margin in sorted(margins, key=lambda each: -each.excess):
        kept.setdefault((margin.kind, margin.place if by_place else ""), margin)
    return list(kept.values())


def _margin(sized: SizedLimit, at: int, judged: JudgedLimits, claim_model: ClaimModel) -> Margin:
    limit, index = sized.limit, sized.limit.index[at]
    figures = judged.state[limit.array][index], limit.bound[at], sized.size[at]
    return Margin(limit.kind, claim_model.layout(limit.array).places[index], *map(float, figures))


def _evidence(margin: Margin) -> dict[str, object]:
    keys = ("kind", "place", "value", "limit", "excess")
    return {key: getattr(margin, key) for key in keys}


def _words(margin: Margin, claim_model: ClaimModel) -> str:
    what, place, *figures, unit = claim_model.limit_words(margin)
    value, limit = map(Unit(unit).after, apart(*figures))
    if value == limit:
        side = "at"
    else:
        by = f"{percent(abs(margin.excess))} " if margin.limit else ""
        side = by + ("above" if figures[0] > figures[1] else "below")
    name = "rating" if margin.kind in ("power", "current") else "limit"
    return f"the {what} of {place}, {value}, {side} its {name} of {limit}"
