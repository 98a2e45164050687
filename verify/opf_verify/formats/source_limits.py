"""A source's own P and Q limits, which files state and the model has no place for.

Leaving out one that binds changes the problem: a shortage of supply would look like needless
shedding. So they are held against the power flow at full load.
"""

import math
from collections.abc import Iterator

from opf_verify.case import Case, Plan
from opf_verify.errors import shown
from opf_verify.powerflow.evaluation import evaluate

_ORDER = (("P", "MW", -1), ("P", "MW", 1), ("Q", "MVAr", -1), ("Q", "MVAr", 1))


class SourceLimits:
    """The least and most P, then Q, of each source; those of one bus add up."""

    def __init__(self) -> None:
        self._by_bus: dict[str, list[float]] = {}

    def add(self, bus: str, *limits: float | None) -> None:
        total = self._by_bus.setdefault(bus, [0.0] * len(_ORDER))
        for at, (limit, (_, _, side)) in enumerate(zip(limits, _ORDER, strict=True)):
            total[at] += side * math.inf if limit is None else limit

    def passed(self, case: Case) -> Iterator[str]:
        """Each limit that the supply at full load is past, in words."""
        stated = any(math.isfinite(limit) for each in self._by_bus.values() for limit in each)
        if not stated or (full := evaluate(case, Plan.full(case))) is None:
            return
        for source, supply in zip(case.sources, full.flow.supply_mva, strict=True):
            for limit, (name, unit, side) in zip(self._by_bus[source.bus], _ORDER, strict=True):
                value = supply.real if name == "P" else supply.imag
                if side * value > side * limit:
                    yield (
                        f"at full load the source at bus {shown(source.bus)} supplies "
                        f"{value:.6g} {unit}, {'over' if side > 0 else 'under'} its own limit of "
                        f"{limit:.6g} {unit}"
                    )
