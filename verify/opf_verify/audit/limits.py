"""Whether a plan has an AC solution that keeps every limit.

One solution past a limit refutes nothing, as there may be another. A refutation excludes them all,
with the limits widened by the tolerance and the shares free to move within their rounding.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from opf_verify.audit.decisions import Decisions
from opf_verify.audit.state import Truth
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case.plan import bus_demand_pu
from opf_verify.powerflow.evaluation import Evaluation, LimitKind, Margin, evaluate_flow, margins
from opf_verify.powerflow.interval_sweep import rules_out
from opf_verify.powerflow.newton import solve_power_flow
from opf_verify.text import apart, counted, number
from opf_verify.tolerances.power_flow import LIMIT_EXCESS
from opf_verify.verdict import Finding, Verdict

LIMIT_FINDINGS: dict[str, tuple[LimitKind, ...]] = {
    "voltage_limits": ("v_min", "v_max"),
    "power_limits": ("power",),
    "current_limits": ("current",),
}
_WORDS = {
    "v_min": ("at bus", "pu", "lower limit"),
    "v_max": ("at bus", "pu", "upper limit"),
    "power": ("on line", "MVA", "rating"),
    "current": ("on line", "pu", "rating"),
}


@dataclass(frozen=True, eq=False)
class Feasibility:
    """`kept` is the plan, or one that prints like it, with limits kept to the tolerance."""

    findings: list[Finding]
    kept: Evaluation | None


def is_past(margin: Margin, tolerance: float) -> bool:
    return not margin.excess <= max(tolerance, LIMIT_EXCESS)


def without_solution(decisions: Decisions, tolerance: float, excluded: bool) -> Feasibility:
    """The finding when no power flow converged. `excluded`: a certificate rules the plan out."""
    if excluded or _excluded(decisions, tolerance):
        verdict = Verdict.REFUTED
        summary = (
            "No AC solution keeps the limits: the power flow does not converge, and interval "
            "arithmetic excludes every voltage that the limits allow."
        )
    else:
        verdict = Verdict.UNDECIDED
        summary = "The power flow did not converge, which does not show that there is no solution."
    return Feasibility([finding("power_flow", verdict, summary, {"converged": False})], None)


def with_solution(truth: Truth, *, second: bool, excluded: bool) -> Feasibility:
    """`excluded` says that the claim is already known to have no other solution to rest on."""
    evaluation, tolerance = truth.evaluation, truth.tolerance
    summary = "The power flow converges."
    if second:
        summary = (
            "The claim describes a second, low-voltage AC solution of these decisions. It is a "
            "true one, and the findings judge it, but a feeder does not normally run there."
        )
    evidence = {"converged": True, "second_solution": second}
    findings = [finding("power_flow", Verdict.HOLDS, summary, evidence)]
    kept = evaluation if _keeps_limits(evaluation, tolerance) else _nearby_within_limits(truth)
    excluded = kept is None and (excluded or _excluded(truth.decisions, tolerance))
    past = [] if kept is evaluation else _past_limits(truth)
    for name, kinds in LIMIT_FINDINGS.items():
        worst = [evaluation.worst[kind] for kind in kinds if kind in evaluation.worst]
        if worst:
            broken = [(margin, sure) for margin, sure in past if margin.kind in kinds]
            findings.append(_limit_finding(name, worst, broken, tolerance, kept, excluded))
    return Feasibility(findings, kept)


def _keeps_limits(evaluation: Evaluation, tolerance: float) -> bool:
    return not any(is_past(margin, tolerance) for margin in evaluation.worst.values())


def _nearby_within_limits(truth: Truth) -> Evaluation | None:
    if truth.decisions.exact or (truth.settled and any(sure for _, sure in _past_limits(truth))):
        return None
    for plan in truth.decisions.nearby_plans():
        demand = bus_demand_pu(truth.case, plan).tolist()
        flow = solve_power_flow(truth.case, demand, truth.evaluation.flow.v)
        if flow and _keeps_limits(nearby := evaluate_flow(plan, flow), truth.tolerance):
            return nearby
    return None


def _past_limits(truth: Truth) -> list[tuple[Margin, bool]]:
    """Each broken limit, and whether it stays broken however the shares were rounded."""
    case, spread = truth.case, truth.spread
    line_index = {line.label: at for at, line in enumerate(case.lines)}
    ends = [np.hypot(spread[f"p_{end}_mw"], spread[f"q_{end}_mvar"]) for end in ("from", "to")]
    relief = {
        "v_min": spread["v_pu"],
        "v_max": -spread["v_pu"],
        "power": -np.maximum(*ends),
        "current": -np.maximum(spread["i_from_pu"], spread["i_to_pu"]),
    }
    past = []
    for margin in margins(truth.evaluation.flow):
        if is_past(margin, truth.tolerance):
            index = case.bus_index if margin.kind in ("v_min", "v_max") else line_index
            best = margin.value + relief[margin.kind][index[margin.place]]
            past.append((margin, is_past(replace(margin, value=best), truth.tolerance)))
    return past


def _excluded(decisions: Decisions, tolerance: float) -> bool:
    spread, excess = decisions.bus_spread_pu, max(tolerance, LIMIT_EXCESS)
    return rules_out(decisions.case, decisions.plan, spread_pu=spread, excess=excess)


def _limit_finding(
    name: str,
    worst: list[Margin],
    broken: list[tuple[Margin, bool]],
    tolerance: float,
    kept: Evaluation | None,
    excluded: bool,
) -> Finding:
    margin = max(worst, key=lambda each: each.excess)
    evidence = {
        **_margin_evidence(margin),
        "tolerance": tolerance,
        "margins": [_margin_evidence(each) for each in worst],
        "count": len(broken),
        "places": [each.place for each, _ in broken[:MOST_PLACES_IN_EVIDENCE]],
    }
    figure = _margin_words(margin)
    if not margin.broken:
        return finding(name, Verdict.HOLDS, f"The tightest is {figure}.", evidence)
    if not broken:
        summary = f"Kept only within the tolerance of {tolerance:g}: {figure}."
        return finding(name, Verdict.HOLDS, summary, evidence | {"excused_by": "tolerance"})
    if kept is not None:
        summary = (
            f"Kept only within the rounding of the shares. As printed they give {figure}; shares "
            "that print the same keep every limit."
        )
        return finding(name, Verdict.HOLDS, summary, evidence | {"excused_by": "rounding"})
    where = counted(len(broken), "bus" if name == "voltage_limits" else "line")
    summary = f"The limit is broken at {where}. The worst is {figure}."
    if not any(sure for _, sure in broken):
        summary += " The rounding of the shares could account for that."
    elif excluded:
        return finding(name, Verdict.REFUTED, summary, evidence)
    else:
        summary += " Another AC solution, within the limits, could not be excluded."
    return finding(name, Verdict.UNDECIDED, summary, evidence)


def _margin_evidence(margin: Margin) -> dict[str, object]:
    return {
        "kind": margin.kind,
        "place": margin.place,
        "value": margin.value,
        "limit": margin.limit,
        "excess": margin.excess if math.isfinite(margin.excess) else None,
    }


def _margin_words(margin: Margin) -> str:
    place, unit, limit_name = _WORDS[margin.kind]
    value, limit = apart(margin.value, margin.limit)
    side = "past" if margin.broken else "inside"
    by = f"{number(100 * abs(float(f'{margin.excess:.3g}')))}% " if margin.limit else ""
    return f"{value} {unit} {place} {margin.place}, {by}{side} its {limit_name} of {limit} {unit}"
