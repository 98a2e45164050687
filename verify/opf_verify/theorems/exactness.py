"""The exactness theorem: a point of cOPF that meets C2 yields an AC solution that is no worse."""

import math
from collections.abc import Callable

from opf_verify.case import Case, Plan
from opf_verify.case.plan import user_demand_mva
from opf_verify.theorems.assumptions import assumption_findings, unmet
from opf_verify.theorems.point import (
    EQUATIONS,
    FlowPoint,
    check_point,
    flow_scales,
    malformed,
    objective,
    violations,
    worst,
)
from opf_verify.theorems.untested import noting_untested
from opf_verify.tolerances.power_flow import LIMIT_EXCESS
from opf_verify.tolerances.theorems import (
    CONSTRUCTED_POINT_VIOLATION,
    RECOVERY_RESIDUAL,
    RELAXED_POINT_VIOLATION,
)
from opf_verify.verdict import Finding, Verdict

Recovery = Callable[[FlowPoint], FlowPoint | None]


def verify_exactness(
    case: Case, relaxed: FlowPoint, recovered: FlowPoint | Recovery | None = None
) -> Finding:
    """Check that `recovered` has the same demands, ℓ = |S|²/v, every limit kept, no more cost.

    `recovered` is a point, or a function that makes one from `relaxed`; by default it is the power
    flow of `opf_verify`. If a premise of the theorem fails, the verdict is undecided.
    """
    check_point(case, relaxed)
    plan, before = relaxed.plan(case), violations(case, relaxed)
    error, slack = worst(before, but=("slack",)), worst(before, only=("slack",)).value
    evidence = {"cone_slack": max(slack, 0.0), "relaxed_objective": objective(case, relaxed)}

    def finding(verdict: Verdict, summary: str) -> Finding:
        return Finding("exactness", verdict, summary, evidence)

    if missing := unmet(assumption_findings(case, plan), "A0", "A1", "A2", "C2"):
        return finding(Verdict.UNDECIDED, f"does not apply: {', '.join(missing)} not met")
    if error.value > RELAXED_POINT_VIOLATION:
        return finding(Verdict.UNDECIDED, f"does not apply: the relaxed point breaks {error}")
    point = recovered(relaxed) if callable(recovered) else recovered or FlowPoint.of(case, plan)
    if point is None or malformed(case, point):
        # On the very edge of collapse, a solver's error decides whether a solution exists.
        blamed = recovered is not None and FlowPoint.of(case, plan) is not None
        return finding(Verdict.REFUTED if blamed else Verdict.UNDECIDED, "recovery gave no point")

    after = violations(case, point)
    residual, limit = worst(after, only=EQUATIONS), worst(after, but=EQUATIONS)
    cost, relaxed_cost = objective(case, point), objective(case, relaxed)
    evidence |= {"residual": residual.value, "limit_excess": limit.value, "objective": cost}
    if _demand_change(case, plan, point.plan(case)) > RECOVERY_RESIDUAL:
        return finding(Verdict.REFUTED, "the recovered point serves other demands")
    if residual.value > RECOVERY_RESIDUAL:
        return finding(Verdict.REFUTED, f"the recovered point misses {residual}")
    f0, supply_mw = case.sources[0].cost, point.supply.real * case.base_mva
    if cost > relaxed_cost and f0.linear + 2 * f0.quadratic * supply_mw < 0:
        why = "the feeder exports, where its supply cost falls, against A0"
        return finding(Verdict.UNDECIDED, f"does not apply: {why}")
    cost_scale = f0.of(max(flow_scales(case)) * case.base_mva) + abs(relaxed_cost)
    excess, fault = max(
        (limit.value, f"breaks {limit}"),
        ((cost - relaxed_cost) / (cost_scale or 1), f"costs {cost:.9g}, over {relaxed_cost:.9g}"),
    )
    if excess > LIMIT_EXCESS:
        # Near collapse an error δ in the relaxed point can grow to about √δ.
        if excess <= math.sqrt(max(error.value, 0)):
            return finding(Verdict.UNDECIDED, f"the recovered point {fault}, within solver error")
        return finding(Verdict.REFUTED, f"the recovered point {fault}")
    summary = (
        f"from an ℓ of which up to {100 * evidence['cone_slack']:.3g}% is excess, recovery gives "
        f"ℓ = |S|²/v to {residual.value:.1e}, within all limits, at cost {cost:.6g} "
        f"(was {relaxed_cost:.6g})"
    )
    tight = ["recovery, since every cone constraint was already tight"]
    return noting_untested(finding(Verdict.HOLDS, summary), tight * (slack <= RECOVERY_RESIDUAL))


def slack_point(case: Case, plan: Plan, most: float = 0.5) -> FlowPoint | None:
    """A feasible point of cOPF for `plan`, with ℓ up to 1 + `most` times the AC solution's.

    The slack is as large as the limits allow, to a factor of 4. None if the plan is infeasible.
    """
    tight = FlowPoint.of(case, plan)
    if tight is None or worst(violations(case, tight)).value > LIMIT_EXCESS:
        return None
    while most > RELAXED_POINT_VIOLATION:
        point = FlowPoint.of(case, plan, {bus: (1 + most) * ell for bus, ell in tight.ell.items()})
        if (
            point
            and worst(violations(case, point), but=("slack",)).value <= CONSTRUCTED_POINT_VIOLATION
        ):
            return point
        most /= 4
    return tight


def _demand_change(case: Case, one: Plan, other: Plan) -> float:
    change = abs(user_demand_mva(case, one) - user_demand_mva(case, other))
    return float((change / (abs(case.user_arrays.demand_mva) + (change == 0))).max(initial=0))
