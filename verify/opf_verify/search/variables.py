"""The users' choices as variables, numbered as in a certificate.

A variable t, from 0 to `most`, takes t·relief off its bus's demand at a cost of cost·t or cost·t².
It is the share shed, so that a cost of 0 is exactly 0. A box user has a second one for its reactive
power, and a levels user one for each level, which add up to 1.
"""

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.plan import Complexes, Floats, Indices
from opf_verify.search.network import Network
from opf_verify.tolerances.search import SEARCH_INTEGRALITY


def _sum_by(labels: Indices, values: Complexes, count: int) -> Complexes:
    total = np.bincount(labels, values.real, count) + 1j * np.bincount(labels, values.imag, count)
    return np.asarray(total, dtype=complex)


class Variables:
    def __init__(self, case: Case, network: Network) -> None:
        self.case, users = case, case.user_arrays
        kinds, widths = users.of_kind, np.ones(len(case.users), dtype=np.intp)
        widths[kinds["fixed"]], widths[kinds["box"]] = 0, 2
        widths[kinds["levels"]] = [len(case.users[k].levels) for k in kinds["levels"]]
        self.first = np.cumsum(widths) - widths
        self.user = np.repeat(np.arange(len(widths)), widths)
        self.count = len(self.user)
        self.bus = network.place[users.bus[self.user]]
        self.relief, self.cost = users.demand_mva[self.user], users.shed_cost[self.user]
        self.most = 1 - users.lowest_share[self.user]
        self.quadratic = (users.cost_exponent[self.user] == 2) & (self.cost > 0)
        self.binary = np.zeros(self.count, dtype=bool)
        self.binary[self.first[kinds["discrete"]]] = True
        self.is_level = np.zeros(self.count, dtype=bool)
        self.levels = [self._add_levels(k) for k in kinds["levels"].tolist()]
        for k in kinds["box"].tolist():
            self._add_box(k)
        self.size = np.abs(self.relief) * self.most
        full = users.demand_mva.copy()
        full[kinds["levels"]] = 0
        self.full = _sum_by(network.place[users.bus], full, network.size)
        at = network.place[users.bus]
        gross = np.bincount(at, np.abs(full), network.size)
        # The most that rounding can have moved each bus's total.
        self.blur = gross * np.bincount(at, minlength=network.size) * np.finfo(float).eps
        network.set_reach(self._reach(network.size))

    def _add_levels(self, k: int) -> Indices:
        levels = self.case.users[k].levels
        own: Indices = self.first[k] + np.arange(len(levels))
        self.relief[own] = [-complex(level.p_mw, level.q_mvar) for level in levels]
        self.cost[own] = [level.cost for level in levels]
        self.binary[own] = self.is_level[own] = True
        return own

    def _add_box(self, k: int) -> None:
        user, reactive = self.case.users[k], self.first[k] + 1
        self.relief[reactive - 1] = user.p_mw
        self.relief[reactive] = 1j * (user.q_mvar - user.lowest_q_mvar)
        self.cost[reactive], self.most[reactive], self.quadratic[reactive] = 0, 1, False

    def _reach(self, buses: int) -> Floats:
        """The largest |demand| in the rectangle that each bus's variables span."""
        ends = []
        for full, relief in (
            (self.full.real, self.relief.real),
            (self.full.imag, self.relief.imag),
        ):
            net = np.bincount(self.bus, relief * self.most, buses)
            spread = np.bincount(self.bus, np.abs(relief) * self.most, buses)
            ends.append(np.abs(full - net / 2) + spread / 2)
        return np.asarray(np.hypot(*ends), dtype=float)

    def demand(self, t: Floats) -> Complexes:
        return self.full - _sum_by(self.bus, self.relief * t, len(self.full))

    def shed_cost(self, t: Floats) -> float:
        return float(self.cost @ np.where(self.quadratic, t * t, t))

    def is_whole(self, t: Floats) -> bool:
        return not (self.binary & (np.abs(t - 0.5) < 0.5 - SEARCH_INTEGRALITY)).any()

    def plan(self, t: Floats) -> Plan:
        users, q_mvar = self.case.user_arrays, {}
        served = np.ones(len(self.first))
        for kind in ("discrete", "continuous", "box"):
            own = users.of_kind[kind]
            served[own] = np.clip(1 - t[self.first[own]], users.lowest_share[own], 1)
        for own in self.levels:
            served[self.user[own[0]]] = np.argmax(t[own])
        for k in users.of_kind["box"].tolist():
            low, high = self.case.users[k].lowest_q_mvar, self.case.users[k].q_mvar
            q_mvar[k] = min(max(high - float(t[self.first[k] + 1]) * (high - low), low), high)
        return Plan(served, q_mvar)

    def lightest(self) -> Floats:
        """Every user at its smallest demand."""
        t = self.most.copy()
        for own in self.levels:
            t[own] = own == own[np.argmin(self.size[own])]
        for k in self.case.user_arrays.of_kind["box"].tolist():
            span = self.size[self.first[k] + 1]
            t[self.first[k] + 1] = min(max(self.case.users[k].q_mvar / span, 0), 1) if span else 0
        return t
