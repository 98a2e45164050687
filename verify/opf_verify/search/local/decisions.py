"""The users' decisions as unknowns of the AC equations, and the plan that their values make."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Complexes, Floats, Indices
from opf_verify.case.plan import user_demand_mva
from opf_verify.search.local.equations import Equations
from opf_verify.search.local.program import OBJECTIVE, ONE
from opf_verify.search.network import Network


def likely_sizes(case: Case, network: Network, start: Plan) -> tuple[Floats, Floats]:
    """What each user, and each branch, is likely to carry. A huge range is no guide to that."""
    users = case.user_arrays
    own = np.maximum(np.abs(users.demand_mva), np.abs(user_demand_mva(case, start)))
    total = float(own.sum() + np.abs(network.shunt).sum()) or case.base_mva
    for k in users.of_kind["dispatchable"].tolist():
        ends = [*case.users[k].p_range_mw, *case.users[k].q_range_mvar]
        own[k] = max(own[k], min(max(map(abs, ends)), total))
    at_bus = np.bincount(network.place[users.bus], own, network.size) + np.abs(network.shunt)
    return own, np.maximum(network.below(at_bus), total / network.size / 1000)


class Decisions:
    """The users that `moves` marks are free in their ranges, an on/off one from off to on.

    All others, and every `levels` user, stay as they are in `start`.
    """

    def __init__(
        self,
        case: Case,
        network: Network,
        equations: Equations,
        start: Plan,
        moves: NDArray[np.bool_],
        size: Floats,
    ) -> None:
        self._case, self._equations, self._start = case, equations, start
        self._program, self._roots = equations.program, network.roots
        users = case.user_arrays
        self._bus, self._draws = network.place[users.bus], list[list[Any]]()
        self._q: dict[int, int] = {}
        drawn, moves = user_demand_mva(case, start), moves.copy()
        moves[users.of_kind["levels"]] = False
        self._units = np.intersect1d(users.of_kind["dispatchable"], np.flatnonzero(moves))
        self._shedding = np.setdiff1d(np.flatnonzero(moves), self._units)
        self._draw(np.flatnonzero(~moves), drawn[~moves], ONE)
        unmoved = users.shed_cost * (1 - start.served) ** users.cost_exponent
        self._program.add(OBJECTIVE, unmoved[~moves].sum())
        self._shed = self._add_fractions(self._shedding)
        self._p = [self._add_unit(k, size[k]) for k in self._units.tolist()]
        for k in np.flatnonzero(moves).tolist():
            if (user := case.users[k]).chooses_q:
                (self._q[k],) = self._program.unknowns(drawn[k].imag, size[k], *user.q_range_mvar)
                self._draw(k, 1j, self._q[k])
                equations.add_cost(user.q_cost, self._q[k])
        self._add_draws(*map(np.concatenate, zip(*self._draws, strict=True)))

    def _draw(self, users: Any, power: Any, unknown: Any) -> None:
        """At 1 pu, these users draw `power` times the unknown."""
        self._draws.append(list(np.broadcast_arrays(np.atleast_1d(users), power, unknown)))

    def _add_fractions(self, own: Indices) -> Indices:
        """The unknown is the fraction shed, so that a cost of 0 is exactly 0."""
        users = self._case.user_arrays
        shed = self._program.unknowns(
            1 - self._start.served[own], 1, 0, 1 - users.lowest_share[own]
        )
        full = users.demand_mva[own]
        full = np.where(np.isin(own, users.of_kind["box"]), full.real, full)
        self._draw(own, full, ONE)
        self._draw(own, -full, shed)
        again = np.where(users.cost_exponent[own] == 2, shed, ONE)
        self._program.add(OBJECTIVE, users.shed_cost[own], shed, again)
        return shed

    def _add_unit(self, k: int, size: float) -> int:
        user = self._case.users[k]
        (p,) = self._program.unknowns(self._start.served[k], size, *user.p_range_mw)
        self._draw(k, complex(1, user.q_per_p or 0), p)
        self._equations.add_cost(user.p_cost, p)
        if user.q_per_p is not None:
            self._equations.add_cost(user.q_cost, p, user.q_per_p)
        return int(p)

    def _add_draws(self, users: Indices, power: Complexes, unknown: Indices) -> None:
        """A ZIP load's draw is in three parts: times 1, times |V| and times v."""
        equations, program, bus = self._equations, self._program, self._bus[users]
        varies = np.flatnonzero(np.isin(users, self._case.user_arrays.zip_loads))
        loads = [self._case.users[k] for k in users[varies].tolist()]
        buses, which = np.unique(bus[varies], return_inverse=True)
        v = equations.v[buses]
        magnitude = program.unknowns(np.sqrt(program.start[v]), 1.0, 0.0)
        rows = program.rows(len(buses), equal=True)
        program.add(rows, 1, magnitude, magnitude)
        program.add(rows, -1, v)
        for balance, part, fractions in (
            (equations.p_balance, power.real, [user.zip_p for user in loads]),
            (equations.q_balance, power.imag, [user.zip_q for user in loads]),
        ):
            parts = np.reshape(fractions, (-1, 2)).T * part[varies]
            program.add(balance[bus[varies]], parts, unknown[varies], [v[which], magnitude[which]])
            part[varies] -= parts.sum(axis=0)
            still = unknown == ONE
            program.add(balance, np.bincount(bus[still], part[still], len(balance)))
            program.add(balance[bus[~still]], part[~still], unknown[~still])

    def plan(self, x: Floats) -> Plan:
        case, served, users = self._case, self._start.served.copy(), self._case.user_arrays
        served[self._shedding], served[self._units] = 1 - x[self._shed], x[self._p]
        moved = np.append(self._shedding, self._units)
        served[moved] = np.clip(served, users.lowest_share, users.highest_share)[moved]
        q_mvar = {k: float(np.clip(x[q], *case.users[k].q_range_mvar)) for k, q in self._q.items()}
        v_pu = np.sqrt(x[self._equations.v[self._roots]])
        voltages = {
            k: float(np.clip(v_pu[k], *source.v_range_pu))
            for k, source in enumerate(case.sources)
            if source.v_min_pu is not None
        }
        return Plan(served, {**self._start.q_mvar, **q_mvar}, voltages)
