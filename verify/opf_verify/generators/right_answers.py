"""The right answer to a case, from the oracles."""

import math
import time
from functools import lru_cache

from opf_verify.case import Case
from opf_verify.errors import UnsupportedError
from opf_verify.oracle import Bracket, enumerated_optimum, scip_optimum
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.result import Result
from opf_verify.tolerances.conformance import ANSWER_COST_NOISE, RATIO_ALLOWANCE

_ORACLE_SECONDS = 20.0
_MOST_USERS_ENUMERATED = 12


@lru_cache(maxsize=8)
def optimum(case: Case) -> Bracket:
    if len(case.users) <= _MOST_USERS_ENUMERATED:
        try:
            return enumerated_optimum(case)
        except UnsupportedError:
            pass  # continuous users
    deadline = time.monotonic() + _ORACLE_SECONDS
    bracket = scip_optimum(case, time_limit=_ORACLE_SECONDS, gap=RATIO_ALLOWANCE / 10)
    if bracket.timed_out and time.monotonic() < deadline - 1:
        raise KeyboardInterrupt  # SCIP swallowed it
    return bracket


def allowance(case: Case, best: Evaluation) -> float:
    """The difference in cost that a solver's tolerances can account for."""
    return RATIO_ALLOWANCE * abs(best.objective) + ANSWER_COST_NOISE * cost_scale(case)


def cost_scale(case: Case) -> float:
    """The cost of shedding everything, and of 1 pu from each source and generator."""
    levels = sum(level.cost for user in case.users for level in user.levels)
    supply = sum(
        abs(cost.of(case.base_mva)) for each in case.sources for cost in (each.cost, each.q_cost)
    )
    dispatch = sum(
        abs(cost.of(-case.base_mva)) for each in case.users for cost in (each.p_cost, each.q_cost)
    )
    return sum(user.shed_cost for user in case.users) + levels + supply + dispatch


def is_settled(case: Case) -> bool:
    """Whether the oracle knows the optimum, or that there is none."""
    bracket = optimum(case)
    if bracket.best is None:
        return bracket.infeasible
    return bracket.upper - bracket.lower <= allowance(case, bracket.best) / 2


def right_answer(case: Case) -> Result:
    bracket = optimum(case)
    if bracket.infeasible:
        return Result(status="infeasible", method="oracle")
    result = Result(
        status="solved" if is_settled(case) else "undecided",
        method="oracle",
        lower_bound=bracket.lower if math.isfinite(bracket.lower) else None,
    )
    return result if bracket.best is None else result.with_solution(bracket.best)
