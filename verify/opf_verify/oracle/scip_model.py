"""The optimal power flow as a mixed-integer program for SCIP.

SCIP's tolerances are absolute, so each branch's flows are measured in units of the most that its
subtree can draw, and costs in units of the smallest one.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from opf_verify.case import Case, Plan, User
from opf_verify.case.grid import Branch
from opf_verify.tolerances.power_flow import SCIP_EPSILON, SCIP_FEASIBILITY

# Past this spread of cost coefficients, it is the large ones that would trouble the simplex.
_COST_SPREAD = 1e7
_MOST_PLANS_RECHECKED = 10


class _Power(NamedTuple):
    """P and Q per unit, as SCIP expressions."""

    p: Any
    q: Any

    def plus(self, factor: complex, along: Any) -> "_Power":
        return _Power(self.p + factor.real * along, self.q + factor.imag * along)

    def times(self, factor: complex) -> "_Power":
        return _Power(0.0, 0.0).plus(factor, self.p).plus(1j * factor, self.q)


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
        self._costs: list[tuple[float, Any]] = []
        self._choices: list[list[Any]] = []  # each user's variables
        self._size, self._most_current = _flow_bounds(case)
        self._v = self._voltages()
        self._drawn: list[list[_Power]] = [
            [_Power(0.0, 0.0).plus(y, v)] for y, v in zip(case.grid.shunt, self._v, strict=True)
        ]
        for user in case.users:
            self._add_user(user)
        for branch in reversed(case.grid.branches):
            self._add_branch(branch)
        self._add_supply_costs()
        self.cost_unit = self._set_objective()

    def best_plans(self) -> list[Plan]:
        """The first few of SCIP's solutions, cheapest first."""
        return [self.plan(solution) for solution in self.scip.getSols()[:_MOST_PLANS_RECHECKED]]

    def cost_of(self, scaled: float) -> float:
        """A value of SCIP's objective as a cost of the case."""
        return scaled * self.cost_unit + sum(source.cost.constant for source in self.case.sources)

    def plan(self, solution: Any) -> Plan:
        """The decisions in one of SCIP's solutions, with its round-off removed."""
        served, q_mvar = np.ones(len(self.case.users)), {}
        for position, user in enumerate(self.case.users):
            values = [self.scip.getSolVal(solution, each) for each in self._choices[position]]
            if user.kind == "discrete":
                served[position] = 1 - round(values[0])
            elif user.kind == "levels":
                served[position] = np.argmax(values)
            elif user.kind != "fixed":
                served[position] = min(max(1 - values[0], user.lowest_share), 1)
            if user.kind == "box":
                low, high = user.lowest_q_mvar, user.q_mvar
                q_mvar[position] = min(max(low + (high - low) * values[1], low), high)
        return Plan(served, q_mvar)

    def exclude(self, plan: Plan) -> None:
        """Cut off the on/off choices and levels of `plan`."""
        self.scip.freeTransform()
        self.scip.addCons(self._sum(self._departures(plan)) >= 1)

    def fix(self, plan: Plan) -> None:
        """Keep the on/off choices and levels of `plan`."""
        for departure in self._departures(plan):
            self.scip.addCons(departure <= 0)

    def _departures(self, plan: Plan) -> Iterator[Any]:
        for user, variables, served in zip(
            self.case.users, self._choices, plan.served, strict=True
        ):
            if user.kind == "discrete":
                yield variables[0] if served else 1 - variables[0]
            elif user.kind == "levels":
                yield 1 - variables[int(served)]

    def _voltages(self) -> list[Any]:
        fixed = {source.bus: source.v_pu**2 for source in self.case.sources}
        return [
            fixed[bus.id]
            if bus.id in fixed
            else self.scip.addVar(
                lb=(bus.v_min_pu * (1 + self._backoff)) ** 2,
                ub=(bus.v_max_pu * (1 - self._backoff)) ** 2,
            )
            for bus in self.case.buses
        ]

    def _add_user(self, user: User) -> None:
        """The variable of a user is the share shed, so that a cost of 0 is exactly 0."""
        scip, full = self.scip, complex(user.p_mw, user.q_mvar)
        demand, variables = _Power(full.real, full.imag), []
        if user.kind == "levels":
            variables = [scip.addVar(vtype="B") for _ in user.levels]
            scip.addCons(self._sum(variables) == 1)
            for level, taken in zip(user.levels, variables, strict=True):
                demand = demand.plus(complex(level.p_mw, level.q_mvar), taken)
                self._costs.append((level.cost, taken))
        elif user.kind != "fixed":
            vtype = "B" if user.kind == "discrete" else "C"
            shed = scip.addVar(vtype=vtype, ub=1 - user.lowest_share)
            demand, variables = demand.plus(-full, shed), [shed]
            self._costs.append(
                (user.shed_cost, shed if user.cost_exponent == 1 else self._square(shed))
            )
        if user.kind == "box":
            variables.append(scip.addVar(ub=1))
            low, high = user.lowest_q_mvar, user.q_mvar
            demand = _Power(demand.p, low + (high - low) * variables[1])
        self._choices.append(variables)
        self._drawn[self.case.bus_index[user.bus]].append(demand.times(1 / self.case.base_mva))

    def _square(self, expression: Any) -> Any:
        """A variable that is at least expression², since SCIP's objective must be linear."""
        square = self.scip.addVar()
        self.scip.addCons(expression * expression <= square)
        return square

    def _total_drawn(self, bus: int) -> _Power:
        parts = self._drawn[bus]
        return _Power(self._sum(each.p for each in parts), self._sum(each.q for each in parts))

    def _add_branch(self, branch: Branch) -> None:
        """S = drawn + zℓ;  w_far = w_near − 2·Re(z*·S) + |z|²·ℓ;  ℓ·w_near = |S|²."""
        scip, z, size = self.scip, branch.z, self._size[branch.child]
        w_near = branch.near_scale * self._v[branch.parent]
        w_far = branch.far_scale * self._v[branch.child]
        most = self._most_current[branch.child] / size
        p, q = scip.addVar(lb=None), scip.addVar(lb=None)
        ell = scip.addVar(ub=most * most if most < 1e6 else None)
        sent = _Power(size * p, size * q)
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

    def _add_ratings(self, branch: Branch, sent: _Power, received: _Power, ell: Any) -> None:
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

    def _bound(self, power: _Power, limit: float, v: Any, size: float) -> None:
        """|power|² ≤ limit²·v, in units of the limit."""
        unit = min(limit, size) or size
        reach = None if limit else 0
        p, q = (self.scip.addVar(lb=reach, ub=reach) for _ in power)
        self.scip.addCons(power.p / unit == p)
        self.scip.addCons(power.q / unit == q)
        self.scip.addCons(p * p + q * q <= (limit / unit) ** 2 * v)

    def _add_supply_costs(self) -> None:
        for root, source in zip(self.case.grid.roots, self.case.sources, strict=True):
            unit_mw = self._size[root] * self.case.base_mva
            supply = self.scip.addVar(lb=None)
            self.scip.addCons(self._total_drawn(root).p / self._size[root] == supply)
            self._costs.append((source.cost.linear * unit_mw, supply))
            if source.cost.quadratic:
                self._costs.append((source.cost.quadratic * unit_mw**2, self._square(supply)))

    def _set_objective(self) -> float:
        """Minimise the cost without the sources' constants, in the unit that is returned."""
        prices = [price for price, _ in self._costs if price > 0] or [1.0]
        unit = max(min(prices), max(prices) / _COST_SPREAD)
        self.scip.setObjective(self._sum(price / unit * each for price, each in self._costs))
        return unit


def _flow_bounds(case: Case) -> tuple[list[float], list[float]]:
    """For each bus: the size of its subtree's demand, and a bound on the current that feeds it."""
    load = [0.0] * len(case.buses)
    for user in case.users:
        corners = [complex(user.p_mw, q_mvar) for q_mvar in (user.q_mvar, user.lowest_q_mvar)]
        corners += [complex(level.p_mw, level.q_mvar) for level in user.levels]
        load[case.bus_index[user.bus]] += max(map(abs, corners)) / case.base_mva
    size = [own + abs(y) for own, y in zip(load, case.grid.shunt, strict=True)]
    # Kirchhoff's current law: no bus draws more current than |s|/V_min + |y|·V_max.
    current = [
        (own / bus.v_min_pu if bus.v_min_pu else math.inf) + abs(y) * bus.v_max_pu
        for own, y, bus in zip(load, case.grid.shunt, case.buses, strict=True)
    ]
    for branch in reversed(case.grid.branches):
        current[branch.child] /= math.sqrt(branch.far_scale)
        current[branch.parent] += current[branch.child] * math.sqrt(branch.near_scale)
        size[branch.parent] += size[branch.child]
    smallest = min((each for each in size if each), default=1.0)
    return [each or smallest for each in size], current
