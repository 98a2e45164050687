"""What all the cells of one case together say of its optimum, and so of each method's ratio."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from opf_verify.study.cells import Record
from opf_verify.study.design import Draw


class Ratio(NamedTuple):
    """least ≤ objective / optimum ≤ most."""

    least: float
    most: float


@dataclass(frozen=True)
class Solved:
    """One case, with its records by method and ε."""

    draw: Draw
    records: dict[tuple[str, float | None], Record]

    def of(self, method: str, epsilon: float | None = None) -> Record | None:
        return self.records.get((method, epsilon))

    @cached_property
    def upper(self) -> float:
        """The cheapest plan known to be feasible."""
        costs = (
            cost
            for record in self.records.values()
            for cost in (record.objective, record.full_load_cost, record.no_load_cost)
        )
        return min((cost for cost in costs if cost is not None), default=math.inf)

    @cached_property
    def lower(self) -> float:
        """The best of P1's and the search's bounds. SCIP's holds only to its tolerances."""
        bounds = (r.bound for r in self.records.values() if r.cell.method != "scip")
        return min(max([0.0, *(bound for bound in bounds if bound is not None)]), self.upper)

    @property
    def has_ratio(self) -> bool:
        """False where the optimum is 0, or no plan is known at all."""
        return 0 < self.upper < math.inf

    def ratio(self, record: Record) -> Ratio:
        if record.status == "lost":
            return Ratio(1.0, math.inf)
        cost = cost_of(record)
        return Ratio(cost / self.upper, cost / self.lower if self.lower else math.inf)


def cost_of(record: Record) -> float:
    """A method that ends with no plan is charged for serving nobody."""
    costs = (record.objective, record.no_load_cost, math.inf)
    return next(cost for cost in costs if cost is not None)


def by_case(records: Iterable[Record]) -> list[Solved]:
    grouped: dict[Draw, dict[tuple[str, float | None], Record]] = defaultdict(dict)
    for record in records:
        grouped[record.cell.draw][record.cell.method, record.cell.epsilon] = record
    return [Solved(draw, each) for draw, each in grouped.items()]


def runs_of(cases: Iterable[Solved], method: str) -> list[tuple[Solved, Record]]:
    """Every record of one method, at any ε, with its case."""
    return [(case, r) for case in cases for r in case.records.values() if r.cell.method == method]
