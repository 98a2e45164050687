"""The approximation ratio: a feasible plan costs at most (1 + ε) times the optimum."""

import math
from collections.abc import Mapping
from typing import Any

from opf_verify.case import Case, Plan
from opf_verify.case.elements import RANGED_KINDS
from opf_verify.case.plan import disallowed
from opf_verify.errors import check_epsilon, listed
from opf_verify.oracle import Bracket, scip_optimum
from opf_verify.powerflow.evaluation import Evaluation, evaluate
from opf_verify.powerflow.interval_sweep import rules_out
from opf_verify.result import Result
from opf_verify.tolerances.power_flow import ORACLE_GAP
from opf_verify.tolerances.theorems import CONTINUOUS_COST_NOISE
from opf_verify.verdict import Finding, Verdict


def verify_ratio(
    case: Case,
    solution: Result | Mapping[str, float],
    epsilon: float,
    *,
    optimum: Bracket | None = None,
    time_limit: float | None = 60,
) -> Finding:
    """Check objective ≤ (1 + ε)·optimum for a result, or for a plain `served` mapping.

    The objective is recomputed from the decisions. The optimum comes from SCIP unless it is given.
    A refutation always has a cheaper plan that passed a power flow behind it.
    """
    check_epsilon(epsilon)
    result = solution if isinstance(solution, Result) else Result(served=solution)
    plan = result.plan(case)
    if plan is None and result.status != "infeasible":
        return Finding("ratio", Verdict.UNDECIDED, "there is no plan to judge")
    evaluation = None if plan is None else _feasible(case, plan)
    if isinstance(evaluation, Finding):
        return evaluation
    bracket = optimum or scip_optimum(case, time_limit=time_limit)
    evidence: dict[str, Any] = {
        "epsilon": epsilon,
        "optimum_at_least": bracket.lower if math.isfinite(bracket.lower) else None,
        "optimum_at_most": bracket.best and bracket.upper,
    }
    if evaluation is None:
        return Finding("ratio", *_judge_infeasibility(bracket), evidence)
    cost = evaluation.objective
    ratio = cost / bracket.upper if bracket.best and bracket.exact and bracket.upper > 0 else None
    evidence |= {"objective": cost, "ratio": ratio}
    return Finding("ratio", *_judge_cost(case, cost, epsilon, bracket), evidence)


def _feasible(case: Case, plan: Plan) -> Evaluation | Finding:
    """The plan's evaluation if it is feasible, and otherwise the finding that says why not."""
    if odd := disallowed(case, plan):
        users = listed(case.users[k].id for k in odd)
        return Finding("ratio", Verdict.REFUTED, f"user {users}: cannot take what the plan gives")
    evaluation = evaluate(case, plan)
    if evaluation is not None and evaluation.feasible:
        return evaluation
    fault = limit_fault(evaluation)
    if rules_out(case, plan):
        return Finding("ratio", Verdict.REFUTED, f"the plan {fault}")
    return Finding("ratio", Verdict.UNDECIDED, f"the plan {fault}, but that could not be proved")


def limit_fault(evaluation: Evaluation | None) -> str:
    """Why a plan is not feasible, to follow "it"."""
    if evaluation is None:
        return "has no power flow"
    margin = max(evaluation.worst.values(), key=lambda each: each.excess)
    return f"breaks the {margin.kind} limit at {margin.place!r} by {margin.excess:.2g} of it"


def _judge_infeasibility(bracket: Bracket) -> tuple[Verdict, str]:
    if bracket.best is not None:
        return Verdict.REFUTED, f"said to be infeasible, but a plan costs {bracket.upper:.6g}"
    if bracket.infeasible:
        return Verdict.HOLDS, "no plan is feasible, and the oracle agrees"
    return Verdict.UNDECIDED, "said to be infeasible, which the oracle could not settle"


def _judge_cost(case: Case, cost: float, epsilon: float, bracket: Bracket) -> tuple[Verdict, str]:
    ranged = (user for user in case.users if user.kind in RANGED_KINDS)
    noise = CONTINUOUS_COST_NOISE * sum(user.shed_cost for user in ranged)
    # The oracle's bounds may be ORACLE_GAP apart when it is done, and the lower is good to as much.
    factor = (1 + epsilon) * (1 + 2 * ORACLE_GAP)
    if bracket.lower > cost + 2 * ORACLE_GAP * abs(cost) + noise:
        return (
            Verdict.UNDECIDED,
            f"objective {cost:.6g} is under the oracle's lower bound, so that bound is wrong",
        )
    if min(cost, bracket.upper) < 0:
        return Verdict.UNDECIDED, "the optimum is negative, so a ratio to it means nothing"
    if not bracket.exact:
        span = f"{bracket.lower:.8g} and {min(cost, bracket.upper):.8g}"
        measured = f"objective {cost:.6g}, and the optimum is between {span}"
    elif bracket.upper > noise:
        measured = f"objective {cost:.6g} is {cost / bracket.upper:.5g} × the optimum"
        measured += f" {bracket.upper:.6g}"
    else:
        measured = f"objective {cost:.6g}, and the optimum is 0"
    if cost <= factor * bracket.lower + noise:
        return Verdict.HOLDS, f"{measured}; within 1 + ε = {1 + epsilon:g}"
    if cost > factor * bracket.upper + noise:
        return Verdict.REFUTED, f"{measured}; over 1 + ε = {1 + epsilon:g}"
    return Verdict.UNDECIDED, f"{measured}; that does not settle 1 + ε = {1 + epsilon:g}"
