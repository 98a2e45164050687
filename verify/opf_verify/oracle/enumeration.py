"""The optimum of a small case, by trying each of its choices with a power flow."""

import itertools
import math

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.model import RANGED_KINDS
from opf_verify.case.plan import shed_cost
from opf_verify.errors import UnsupportedError
from opf_verify.oracle.bracket import Bracket, cheapest_feasible, least_supply_cost
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.powerflow.interval_sweep import rules_out

MAX_CHOICES = 2**18


def enumerated_optimum(case: Case) -> Bracket:
    """The optimum of a case of `discrete`, `levels` and `fixed` users.

    The bracket stays open only where a plan is neither shown feasible nor ruled out.
    """
    plans = [Plan(np.array(served, dtype=float)) for served in itertools.product(*_options(case))]
    supply_floor = least_supply_cost(case)
    floors = [supply_floor + shed_cost(case, plan) for plan in plans]
    best, least_unsettled = None, math.inf
    for index in np.argsort(floors, kind="stable"):
        if best is not None and floors[index] >= best.objective:
            break
        evaluation = evaluate(case, plans[index])
        if evaluation is not None and evaluation.feasible:
            best = cheapest_feasible([best, evaluation])
        elif not rules_out(case, plans[index]):
            least_unsettled = min(least_unsettled, floors[index])
    return Bracket(min(least_unsettled, math.inf if best is None else best.objective), best)


def _options(case: Case) -> list[range]:
    ranged = [user.id for user in case.users if user.kind in RANGED_KINDS]
    if ranged:
        raise UnsupportedError(
            "a continuous range cannot be enumerated; use SCIP", component="user", ids=ranged
        )
    options = [
        range(len(user.levels)) if user.kind == "levels" else range(int(user.lowest_share), 2)
        for user in case.users
    ]
    if sum(math.log2(len(each)) for each in options) > math.log2(MAX_CHOICES):
        raise UnsupportedError(
            f"the users have more than {MAX_CHOICES:,} combinations, too many to try; use SCIP"
        )
    return options
