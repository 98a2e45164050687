"""The conic relaxation of one region, written out row by row."""

from typing import Any, NamedTuple

import numpy as np

from opf_verify.case.arrays import Floats, Indices
from opf_verify.search.columns import Columns
from opf_verify.search.conic_rows import NetworkRows, Rows
from opf_verify.search.curves import Curves
from opf_verify.search.network import Network, squared
from opf_verify.search.pricing import Count, Quantity, Region
from opf_verify.tolerances.search import SEARCH_POINT_RANGE

# A bound of more than this many times its unknown's likely value would only spoil the scaling.
_USEFUL = 1e3


class Limits(NamedTuple):
    """The rows of low ≤ x ≤ high: for which x they are there, and their numbers in their block."""

    size: int
    pinned: tuple[Indices, Indices]
    lower: tuple[Indices, Indices]
    upper: tuple[Indices, Indices]

    def multipliers(self, on_equations: Floats, on_bounds: Floats) -> Floats:
        """The factor of each x in the Lagrangian."""
        found = np.zeros(self.size)
        found[self.pinned[0]] = -on_equations[self.pinned[1]]
        found[self.lower[0]] = -on_bounds[self.lower[1]]
        found[self.upper[0]] += on_bounds[self.upper[1]]
        return found


class ConicModel:
    """The cost, in `unit`, is constant + slope·x + curvature·x². Only named rows are read again."""

    def __init__(
        self,
        shared: NetworkRows,
        counts: list[Count],
        columns: Columns,
        region: Region,
        unit: float,
    ) -> None:
        self.shared, self.columns, self.region, self.unit = shared, columns, region, unit
        self.variables = columns.variables
        self.network: Network = self.variables.network
        self.equations, self.bounds, self.cones = Rows(), Rows(), Rows()
        self.count, self.constant = 4 * self.network.size, columns.base_cost / unit
        self._costs: list[tuple[Indices, Any, Any]] = []
        self.cones.add_matrix(*shared.cones)
        self._add_balances()
        self._add_users()
        self._add_box()
        self._add_sources()
        self._add_sums(counts)

    def _unknowns(self, count: int) -> Indices:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _limit(
        self, unknowns: Indices, low: Floats, high: Floats, useful: float = _USEFUL
    ) -> Limits:
        is_point = np.isclose(low, high, rtol=SEARCH_POINT_RANGE, atol=0)
        pinned = np.flatnonzero(is_point)
        lower, upper = (np.flatnonzero(~is_point & (end < useful)) for end in (-low, high))
        return Limits(
            len(unknowns),
            (pinned, self.equations.add(-low[pinned], (unknowns[pinned], 1.0))),
            (lower, self.bounds.add(-low[lower], (unknowns[lower], 1.0))),
            (upper, self.bounds.add(high[upper], (unknowns[upper], -1.0))),
        )

    def _draw(self, buses: Indices, unknowns: Indices, power: Any) -> None:
        """Each of the unknowns adds its `power` to the demand of its bus."""
        scaled = power / self.shared.size[buses]
        self.equations.put(buses, unknowns, scaled.real)
        self.equations.put(self.network.size + buses, unknowns, scaled.imag)

    def _add_balances(self) -> None:
        shared, box = self.shared, self.region.box
        demand = (self.columns.base_demand - box.zip_slope) / shared.size
        others = np.zeros(shared.equations.shape[0] - 2 * len(demand))
        offsets = np.concatenate([demand.real, demand.imag, others])
        self.equations.add_matrix(offsets, shared.equations)
        buses = np.flatnonzero((box.zip_slope != 0) | box.zip_error.any(axis=0))
        self._draw(buses, shared.v[buses], box.zip_slope[buses])
        for axis, part in ((1 + 0j, np.real), (1j, np.imag)):
            errors, size = self._unknowns(len(buses)), shared.size[buses]
            self._draw(buses, errors, axis * size)
            self._limit(errors, *part(box.zip_error)[:, buses] / size)

    def _add_users(self) -> None:
        columns, variables, region = self.columns, self.variables, self.region
        self.merged, relief = self._unknowns(columns.count), columns.relief.tocoo()
        self._draw(relief.col, self.merged[relief.row], -relief.data)
        self._limit(self.merged, *columns.bounds(region))
        cost = columns.cost / self.unit
        self._costs.append((self.merged, cost * ~columns.quadratic, cost * columns.quadratic))
        own, size = variables.units, variables.unit_size
        self.units = self._unknowns(len(own))
        self._draw(variables.bus[own], self.units, -variables.relief[own] * size)
        self._limit(self.units, region.low[own] / size, region.high[own] / size)
        self._add_costs(variables.curves, self.units, size)

    def _add_costs(
        self, curves: Curves, unknowns: Indices, size: Floats
    ) -> tuple[Indices, Indices]:
        """Gives the lines of piecewise linear costs, and their rows."""
        per, kinked = size / self.unit, np.flatnonzero(curves.has_lines)
        self.constant += float(curves.constant.sum()) / self.unit
        self._costs.append((unknowns, curves.linear * per, curves.quadratic * size * per))
        highest = self._unknowns(len(kinked))
        self._costs.append((highest, 1.0, 0.0))
        lines = np.flatnonzero(curves.has_lines[curves.owner])
        owner = curves.owner[lines]
        terms = (
            (highest[np.searchsorted(kinked, owner)], 1.0),
            (unknowns[owner], -curves.slope[lines] * per[owner]),
        )
        return lines, self.bounds.add(-curves.start[lines] / self.unit, *terms)

    def _add_box(self) -> None:
        shared, box, size = self.shared, self.region.box, self.shared.size
        self._limit(shared.v, *self.region.voltages())
        most = box.ell[1] / size**2
        j = self.capped = shared.coned[most[shared.coned] < _USEFUL]
        self.caps = self.bounds.add(most[j], (shared.ell[j], -1.0))
        j = self.spanned = np.flatnonzero(box.has_secant)
        per = self.per_secant = 1 / np.maximum(size[j] ** 2, box.rise[j])
        at = box.centre[j]
        self.secants = self.bounds.add(
            box.rise[j] * per,
            (shared.p[j], 2 * at.real * size[j] * per),
            (shared.q[j], 2 * at.imag * size[j] * per),
            (shared.v[j], -squared(at) * self.network.far[j] * per),
            (shared.ell[j], -(size[j] ** 2) * per),
        )

    def _add_sources(self) -> None:
        shared, roots, supply = self.shared, self.network.roots, self.network.supply
        self.supplied = np.append(shared.p[roots], shared.q[roots])
        self.supply_size = size = np.tile(shared.size[roots], 2)
        self.supply_limits = self._limit(self.supplied, supply.low / size, supply.high / size)
        self.supply_lines = self._add_costs(supply.curves, self.supplied, size)

    def _add_sums(self, counts: list[Count]) -> None:
        """An unknown for each count that has a range, and for each subtree that was split on."""
        region, rows = self.region, self.equations
        self.counted = sorted({*range(len(self.variables.levels)), *region.counts})
        self.split_on = sorted(each for each in region.splits if each.kind != "voltage")
        sums, ends = self._unknowns(len(self.counted) + len(self.split_on)), list[Any]()
        for unknown, index in zip(sums, self.counted, strict=False):
            places, factors, offset = self.columns.row(counts[index].members)
            rows.put(rows.add([offset], (unknown, -1.0)), self.merged[places], factors)
            ends.append(region.counts.get(index, counts[index][1:]))
        for unknown, quantity in zip(sums[len(self.counted) :], self.split_on, strict=True):
            unknowns, factors, offset = self.form(quantity)
            rows.put(rows.add([offset], (unknown, -1.0)), unknowns, factors)
            ends.append(np.divide(region.ranges[quantity], self.scale(quantity)))
        low, high = np.reshape(ends, (-1, 2)).T
        self.sum_limits = self._limit(sums, low, high, useful=np.inf)

    def scale(self, quantity: Quantity) -> float:
        return 1.0 if quantity.kind == "voltage" else float(self.shared.size[quantity.bus])

    def form(self, quantity: Quantity) -> tuple[Indices, Floats, float]:
        """A quantity over its `scale`: its unknowns, their factors, and a constant."""
        if quantity.kind == "voltage":
            return self.shared.v[[quantity.bus]], np.ones(1), 0.0
        variables, own, scale = self.variables, self.variables.units, self.scale(quantity)
        on_merged, offset = self.columns.form(quantity)
        along = quantity.direction(self.network)[variables.bus[own]]
        on_units = -(along.conj() * variables.relief[own]).real * variables.unit_size
        factors = np.append(on_merged, on_units) / scale
        return np.append(self.merged, self.units), factors, offset / scale

    def cost(self) -> tuple[Floats, Floats]:
        """The slope and the curvature of each unknown."""
        slope, curvature = np.zeros(self.count), np.zeros(self.count)
        for unknowns, linear, quadratic in self._costs:
            slope[unknowns], curvature[unknowns] = linear, quadratic
        return slope, curvature
