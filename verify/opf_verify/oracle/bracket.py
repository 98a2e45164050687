"""What an oracle knows about the optimum."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from opf_verify.case import Case
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.tolerances.power_flow import ORACLE_GAP


@dataclass(frozen=True)
class Bracket:
    """lower ≤ optimum ≤ upper, the lower end to within ORACLE_GAP.

    `best` is the plan that attains `upper`, and has passed a power flow. The optimum of an
    infeasible case is infinite.
    """

    lower: float
    best: Evaluation | None
    timed_out: bool = False

    @property
    def upper(self) -> float:
        return math.inf if self.best is None else self.best.objective

    @property
    def infeasible(self) -> bool:
        return self.lower == math.inf

    @property
    def gap(self) -> float:
        """The plan costs at most optimum + gap·|optimum|, wherever in the bracket that lies."""
        if self.best is None or not math.isfinite(self.lower):
            return math.inf
        width, nearest_to_zero = self.upper - self.lower, max(self.lower, -self.upper)
        return width / nearest_to_zero if nearest_to_zero > 0 else (math.inf if width else 0.0)

    @property
    def exact(self) -> bool:
        """Whether the bracket is closed: the optimum is `upper`, or there is none."""
        return self.infeasible or self.gap <= ORACLE_GAP


def cheapest_feasible(evaluations: Iterable[Evaluation | None]) -> Evaluation | None:
    feasible = (each for each in evaluations if each is not None and each.feasible)
    return min(feasible, key=lambda each: each.objective, default=None)


def least_supply_cost(case: Case) -> float:
    """A lower bound on the sources' cost under any plan, from the signs in the case alone."""
    passive = (
        all(line.r_pu >= 0 and line.g_pu >= 0 for line in case.lines)
        and all(bus.shunt_mw >= 0 for bus in case.buses)
        and all(user.p_mw >= 0 for user in case.users)
        and all(level.p_mw >= 0 for user in case.users for level in user.levels)
    )
    total = 0.0
    for cost in (source.cost for source in case.sources):
        if passive or cost.linear == 0:
            total += cost.constant
        else:
            total += cost.of(-cost.linear / (2 * cost.quadratic)) if cost.quadratic else -math.inf
    return total
