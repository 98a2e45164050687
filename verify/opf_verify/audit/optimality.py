"""Statements about every plan of a case: optimality, infeasibility, and claimed bounds.

A cost is within ε of the optimum if cost ≤ optimum + ε·|optimum|: the usual (1 + ε)·optimum where
that is positive, and still meaningful at zero and below.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from opf_verify.audit.columns import Claimed
from opf_verify.audit.optimum import Optimum
from opf_verify.audit.precision import Printed
from opf_verify.audit.proof import exact, least_cost
from opf_verify.audit.state import Truth, cost_noise
from opf_verify.audit.wording import finding
from opf_verify.case import Case, Plan
from opf_verify.case.plan import Floats, shed_mw, user_demand_mva
from opf_verify.errors import listed
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.text import apart, number, rounded_down
from opf_verify.tolerances.audit import BETTER_PLAN_GAP, PROOF_HEADROOM, SHARE_DUST
from opf_verify.verdict import Finding, Verdict

# For what the verdict does not wait on: a better plan to show, and the claim's own bounds.
SIDE_SEARCH_SECONDS = 5.0

Number = TypeVar("Number", float, Fraction)


@dataclass(frozen=True, eq=False)
class Contender:
    """The claimed plan. `kept` is its evaluation if it is feasible, and `faults` say why not."""

    truth: Truth | None
    kept: Evaluation | None
    faults: list[Finding]

    @property
    def refuted(self) -> bool:
        return any(each.verdict is Verdict.REFUTED for each in self.faults)

    @property
    def disproved(self) -> bool:
        return any(each.proved for each in self.faults)


def infeasibility_finding(optimum: Optimum) -> Finding:
    optimum.settle(math.inf)
    if optimum.best is not None:
        optimum.improve(BETTER_PLAN_GAP, SIDE_SEARCH_SECONDS)
        summary = f"A plan keeps every limit. It {_best_words(optimum)}."
        found = finding("infeasibility", Verdict.REFUTED, summary, _bracket(optimum))
        return replace(found, proved=optimum.proof.upper("best") is not None)
    if optimum.lower == math.inf:
        found = finding("infeasibility", Verdict.HOLDS, "No plan keeps every limit.")
        return replace(found, proved=optimum.proof.lower == math.inf)
    summary = "The search neither found a feasible plan nor excluded them all."
    return finding("infeasibility", Verdict.UNDECIDED, summary + _more_time(optimum))


def optimality_finding(
    name: str, contender: Contender, optimum: Optimum, epsilon: float, seconds: float = math.inf
) -> Finding:
    truth, kept = contender.truth, contender.kept
    if truth is None or kept is None:
        return _of_an_unfit_plan(name, contender, optimum, epsilon)
    cost, spread = kept.objective, float(truth.spread["objective"][0])
    slack = truth.tolerance * abs(cost) + cost_noise(truth.case, truth.tolerance)
    least = min(cost, truth.evaluation.objective - spread) - slack
    # Aim at a proof, then at holding within the tolerance, then at a refutation.
    provable = min(_least_optimum(cost + PROOF_HEADROOM * abs(cost), epsilon), cost - slack)
    for threshold in (provable, *(_least_optimum(each, epsilon) for each in (cost - slack, least))):
        optimum.settle(threshold, seconds)
    if optimum.upper < _least_optimum(least, epsilon):
        optimum.improve(min(epsilon, BETTER_PLAN_GAP), min(seconds, SIDE_SEARCH_SECONDS))
    low, high = min(optimum.lower, optimum.upper), optimum.upper
    evidence = {"epsilon": epsilon, "cost": cost, "tolerance": slack, **_bracket(optimum)}
    within = f"within {_percent(epsilon)} of the optimum"
    if optimum.best is not None and least > max(_allowed_costs(low, high, epsilon)):
        return _beaten(name, kept, optimum, evidence)
    if optimum.best is None and optimum.lower == math.inf:
        summary = "The plan keeps the limits only within the tolerance, and none keeps them fully."
    elif cost - slack <= min(_allowed_costs(low, max(low, cost), epsilon)):
        summary = (
            f"The plan costs {number(cost)}, {within}: none costs less than {rounded_down(low)}."
        )
        found = finding(name, Verdict.HOLDS, summary, evidence)
        return replace(found, proved=_proves_within(optimum, epsilon))
    else:
        summary = f"The plan costs {number(cost)}, and may or may not be {within}"
        summary += f", which is at least {rounded_down(low)}." if low > -math.inf else "."
        open_by_rounding = optimum.upper < _least_optimum(cost - slack, epsilon)
        summary += " That hangs on how its shares were rounded." if open_by_rounding else ""
        summary += _more_time(optimum)
    return finding(name, Verdict.UNDECIDED, summary, evidence)


def lower_bound_finding(
    bound: float, claimed: Claimed, optimum: Optimum, tolerance: float
) -> Finding:
    """With `optimum.seconds_left` at 0, the bound is only held against the claim's own plan."""
    printed = Printed.of([bound])
    # A bound is rounded to the nearest digit as often as down, and nothing shows which.
    rounding = float(printed.resolution(printed.values, claimed.precision)[0]) / 2
    slack = tolerance * abs(bound) + cost_noise(optimum.case, tolerance)
    optimum.settle(bound - rounding - slack, SIDE_SEARCH_SECONDS)
    evidence = {"claimed": float(bound), "tolerance": rounding + slack, **_bracket(optimum)}
    coarsest = float(printed.coarsest[0]) / 2 if bound else rounding
    if optimum.upper < bound - coarsest - slack:
        texts = apart(optimum.upper, bound)
        summary = f"A feasible plan costs {texts[0]}, less than the claimed bound of {texts[1]}."
        uppers = (optimum.proof.upper(label) for label in ("best", "claimed"))
        proved = any(upper is not None and upper < bound - coarsest for upper in uppers)
        return replace(finding("lower_bound", Verdict.REFUTED, summary, evidence), proved=proved)
    if optimum.lower >= bound - rounding - slack:
        summary = f"No feasible plan costs less than {number(bound)} "
        summary += f"(tolerance {rounding + slack:.2g})."
        found = finding("lower_bound", Verdict.HOLDS, summary, evidence)
        return replace(found, proved=optimum.proof.lower >= bound - rounding - slack)
    summary = "A short search neither reached the claimed bound nor beat it."
    return finding("lower_bound", Verdict.UNDECIDED, summary, evidence)


def _allowed_costs(low: Number, high: Number, epsilon: Number) -> list[Number]:
    """The most that a plan may cost, at each optimum from low to high where that is extreme."""
    if low == -math.inf and epsilon > 1:
        return [low, -low]
    turns = [low, high, low * 0] if low < 0 < high else [low, high]
    return [each + epsilon * abs(each) if abs(each) < math.inf else each for each in turns]


def _least_optimum(cost: float, epsilon: float) -> float:
    """The optimum from which on `cost` is within epsilon of it."""
    if cost >= 0:
        return cost / (1 + epsilon)
    return cost / (1 - epsilon) if epsilon < 1 else 2 * cost  # then any lower optimum will do


def _proves_within(optimum: Optimum, epsilon: float) -> bool:
    lower, upper = optimum.proof.lower, optimum.proof.upper("claimed")
    if upper is None or not isinstance(lower, Fraction):
        return False
    return upper <= min(_allowed_costs(lower, upper, exact(epsilon)))


def _beaten(name: str, kept: Evaluation, optimum: Optimum, evidence: dict[str, Any]) -> Finding:
    cost, epsilon = kept.objective, evidence["epsilon"]
    above = f", {_percent(cost / optimum.upper - 1)} more than" if optimum.upper > 0 else ", above"
    summary = (
        f"The plan costs {number(cost)}{above} another that keeps every limit, where "
        f"{_percent(epsilon)} is allowed. The other {_best_words(optimum)}."
    )
    changes = _changes(optimum, kept.plan)
    summary += _change_words(changes)
    upper = optimum.proof.upper("best")
    floor = None if upper is None or epsilon > 1 else least_cost(optimum.case, kept.plan)
    proved = floor is not None and upper is not None and floor > upper + exact(epsilon) * abs(upper)
    return replace(finding(name, Verdict.REFUTED, summary, evidence | changes), proved=proved)


def _of_an_unfit_plan(name: str, contender: Contender, optimum: Optimum, epsilon: float) -> Finding:
    """A plan that is not feasible is not optimal, however cheap. The best one is still shown."""
    optimum.improve(min(epsilon, BETTER_PLAN_GAP), SIDE_SEARCH_SECONDS)
    verdict, summary = Verdict.UNDECIDED, "The plan was not shown to be feasible."
    if contender.refuted:
        verdict, summary = Verdict.REFUTED, "The plan is not feasible, so it is not the best."
    if optimum.best is not None:
        summary += f" The best feasible plan found {_best_words(optimum)}."
    if optimum.lower == math.inf:
        summary += " No plan keeps every limit."
    elif optimum.lower > -math.inf:
        summary += f" None costs less than {rounded_down(optimum.lower)}."
    evidence: dict[str, Any] = {"epsilon": epsilon, **_bracket(optimum)}
    if (truth := contender.truth) is not None:
        evidence["cost"] = cost = truth.evaluation.objective
        if contender.refuted and optimum.upper < cost - truth.slack("objective")[0]:
            changes = _changes(optimum, truth.evaluation.plan)
            evidence, summary = evidence | changes, summary + _change_words(changes)
    return replace(finding(name, verdict, summary, evidence), proved=contender.disproved)


def _changes(optimum: Optimum, plan: Plan) -> dict[str, list[str]]:
    """The users that the best plan serves more than `plan` does, and those that it serves less."""
    case, better = optimum.case, (optimum.best.plan if optimum.best else plan)
    gain = _service(case, better) - _service(case, plan)
    order = np.argsort(-np.abs(gain), kind="stable")
    moved = order[np.abs(gain[order]) > SHARE_DUST * _service(case, Plan.full(case))[order]]
    return {
        "shed_needlessly": [case.users[k].id for k in moved if gain[k] > 0],
        "shed_instead": [case.users[k].id for k in moved if gain[k] < 0],
    }


def _change_words(changes: dict[str, list[str]]) -> str:
    leads = {"shed_needlessly": "Shed needlessly", "shed_instead": "The better plan sheds instead"}
    return "".join(
        f" {lead}: {listed(changes[key])}." for key, lead in leads.items() if changes[key]
    )


def _service(case: Case, plan: Plan) -> Floats:
    service: Floats = np.abs(case.user_arrays.demand_mva) * plan.served
    levels = case.user_arrays.of_kind["levels"]
    service[levels] = np.abs(user_demand_mva(case, plan)[levels])
    return service


def _bracket(optimum: Optimum) -> dict[str, float | None]:
    ends = {"lower_bound": optimum.lower, "best_cost": optimum.upper}
    return {key: value if math.isfinite(value) else None for key, value in ends.items()}


def _best_words(optimum: Optimum) -> str:
    shed = shed_mw(optimum.case, optimum.best.plan) if optimum.best else math.nan
    return f"costs {number(optimum.upper)} and sheds {number(shed)} MW"


def _more_time(optimum: Optimum) -> str:
    return " A longer time limit may settle it." if optimum.seconds_left <= 0 else ""


def _percent(share: float) -> str:
    return f"{number(float(f'{100 * share:.3g}'))}%"
