"""The AC equations and the limits of a case, as rows of a quadratic program."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from opf_verify.case import Case, Cost
from opf_verify.case.arrays import Floats, Indices
from opf_verify.powerflow.solution import PowerFlow
from opf_verify.search.local.program import OBJECTIVE, ONE, Program
from opf_verify.search.network import Network, dot, squared
from opf_verify.tolerances.search import SEARCH_ZERO_LIMIT

# The side of a PV bus: it holds its voltage, has let it fall or rise, or is not tied to it at all.
HOLDS, FALLEN, RISEN, UNTIED = 0, -1, 1, 2


class Equations:
    """The unknowns are P, Q, ℓ and v at each bus, in the network's order. Users add their draws.

    Every limit is tightened by the fraction `backoff`. `size` is what each branch is likely to
    carry, `sides` has an entry for each PV bus, and the unknowns start at `flow` if there is one.
    """

    def __init__(
        self,
        case: Case,
        network: Network,
        size: Floats,
        flow: PowerFlow | None,
        sides: Sequence[int],
        backoff: float,
    ) -> None:
        self._case, self._network, self._size, self._backoff = case, network, size, backoff
        self.program = program = Program()
        v, drawn = network.idle_v, np.zeros(network.size, dtype=complex)
        if flow is not None:
            v = np.array(flow.v)[network.bus_at]
            drawn = np.array(flow.drawn)[network.bus_at] * case.base_mva
        self._fed = np.flatnonzero(network.parent != np.arange(network.size))
        users = np.bincount(network.place[case.user_arrays.bus], minlength=network.size)
        self._feeds_users = network.below(users) > 0
        self.v = program.unknowns(v, 1.0, *self._voltage_ranges(sides))
        self.p = self._powers(drawn.real, [source.p_range_mw for source in case.sources])
        self.q = self._powers(drawn.imag, [source.q_range_mvar for source in case.sources])
        self._ell = np.full(network.size, ONE)
        ell = squared(drawn) / (network.far * v)
        self._ell[self._fed] = program.unknowns(ell[self._fed], size[self._fed] ** 2)
        self.p_balance, self.q_balance = self._balances()
        self._add_branches()
        self._add_ratings()
        for source, root in zip(case.sources, network.roots, strict=True):
            self.add_cost(source.cost, self.p[root])
            self.add_cost(source.q_cost, self.q[root])
        self.pv_q = [self._add_pv_bus(k, side) for k, side in enumerate(sides)]

    def _voltage_ranges(self, sides: Sequence[int]) -> tuple[Floats, Floats]:
        case, net, backoff = self._case, self._network, self._backoff
        limits = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in case.buses], float)[net.bus_at]
        low, high = limits.T * [[1 + backoff], [1 - backoff]]
        pinned = np.zeros(net.size)
        pinned[net.roots] = [len(set(source.v_range_pu)) == 1 for source in case.sources]
        # No plan moves these voltages, so there is no stepping back from their limits.
        stiff = (net.along(pinned) > 0) & (net.along(1.0 * (net.z != 0)) == 0)
        low[stiff], high[stiff] = 0, np.inf
        low[net.roots], high[net.roots] = np.array([s.v_range_pu for s in case.sources]).T
        for pv, side in zip(case.pv_buses, sides, strict=True):
            j = net.place[pv.bus]
            if side == HOLDS:
                low[j] = high[j] = pv.v_set_pu
            elif side == FALLEN:
                high[j] = min(high[j], pv.v_set_pu * (1 - backoff))
            elif side == RISEN:
                low[j] = max(low[j], pv.v_set_pu * (1 + backoff))
        return low**2, high**2

    def _within(self, low: float, high: float, unit: float) -> tuple[float, float]:
        """A limit of 0 has no size of its own, so `unit` stands in."""
        steps = [
            self._backoff * max(unit, abs(end)) if np.isfinite(end) else 0 for end in (low, high)
        ]
        return (low + steps[0], high - steps[1]) if high - low > sum(steps) else (low, high)

    def _powers(self, start: Floats, limits: list[tuple[float, float]]) -> Indices:
        low, high = np.full((2, len(start)), [[-np.inf], [np.inf]])
        for root, ends in zip(self._network.roots, limits, strict=True):
            if self._feeds_users[root]:  # or else no plan moves its supply
                low[root], high[root] = self._within(*ends, self._size[root])
        return self.program.unknowns(start, self._size, low, high)

    def _balances(self) -> list[Indices]:
        net, program, fed = self._network, self.program, self._fed
        balances = [program.rows(net.size, equal=True) for _ in "pq"]
        for rows, power, part in zip(balances, (self.p, self.q), (np.real, np.imag), strict=True):
            program.add(rows, -1, power)
            program.add(rows, part(net.shunt), self.v)
            program.add(rows[net.parent[fed]], 1, power[fed])
            program.add(rows[net.parent[fed]], part(net.z[fed]), self._ell[fed])
        return balances

    def _add_branches(self) -> None:
        net, add, fed = self._network, self.program.add, self._fed
        p, q, ell, v, z = self.p[fed], self.q[fed], self._ell[fed], self.v[fed], net.z[fed]
        drop, current = (self.program.rows(len(fed), equal=True) for _ in range(2))
        add(drop, [net.far[fed], 2 * z.real, 2 * z.imag, squared(z)], [v, p, q, ell])
        add(drop, -net.near[fed], self.v[net.parent[fed]])
        add(current, net.far[fed], ell, v)
        add(current, -1, [p, q], [p, q])

    def _add_ratings(self) -> None:
        r, program = self._network.ratings, self.program
        rows, at = program.rows(len(r.limit), equal=False), r.branch
        factors = (r.on_r, 1j * r.on_r, r.on_ell, r.on_v)
        unknowns = (self.p[at], self.q[at], self._ell[at], self.v[r.bus])
        for (a, one), (b, other) in product(zip(factors, unknowns, strict=True), repeat=2):
            program.add(rows, dot(a, b), one, other)
        limit = np.maximum(r.limit * (1 - self._backoff), SEARCH_ZERO_LIMIT * self._size[at])
        program.add(rows, -(limit**2), np.where(r.is_current, self.v[r.bus], ONE))

    def _add_pv_bus(self, number: int, side: int) -> int:
        pv = self._case.pv_buses[number]
        j = self._network.place[pv.bus]
        low, high = self._within(pv.q_min_mvar, pv.q_max_mvar, self._size[j])
        if side in (FALLEN, RISEN):
            low = high = pv.q_min_mvar if side == FALLEN else pv.q_max_mvar
        (q,) = self.program.unknowns(0.0, self._size[j], low, high)
        self.program.add(self.q_balance[j], 1, q)
        self.add_cost(self._case.users[pv.users[0]].q_cost, q)
        return int(q)

    def add_cost(self, cost: Cost, unknown: Any, times: float = 1.0) -> None:
        """Add the cost of `times` the unknown to the objective."""
        program = self.program
        factors = [cost.constant, cost.linear * times, cost.quadratic * times**2]
        program.add(OBJECTIVE, factors, [ONE, unknown, unknown], [ONE, ONE, unknown])
        if cost.points:
            slopes, starts = np.array(cost.segments).T
            now = (slopes * times * program.start[unknown] + starts).max()
            highest = program.unknowns(now, np.abs(slopes).max() * program.unit[unknown] or 1.0)
            rows = program.rows(len(slopes), equal=False)
            program.add(rows, [slopes * times, starts], [[unknown], [ONE]])
            program.add(rows, -1, highest)
            program.add(OBJECTIVE, 1, highest)
