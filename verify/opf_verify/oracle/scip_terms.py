"""The pieces that SCIP's model is built from: complex powers, ranges and convex costs."""

import math
from typing import Any, NamedTuple

from opf_verify.case import Cost

# Past this spread of cost coefficients, it is the large ones that would trouble the simplex.
_COST_SPREAD = 1e7
# SCIP takes 10²⁰ for infinite, so a constant must stay well below that many units.
_CONSTANT_SPREAD = 1e15


class Power(NamedTuple):
    """P and Q per unit, as SCIP expressions."""

    p: Any
    q: Any

    def plus(self, factor: complex, along: Any) -> "Power":
        return Power(self.p + factor.real * along, self.q + factor.imag * along)

    def times(self, factor: complex) -> "Power":
        return Power(0.0, 0.0).plus(factor, self.p).plus(1j * factor, self.q)


def ranged_variable(scip: Any, limits: tuple[float, float], unit: float) -> Any:
    """A variable for a quantity within `limits`, in multiples of `unit`."""
    low, high = (end / unit if math.isfinite(end) else None for end in limits)
    return scip.addVar(lb=low, ub=high)


class Objective:
    """A sum of prices times variables, since SCIP's objective must be linear."""

    def __init__(self, scip: Any) -> None:
        self._scip = scip
        self._terms: list[tuple[float, Any]] = []
        self._constant = 0.0

    def add(self, price: float, variable: Any, exponent: int = 1) -> None:
        if price and exponent == 2:
            square = self._scip.addVar()
            self._scip.addCons(variable * variable <= square)
            variable = square
        if price:
            self._terms.append((price, variable))

    def add_cost(self, cost: Cost, variable: Any, unit: float) -> None:
        """The cost of unit × variable."""
        self._constant += cost.constant
        self.add(cost.linear * unit, variable)
        self.add(cost.quadratic * unit**2, variable, exponent=2)
        if cost.points:
            price = max(abs(slope) for slope, _ in cost.segments) * unit
            at_zero = max(start for _, start in cost.segments)
            self._constant += at_zero
            if price:
                height = self._scip.addVar(lb=None)
                for slope, start in cost.segments:
                    self._scip.addCons(
                        (slope * unit * variable + start - at_zero) / price <= height
                    )
                self.add(price, height)

    def minimise(self) -> float:
        """Give SCIP the objective, in the unit of cost that is returned."""
        import pyscipopt

        prices = [abs(price) for price, _ in self._terms] or [1.0]
        unit = max(min(prices), max(prices) / _COST_SPREAD, abs(self._constant) / _CONSTANT_SPREAD)
        total = pyscipopt.quicksum(price / unit * each for price, each in self._terms)
        self._scip.setObjective(total + self._constant / unit)
        return unit
