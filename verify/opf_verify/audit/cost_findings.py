"""The findings on optimality, infeasibility and lower bounds, and how the best plan differs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opf_verify.audit.intervals import STRICT
from opf_verify.audit.optimality import ClaimedPlan, Ruling
from opf_verify.audit.optimum import Optimum
from opf_verify.audit.outcome import Change
from opf_verify.audit.units import Units
from opf_verify.audit.wording import finding, percent
from opf_verify.case.arrays import Floats
from opf_verify.case.bounds import Bounds
from opf_verify.case.plan import shed_mw, user_costs
from opf_verify.errors import listed
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.text import apart, number, rounded_down
from opf_verify.tolerances.audit import SOLVER_NOISE
from opf_verify.verdict import Finding, Verdict


def infeasibility_finding(ruling: Ruling, optimum: Optimum) -> Finding:
    summary = {
        Verdict.REFUTED: f"A plan keeps every limit. It {_best_words(optimum)}.",
        Verdict.HOLDS: "No plan keeps every limit.",
        Verdict.UNDECIDED: "The search neither found a feasible plan nor excluded them all."
        + _more_time(optimum),
    }[ruling.verdict]
    return _finding("infeasibility", ruling, summary, _bounds(optimum))


def optimality_finding(
    name: str,
    ruling: Ruling,
    plan: ClaimedPlan,
    moved: Sequence[Change],
    optimum: Optimum,
    epsilon: float,
) -> Finding:
    """`moved` says how the best plan differs from the claimed one."""
    evidence: dict[str, Any] = {"epsilon": epsilon, **_bounds(optimum)}
    cost, refuted = plan.cost, ruling.verdict is Verdict.REFUTED
    if cost is not None:
        evidence |= {"cost": cost, "tolerance": float(plan.tolerance[STRICT])}
        if refuted and optimum.upper < cost:
            evidence |= _shed_differently(moved)
    if plan.feasible.verdict is Verdict.REFUTED or cost is None:
        summary = "The plan was not shown to be feasible."
        if refuted:
            summary = "The plan is not feasible, so it is not the best."
            evidence["feasible"] = False
        if optimum.best is not None:
            summary += f" The best feasible plan found {_best_words(optimum)}."
        summary += _bound_words(optimum)
    elif refuted:
        summary = _beaten_words(cost, moved, optimum, epsilon)
    elif ruling.verdict is Verdict.UNDECIDED:
        summary = _open_words(cost, plan, optimum, epsilon)
    else:
        gap = Bounds(optimum.bounds.lower, cost).gap
        evidence["gap"] = min(gap, epsilon)
        summary = f"The plan costs {number(cost)}, within {percent(epsilon)} of the optimum."
        printed = plan.printed_cost
        if (
            printed is not None
            and printed > cost
            and Bounds(optimum.bounds.lower, printed).gap > epsilon
        ):
            evidence["excused_by"] = "rounding"
            summary += f" Only rounding allows that: as printed, it costs {number(printed)}."
        summary += _bound_words(optimum)
        if 0 < gap < epsilon:
            summary += f" So it is at most {percent(_rounded_up(gap))} above the optimum."
        if not ruling.proved and optimum.proof.lower > -math.inf:
            summary += " That bound is proved; the plan's own cost and feasibility are computed."
            evidence["proved_statement"] = _bound_words(optimum).strip()
    return _finding(name, ruling, summary, evidence)


def _beaten_words(cost: float, moved: Sequence[Change], optimum: Optimum, epsilon: float) -> str:
    gap = Bounds(optimum.upper, cost).gap
    more = f"{percent(gap)} more" if optimum.upper > 0 else "more"
    words = (
        f"The plan costs {number(cost)}, {more} than another that keeps every limit, where "
        f"{percent(epsilon)} is allowed. The other {_best_words(optimum)}."
    )
    saves = [each for each in moved if each.saving > 0]
    pays = [each for each in reversed(moved) if each.saving < 0]
    for verb, some in (("saves", saves), ("pays", pays)):
        if some:
            total = number(abs(sum(each.saving for each in some)))
            words += f" It {verb} {total} on {listed([each.name for each in some])}."
    on_supply = cost - optimum.upper - sum(each.saving for each in moved)
    if abs(on_supply) > SOLVER_NOISE * (cost - optimum.upper):
        words += f" It {'saves' if on_supply > 0 else 'pays'} {number(abs(on_supply))} on supply."
    return words


def _open_words(cost: float, plan: ClaimedPlan, optimum: Optimum, epsilon: float) -> str:
    if optimum.bounds.infeasible:
        return "No plan keeps every limit exactly, so there is no optimum to compare with."
    words = f"The plan costs {number(cost)}, "
    if plan.feasible.verdict is Verdict.UNDECIDED:
        return f"{words}but was not shown to be feasible.{_bound_words(optimum)}"
    words += f"and may or may not be within {percent(epsilon)} of the optimum."
    words += _bound_words(optimum)
    if optimum.upper + epsilon * abs(optimum.upper) < cost:
        return words + " That turns on how its decisions were rounded."
    return words + _more_time(optimum)


def lower_bound_finding(ruling: Ruling, bound: float, least: Floats, optimum: Optimum) -> Finding:
    allowed = float(bound - least[STRICT])
    evidence = {"claimed": float(bound), "tolerance": allowed, **_bounds(optimum)}
    cheapest, claimed = apart(optimum.upper, bound)
    if ruling.verdict is not Verdict.HOLDS:
        summary = f"A feasible plan costs {cheapest}, less than the claimed bound of {claimed}."
        if ruling.verdict is Verdict.UNDECIDED:
            summary += " Coarse rounding or a solver's noise could explain that."
    elif optimum.lower >= bound:
        summary = f"No feasible plan costs less than {rounded_down(bound)}."
    else:
        summary = (
            f"No feasible plan costs less than {rounded_down(optimum.bounds.lower)}, which is the "
            f"claimed {number(bound)} to within its rounding and the tolerance ({allowed:.2g})."
        )
    return _finding("lower_bound", ruling, summary, evidence)


def changes(claimed: Evaluation | None, best: Evaluation | None, units: Units) -> list[Change]:
    """The users that the best plan treats differently, with the largest saving first."""
    if claimed is None or best is None or best is claimed:
        return []
    case, before, after = units.case, claimed.drawn_mva, best.drawn_mva
    saving = user_costs(case, claimed.plan, before) - user_costs(case, best.plan, after)
    sizes = np.maximum(np.abs(case.user_arrays.demand_mva), np.abs([before, after]).max(axis=0))
    moved = np.abs(before - after) > SOLVER_NOISE * sizes
    moved &= (claimed.plan.served != best.plan.served) | (saving != 0)
    order = np.argsort(-saving, kind="stable")
    return [
        Change(
            case.users[k].id, units.user(k), *map(float, (before[k].real, after[k].real, saving[k]))
        )
        for k in order[moved[order]].tolist()
    ]


def _shed_differently(moved: Sequence[Change]) -> dict[str, list[str]]:
    """The users that the best plan serves more than the claim does, and all others that differ."""
    evidence: dict[str, list[str]] = {"shed_needlessly": [], "shed_instead": []}
    for each in sorted(moved, key=lambda each: -abs(each.best_mw - each.claimed_mw)):
        gain = abs(each.best_mw) - abs(each.claimed_mw) or each.saving
        evidence["shed_needlessly" if gain > 0 else "shed_instead"].append(each.id)
    return evidence


def _finding(name: str, ruling: Ruling, summary: str, evidence: dict[str, Any]) -> Finding:
    return replace(finding(name, ruling.verdict, summary, evidence), proved=ruling.proved)


def _bounds(optimum: Optimum) -> dict[str, Any]:
    ends = zip(("lower_bound", "best_cost"), optimum.bounds, strict=True)
    return {key: value if math.isfinite(value) else None for key, value in ends}


def _bound_words(optimum: Optimum) -> str:
    lower = optimum.bounds.lower
    if math.isinf(lower):
        return " No plan keeps every limit." if lower > 0 else ""
    return f" No feasible plan costs less than {rounded_down(lower)}."


def _best_words(optimum: Optimum) -> str:
    shed = shed_mw(optimum.case, optimum.best.plan) if optimum.best else 0.0
    return f"costs {number(optimum.upper)} and sheds {Units.of(optimum.case).power(shed)}"


def _more_time(optimum: Optimum) -> str:
    return " A longer time limit may settle it." if optimum.seconds_left <= 0 else ""


def _rounded_up(fraction: float) -> float:
    """To three digits, so that it is still true as printed."""
    step = 10.0 ** (math.floor(math.log10(fraction)) - 2)
    return math.ceil(fraction / step) * step
