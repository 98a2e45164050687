"""The optimal power flow as a mixed-integer program for SCIP.

SCIP's tolerances are absolute, so each branch's flows are measured in units of the most that its
subtree can draw, and costs in units of the smallest one.
"""

import math
from typing import Any

from opf_verify.case import Case, Plan
from opf_verify.case.grid import Branch
from opf_verify.case.regulation import PvBus
from opf_verify.oracle.scip_scales import Scales
from opf_verify.oracle.scip_terms import Objective, Power, ranged_variable
from opf_verify.oracle.scip_users import ScipUsers
from opf_verify.tolerances.power_flow import SCIP_EPSILON, SCIP_FEASIBILITY

_MOST_PLANS_RECHECKED = 10


class ScipModel:
    """`relaxed` keeps only ℓ·w ≥ |S|², the mixed-integer SOCP. `backoff` tightens each limit."""

    def __init__(self, case: Case, *, relaxed: bool = False, backoff: float = 0.0) -> None:
        import pyscipopt

        self.case = case
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self.scip.setParam("numerics/feastol", SCIP_FEASIBILITY)
        self.scip.setParam("numerics/epsilon", SCIP_EPSILON)
        self.scip.setParam("numerics/sumepsilon", 100 * SCIP_EPSILON)
        # Solving independent subtrees apart, SCIP 10 calls some feasible cases infeasible.
        self.scip.setParam("constraints/components/maxprerounds", 0)
        self.scip.setParam("constraints/components/propfreq", -1)
        self._sum = pyscipopt.quicksum
        self._relaxed, self._backoff = relaxed, backoff
        self._objective, self._v = Objective(self.scip), self._voltages()
        user_sizes, self._size, self._most_current = Scales.of(case)
        self._users = ScipUsers(self.scip, case, self._objective, self._v, user_sizes)
        self._drawn = [
            [Power(0.0, 0.0).plus(y, v), *users]
            for y, v, users in zip(case.grid.shunt, self._v, self._users.drawn, strict=True)
        ]
        for pv in case.pv_buses:
            self._add_pv_bus(pv)
        for branch in reversed(case.grid.branches):
            self._add_branch(branch)
        self._add_sources()
        self.cost_unit = self._objective.minimise()

    def best_plans(self) -> list[Plan]:
        """The first few of SCIP's solutions, cheapest first."""
        return [self.plan(solution) for solution in self.scip.getSols()[:_MOST_PLANS_RECHECKED]]

    def cost_of(self, scaled: float) -> float:
        """A value of SCIP's objective as a cost of the case."""
        return scaled * self.cost_unit

    def plan(self, solution: Any) -> Plan:
        """The decisions in one of SCIP's solutions, with its round-off removed."""
        voltages = {}
        for position, source in enumerate(self.case.sources):
            low, high = source.v_range_pu
            if source.is_continuous:
                v = self.scip.getSolVal(solution, self._v[self.case.grid.roots[position]])
                voltages[position] = min(max(math.sqrt(max(v, 0.0)), low), high)
            elif source.v_min_pu is not None:
                voltages[position] = low
        return Plan(*self._users.decisions(solution), voltages)

    def exclude(self, plan: Plan) -> None:
        """Cut off the on/off choices and levels of `plan`."""
        self.scip.freeTransform()
        self.scip.addCons(self._sum(self._users.departures(plan)) >= 1)

    def fix(self, plan: Plan) -> None:
        """Keep the on/off choices and levels of `plan`."""
        for departure in self._users.departures(plan):
            self.scip.addCons(departure <= 0)

    def _backed_off(self, limits: tuple[float, float], size: float) -> tuple[float, float]:
        """Limits moved in by `backoff` of themselves, or of `size` if that is more."""
        low, high = (
            end + way * self._backoff * max(abs(end), size) if math.isfinite(end) else end
            for end, way in zip(limits, (1, -1), strict=True)
        )
        return (low, high) if low <= high else (sum(limits) / 2, sum(limits) / 2)

    def _voltages(self) -> list[Any]:
        sources = {source.bus: source for source in self.case.sources}
        set_points = {pv.bus: pv.v_set_pu for pv in self.case.pv_buses}
        voltages = []
        for index, bus in enumerate(self.case.buses):
            low, high = self._backed_off((bus.v_min_pu, bus.v_max_pu), 0.0)
            if bus.id in sources:
                low, high = sources[bus.id].v_range_pu
            elif bus.v_min_pu <= (held := set_points.get(index, math.inf)) <= bus.v_max_pu:
                low, high = min(low, held), max(high, held)  # a set-point may lie on a limit
            fixed = bus.id in sources and low == high
            voltages.append(float(low**2) if fixed else self.scip.addVar(lb=low**2, ub=high**2))
        return voltages

    def _add_pv_bus(self, pv: PvBus) -> None:
        """v = set-point² − under + over. Each is 0 unless Q is at the limit on its side."""
        scip, size = self.scip, self._size[pv.bus]
        unit, limits = size * self.case.base_mva, (pv.q_min_mvar, pv.q_max_mvar)
        q = ranged_variable(
            scip, limits if pv.yields_at_q_limit else self._backed_off(limits, unit), unit
        )
        held = pv.v_set_pu**2
        for limit, way in zip(limits, (-1, 1), strict=True):
            if pv.yields_at_q_limit and math.isfinite(limit):
                departure, room = scip.addVar(), scip.addVar()
                scip.addCons(room == way * (limit / unit - q))
                scip.addConsSOS1([departure, room])
                held = held + way * departure
        scip.addCons(self._v[pv.bus] == held)
        # Only a bus's single unit can have a cost on Q.
        self._objective.add_cost(self.case.users[pv.users[0]].q_cost, q, unit)
        self._drawn[pv.bus].append(Power(0.0, size * q))

    def _total_drawn(self, bus: int) -> Power:
        parts = self._drawn[bus]
        return Power(self._sum(each.p for each in parts), self._sum(each.q for each in parts))

    def _add_branch(self, branch: Branch) -> None:
        """S = drawn + zℓ;  w_far = w_near − 2·Re(z*·S) + |z|²·ℓ;  ℓ·w_near = |S|²."""
        scip, z, size = self.scip, branch.z, self._size[branch.child]
        w_near = branch.near_scale * self._v[branch.parent]
        w_far = branch.far_scale * self._v[branch.child]
        most = self._most_current[branch.child] / size
        p, q = scip.addVar(lb=None), scip.addVar(lb=None)
        ell = scip.addVar(ub=most * most if most < 1e6 else None)
        sent = Power(size * p, size * q)
        received, drawn = sent.plus(-z * size**2, ell), self._total_drawn(branch.child)
        scip.addCons((received.p - drawn.p) / size == 0)
        scip.addCons((received.q - drawn.q) / size == 0)
        drop = 2 * sent.times(z.conjugate()).p - abs(z * size) ** 2 * ell
        scip.addCons(w_near - w_far - drop == 0)
        scip.addCons(p * p + q * q <= ell * w_near)
        if not self._relaxed:
            scip.addCons(p * p + q * q >= ell * w_near)
        self._add_ratings(branch, sent, received, ell)
        self._drawn[branch.parent].append(sent)

    def _add_ratings(self, branch: Branch, sent: Power, received: Power, ell: Any) -> None:
        """|S| ≤ S_max and |S|² ≤ I_max²·v, at both terminals of each line."""
        keep, size = 1 - self._backoff, self._size[branch.child]
        for circuit in branch.circuits:
            line = self.case.lines[circuit.line]
            limits = line.current_limits if circuit.from_is_parent else line.current_limits[::-1]
            ends = (
                (sent.times(circuit.share), branch.near_scale, self._v[branch.parent], limits[0]),
                (
                    received.times(-circuit.share),
                    branch.far_scale,
                    self._v[branch.child],
                    limits[1],
                ),
            )
            for series, scale, v, i_max in ends:
                power = series.plus(circuit.charging * scale, v)
                if line.s_max_mva is not None:
                    self._bound(power, keep * line.s_max_mva / self.case.base_mva, 1.0, size)
                if i_max is not None and (circuit.charging or i_max == 0):
                    self._bound(power, keep * i_max, v, size)
                elif i_max is not None:  # without charging, the current is the series current
                    most = keep * i_max / (abs(circuit.share) * size)
                    self.scip.chgVarUb(ell, min(ell.getUbOriginal(), most * most / scale))

    def _bound(self, power: Power, limit: float, v: Any, size: float) -> None:
        """|power|² ≤ limit²·v, in units of the limit."""
        unit = min(limit, size) or size
        reach = None if limit else 0
        p, q = (self.scip.addVar(lb=reach, ub=reach) for _ in power)
        self.scip.addCons(power.p / unit == p)
        self.scip.addCons(power.q / unit == q)
        self.scip.addCons(p * p + q * q <= (limit / unit) ** 2 * v)

    def _add_sources(self) -> None:
        for root, source in zip(self.case.grid.roots, self.case.sources, strict=True):
            size = self._size[root]
            unit, ranges = size * self.case.base_mva, (source.p_range_mw, source.q_range_mvar)
            for drawn, limits, cost in zip(
                self._total_drawn(root), ranges, (source.cost, source.q_cost), strict=True
            ):
                supply = ranged_variable(self.scip, self._backed_off(limits, unit), unit)
                self.scip.addCons(drawn / size == supply)
                self._objective.add_cost(cost, supply, unit)
