"""The users in SCIP's model: their variables and costs, and what each bus draws through them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from opf_verify.case import Case, Plan, User
from opf_verify.case.arrays import Floats
from opf_verify.case.elements import CONSTANT_POWER
from opf_verify.oracle.scip_terms import Objective, Power, ranged_variable


class ScipUsers:
    """`v` has each bus's squared voltage, and `sizes` each user's size per unit.

    `drawn[j]` lists what the users of bus j draw, per unit. A PV unit's Q is not among it.
    """

    def __init__(
        self, scip: Any, case: Case, objective: Objective, v: list[Any], sizes: list[float]
    ) -> None:
        self._scip, self._case, self._objective, self._v = scip, case, objective, v
        self._units_mva = [size * case.base_mva for size in sizes]
        self._choices: list[list[Any]] = []  # each user's variables
        self._magnitudes: dict[int, Any] = {}
        self.drawn: list[list[Power]] = [[] for _ in case.buses]
        for user, unit in zip(case.users, self._units_mva, strict=True):
            bus = case.bus_index[user.bus]
            if user.kind == "dispatchable":
                demand, variables = self._dispatched(user, unit)
            else:
                demand, variables = self._served(user)
                demand = Power(
                    self._at_voltage(demand.p, user.zip_p, bus, unit),
                    self._at_voltage(demand.q, user.zip_q, bus, unit),
                )
            self._choices.append(variables)
            self.drawn[bus].append(demand.times(1 / case.base_mva))

    def decisions(self, solution: Any) -> tuple[Floats, dict[int, float]]:
        """The `served` and `q_mvar` of one of SCIP's solutions, with its round-off removed."""
        served, q_mvar = np.ones(len(self._case.users)), {}
        for position, user in enumerate(self._case.users):
            values = [self._scip.getSolVal(solution, each) for each in self._choices[position]]
            unit = self._units_mva[position]
            if user.kind == "discrete":
                served[position] = 1 - round(values[0])
            elif user.kind == "levels":
                served[position] = np.argmax(values)
            elif user.kind == "dispatchable":
                served[position] = np.clip(unit * values[0], *user.p_range_mw)
            elif user.kind != "fixed":
                served[position] = min(max(1 - values[0], user.lowest_share), 1)
            if user.chooses_q:
                low, high = user.q_range_mvar
                q = low + (high - low) * values[1] if user.kind == "box" else unit * values[1]
                q_mvar[position] = min(max(q, low), high)
        return served, q_mvar

    def departures(self, plan: Plan) -> Iterator[Any]:
        """For each on/off choice and level of `plan`, what is 1 if another is taken."""
        for user, variables, served in zip(
            self._case.users, self._choices, plan.served, strict=True
        ):
            if user.kind == "discrete":
                yield variables[0] if served else 1 - variables[0]
            elif user.kind == "levels":
                yield 1 - variables[int(served)]

    def _served(self, user: User) -> tuple[Power, list[Any]]:
        """The variable of a user is the fraction shed, so that a cost of 0 is exactly 0."""
        scip, full = self._scip, complex(user.p_mw, user.q_mvar)
        demand, variables = Power(full.real, full.imag), []
        if user.kind == "levels":
            variables = [scip.addVar(vtype="B") for _ in user.levels]
            scip.addCons(sum(variables) == 1)
            for level, taken in zip(user.levels, variables, strict=True):
                demand = demand.plus(complex(level.p_mw, level.q_mvar), taken)
                self._objective.add(level.cost, taken)
        elif user.kind != "fixed":
            vtype = "B" if user.kind == "discrete" else "C"
            shed = scip.addVar(vtype=vtype, ub=1 - user.lowest_share)
            demand, variables = demand.plus(-full, shed), [shed]
            self._objective.add(user.shed_cost, shed, user.cost_exponent)
        if user.kind == "box":
            variables.append(scip.addVar(ub=1))
            low, high = user.q_range_mvar
            demand = Power(demand.p, low + (high - low) * variables[1])
        return demand, variables

    def _dispatched(self, user: User, unit: float) -> tuple[Power, list[Any]]:
        p = ranged_variable(self._scip, user.p_range_mw, unit)
        self._objective.add_cost(user.p_cost, p, unit)
        if user.v_set_pu is not None:
            return Power(unit * p, 0.0), [p]
        q = ranged_variable(self._scip, user.q_range_mvar, unit)
        if user.q_per_p is not None:
            self._scip.addCons(q == user.q_per_p * p)
        self._objective.add_cost(user.q_cost, q, unit)
        return Power(unit * p, unit * q), [p, q]

    def _at_voltage(
        self, demand: Any, fractions: tuple[float, float], bus: int, unit: float
    ) -> Any:
        """What a ZIP load draws, for its demand at 1 pu."""
        if fractions == CONSTANT_POWER:
            return demand
        as_impedance, as_current = fractions
        factor = 1 - as_impedance - as_current + as_impedance * self._v[bus]
        if as_current:
            factor = factor + as_current * self._magnitude(bus)
        drawn = self._scip.addVar(lb=None)
        self._scip.addCons(drawn == demand / unit * factor)
        return unit * drawn

    def _magnitude(self, bus: int) -> Any:
        v = self._v[bus]
        if isinstance(v, float):
            return math.sqrt(v)
        if bus not in self._magnitudes:
            ends = math.sqrt(v.getLbOriginal()), math.sqrt(v.getUbOriginal())
            self._magnitudes[bus] = magnitude = ranged_variable(self._scip, ends, 1.0)
            self._scip.addCons(magnitude * magnitude == v)
        return self._magnitudes[bus]
