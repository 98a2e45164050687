"""The sources' limits and costs, as arrays over each source's P and then each source's Q."""

import numpy as np

from opf_verify.case import Case
from opf_verify.case.arrays import Complexes, Floats
from opf_verify.search.curves import Curves
from opf_verify.tolerances.search import SEARCH_LIMIT_WIDENING, SEARCH_ROUNDING


def axes(power: Complexes) -> Floats:
    return np.concatenate([power.real, power.imag], axis=-1)


class Supply:
    """Limit k says that sign[k] × the power `limited[k]` is at most `limit[k]`."""

    def __init__(self, case: Case, shunt: Complexes) -> None:
        sources, self.count = case.sources, len(case.sources)
        self.curves = Curves(
            [[(s.cost, 1.0)] for s in sources] + [[(s.q_cost, 1.0)] for s in sources]
        )
        ranges = [s.p_range_mw for s in sources] + [s.q_range_mvar for s in sources]
        self.low, self.high = np.array(ranges, dtype=float).T
        gross = float(np.abs(case.user_arrays.demand_mva).sum() + np.abs(shunt).sum())
        self.wide_low = self.low - SEARCH_LIMIT_WIDENING * (np.abs(self.low) + gross)
        self.wide_high = self.high + SEARCH_LIMIT_WIDENING * (np.abs(self.high) + gross)
        limits = np.append(-self.low, self.high)
        stated = np.flatnonzero(np.isfinite(limits))
        self.limited, self.sign = stated % len(ranges), np.where(stated < len(ranges), -1.0, 1.0)
        self.limit = limits[stated]
        self.unit = np.where(self.limit != 0, np.abs(self.limit), gross or case.base_mva)
        # A price can follow a quadratic cost of P exactly, and a Q that has no slope.
        is_sloped = self.curves.steepness(np.ones(1)) > 0
        is_sloped[: self.count] = False
        self._needs_range = is_sloped | self.curves.has_lines

    def cost(self, supplied: Complexes) -> float:
        return float(self.curves.at(axes(supplied)).sum())

    def past(self, supplied: Complexes) -> Floats:
        """How far the power is past each limit."""
        return np.asarray(self.sign * axes(supplied)[self.limited] - self.limit)

    def tangent_slope(self, p_mw: Floats) -> Floats:
        """The slope of the quadratic part of each source's cost of P."""
        linear, quadratic = self.curves.linear[: self.count], self.curves.quadratic[: self.count]
        return np.asarray(linear + 2 * quadratic * p_mw)

    def least(self, p_mw: Floats | None, added: Floats, low: Complexes, high: Complexes) -> float:
        """The least by which the cost exceeds price·supply, for a supply from `low` to `high`.

        The price is the slope at `p_mw` plus `added`. Without `p_mw` the cost counts for nothing.
        """
        curves, weight, none = self.curves, float(p_mw is not None), np.zeros(self.count)
        at = np.append(none if p_mw is None else p_mw, none)
        terms = weight * (curves.constant - curves.quadratic * at**2)
        terms -= SEARCH_ROUNDING * weight * (np.abs(curves.constant) + curves.quadratic * at**2)
        # At the very slope of a polynomial, the least does not depend on the range.
        if (ranged := (added != 0) | (self._needs_range & (p_mw is not None))).any():
            price = added + weight * np.append(self.tangent_slope(at[: self.count]), none)
            within = np.maximum(axes(low), self.wide_low), np.minimum(axes(high), self.wide_high)
            apart = within[0] > within[1]  # then there is no plan, but a cut must stay finite
            ends = np.where(apart, axes(low), within[0]), np.where(apart, axes(high), within[1])
            terms = np.where(ranged, curves.least(weight, -price, *ends), terms)
        return float(terms.sum())
