"""The bound that any multipliers give: every user decides alone, at the prices of its bus."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.plan import Floats, Indices
from opf_verify.search.cuts import Cut
from opf_verify.search.network import dot
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_ROUNDING


class Count(NamedTuple):
    """The number of `members` that are 1, which lies from `low` to `high` in every plan."""

    members: Indices
    low: int
    high: int


@dataclass
class Region:
    """The plans at a node: low ≤ t ≤ high, with narrower ranges for some counts."""

    low: Floats
    high: Floats
    counts: dict[int, tuple[int, int]] = field(default_factory=dict)

    def copy(self) -> "Region":
        return Region(self.low.copy(), self.high.copy(), dict(self.counts))

    def halves_a_range(self, variables: Variables) -> bool:
        return bool((self.high - self.low < variables.most)[~variables.binary].any())

    def fix(self, variables: Indices | int, values: NDArray[np.bool_] | int) -> None:
        self.low[variables] = self.high[variables] = values


class Weights(NamedTuple):
    """The multiplier of each cut and, by its number, of each count."""

    cuts: list[tuple[Cut, float]]
    counts: list[tuple[int, float]]

    @property
    def on_cost(self) -> float:
        return sum(cut.weight * weight for cut, weight in self.cuts)


class Priced(NamedTuple):
    """No plan in the region costs less than `bound`, and moving a linear t off its better end adds
    |reduced| a unit. Multipliers without a cut on the cost give a bound of ±infinity.
    """

    weights: Weights
    bound: float
    reduced: Floats


def price(variables: Variables, counts: list[Count], region: Region, weights: Weights) -> Priced:
    on_cost, total, size = weights.on_cost, 0.0, 0.0
    at_bus = np.zeros(len(variables.full), dtype=complex)
    for cut, weight in weights.cuts:
        at_bus += weight * cut.price
        total += weight * cut.constant
        size += weight * abs(cut.constant)
    total += float(np.vdot(at_bus, variables.full).real - np.abs(at_bus) @ variables.blur)
    slope = -dot(at_bus[variables.bus], variables.relief)
    for index, weight in weights.counts:
        members, *ends = counts[index]
        slope[members] += weight
        total -= weight * region.counts.get(index, ends)[weight > 0]
        size += abs(weight) * len(members)
    cost = on_cost * variables.cost
    reduced = slope + cost
    t = np.where(reduced < 0, region.high, region.low)
    terms = reduced * t
    if on_cost and variables.quadratic.any():
        own = variables.quadratic
        t[own] = np.clip(-slope[own] / (2 * cost[own]), region.low[own], region.high[own])
        terms[own] = (slope[own] + cost[own] * t[own]) * t[own]
    # The cuts' own margins cover the rounding in prices times demands.
    total += float(terms.sum()) - SEARCH_ROUNDING * (size + float(cost @ t))
    if not on_cost or math.isnan(total):
        return Priced(weights, math.inf if total > 0 else -math.inf, reduced)
    return Priced(weights, total / on_cost, reduced / on_cost)
