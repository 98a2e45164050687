"""What all the cells of one case together say of its optimum, and so of each method's ratio."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from opf_verify.case.bounds import Bounds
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
    def bounds(self) -> Bounds:
        """From the best of P1's and the search's bounds to the cheapest plan known to be feasible.

        SCIP's bound is left out, since it holds only to SCIP's tolerances.
        """
        records = self.records.values()
        costs = (c for r in records for c in (r.objective, r.full_load_cost, r.no_load_cost))
        upper = min((cost for cost in costs if cost is not None), default=math.inf)
        lower = max((r.bound or 0.0 for r in records if r.cell.method != "scip"), default=0.0)
        return Bounds(min(max(lower, 0.0), upper), upper)

    @property
    def has_ratio(self) -> bool:
        """False where the optimum is 0, or no plan is known at all."""
        return 0 < self.bounds.upper < math.inf

    def ratio(self, record: Record) -> Ratio:
        if record.status == "lost":
            return Ratio(1.0, math.inf)
        return Ratio(*self.bounds.ratio(cost_of(record)))


Runs = list[tuple[Solved, Record]]


def cost_of(record: Record) -> float:
    """A method that ends with no plan is charged for serving nobody."""
    costs = (record.objective, record.no_load_cost, math.inf)
    return next(cost for cost in costs if cost is not None)


def by_case(records: Iterable[Record]) -> list[Solved]:
    grouped: dict[Draw, dict[tuple[str, float | None], Record]] = defaultdict(dict)
    for record in records:
        grouped[record.cell.draw][record.cell.method, record.cell.epsilon] = record
    return [Solved(draw, each) for draw, each in grouped.items()]


def runs_of(cases: Iterable[Solved], method: str, pricing: str = "linear") -> Runs:
    """Every record of one method under one pricing, at any ε, with its case."""
    return [
        (case, record)
        for case in cases
        for record in case.records.values()
        if record.cell.method == case.draw.priced(method, pricing)
    ]
