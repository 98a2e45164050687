"""The oracle of the audit's property tests: a nodal phasor power flow, and enumeration.

It reads the fields of a Case and calls nothing in opfcert. A plan is a `Choice`.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np


class Choice(NamedTuple):
    """By user id: its fraction, level or MW; its MVAr where it chooses; and the source voltage."""

    served: dict
    q_mvar: dict
    source_v_pu: float


def nominal(user, choice):
    served = choice.served[user.id]
    if user.kind == "levels":
        return complex(user.levels[int(served)].p_mw, user.levels[int(served)].q_mvar)
    if user.kind == "dispatchable":
        return complex(served, choice.q_mvar.get(user.id, (user.q_per_p or 0) * served))
    return complex(served * user.p_mw, choice.q_mvar.get(user.id, served * user.q_mvar))


def _polynomial(cost, x):
    return cost.constant + cost.linear * x + cost.quadratic * x * x


def _user_cost(user, choice, drawn):
    served = choice.served[user.id]
    if user.kind == "levels":
        return user.levels[int(served)].cost
    if user.kind == "dispatchable":
        return _polynomial(user.p_cost, drawn.real)
    return user.shed_cost * (1 - served) ** user.cost_exponent


class Network:
    """Buses are numbered as in the case, with the source first and each after its parent."""

    def __init__(self, case):
        self.case, count = case, len(case.buses)
        self.ends = [(int(line.from_bus), int(line.to_bus)) for line in case.lines]
        self.at = np.array([int(user.bus) for user in case.users])
        y = np.diag([complex(b.shunt_mw, b.shunt_mvar) / case.base_mva for b in case.buses])
        self.blocks = []
        for line, ends in zip(case.lines, self.ends, strict=True):
            series, half = 1 / complex(line.r_pu, line.x_pu), 0.5j * line.b_pu
            across = -series / line.tap
            block = np.array([[(series + half) / line.tap**2, across], [across, series + half]])
            self.blocks.append(block)
            y[np.ix_(ends, ends)] += block
        self.y, self.z = y, np.linalg.inv(y[1:, 1:])
        self.incidence = np.eye(count)[:, self.at]
        self.zip = np.array([(*user.zip_p, *user.zip_q) for user in case.users]).T
        self.pv = next((k for k, user in enumerate(case.users) if user.v_set_pu), None)

    def _drawn(self, demand, v):
        size = np.abs(v)[self.at]
        zp, ip, zq, iq = self.zip
        p = demand.real * (zp * size**2 + ip * size + 1 - zp - ip)
        return p + 1j * demand.imag * (zq * size**2 + iq * size + 1 - zq - iq)

    def _voltages(self, demand, source):
        v = np.full(len(self.y), complex(source))
        for _ in range(200):
            current = np.conj(self.incidence @ self._drawn(demand, v) / self.case.base_mva / v)
            new = self.z @ (-current[1:] - self.y[1:, 0] * source)
            step, v[1:] = np.abs(new - v[1:]).max(), new
            if step < 1e-14:
                break
        return v

    def solve(self, choice):
        """The voltages, and what each user draws."""
        demand = np.array([nominal(user, choice) for user in self.case.users])
        v = self._voltages(demand, choice.source_v_pu)
        if self.pv is not None:
            bus, wanted = self.at[self.pv], self.case.users[self.pv].v_set_pu
            step = 0.01 * self.case.base_mva / abs(self.z[bus - 1, bus - 1])
            for _ in range(30):  # the secant method, on the unit's Q
                before = abs(v[bus])
                demand[self.pv] += 1j * step
                v = self._voltages(demand, choice.source_v_pu)
                if abs(abs(v[bus]) - wanted) < 1e-14 or abs(v[bus]) == before:
                    break
                step *= (wanted - abs(v[bus])) / (abs(v[bus]) - before)
        return v, self._drawn(demand, v)

    def figures(self, choice):
        """{(key of a result, place or None): (true figure, size of its tolerance)}."""
        case, base = self.case, self.case.base_mva
        v, drawn = self.solve(choice)
        shunts = np.array([math.hypot(bus.shunt_mw, bus.shunt_mvar) for bus in case.buses])
        sizes = [user_size(user) for user in case.users]
        below = self.incidence @ np.abs(drawn) + shunts
        figures, losses, loss_size, loadings = {}, 0, np.zeros(2), []
        for k in reversed(range(len(case.lines))):
            line, ends = case.lines[k], list(self.ends[k])
            current = self.blocks[k] @ v[ends]
            power = v[ends] * np.conj(current) * base
            below[max(ends)] += abs(power.sum()) + 2 * abs(line.b_pu) * base
            below[min(ends)] += below[max(ends)]
            size = max(below[max(ends)], max(sizes))
            of_loss = np.abs([power.sum().real, power.sum()]) + 1e-4 * size
            losses, loss_size = losses + power.sum(), loss_size + of_loss
            figures["loss_mw", line.label] = power.sum().real, of_loss[0]
            for end, s, i in zip(("from", "to"), power, current, strict=True):
                figures[f"p_{end}_mw", line.label] = s.real, size
                figures[f"q_{end}_mvar", line.label] = s.imag, size
                figures[f"s_{end}_mva", line.label] = abs(s), size
                figures[f"i_{end}_pu", line.label] = abs(i), size / base
            if line.s_max_mva:
                loadings.append(
                    (100 * max(abs(power)) / line.s_max_mva, 100 * size / line.s_max_mva)
                )
            elif line.i_max_pu:
                share = 100 / line.i_max_pu
                loadings.append((share * max(abs(current)), share * size / base))
            if line.s_max_mva or line.i_max_pu:
                figures["loading_percent", line.label] = loadings[-1]
        for bus, phasor in zip(case.buses, v, strict=True):
            figures["v_pu", bus.id] = abs(phasor), 1
            figures["angle_deg", bus.id] = math.degrees(np.angle(phasor)), math.degrees(1)
        for user, power, size in zip(case.users, drawn, sizes, strict=True):
            figures["served_p_mw", user.id] = power.real, max(size, below[0])
            figures["served_q_mvar", user.id] = power.imag, max(size, below[0])
        supply = v[0] * np.conj(self.y[0] @ v) * base + drawn[self.at == 0].sum()
        whole = max(below[0], max(sizes))
        totals = {
            "supply_mw": (supply.real, whole),
            "supply_mvar": (supply.imag, whole),
            "losses_mw": (losses.real, loss_size[0]),
            "losses_mvar": (losses.imag, loss_size[1]),
            "served_mw": (np.maximum(drawn.real, 0).sum(), whole),
            "generation_mw": (np.maximum(-drawn.real, 0).sum(), 2 * whole),
            "shed_mw": (self._shed_mw(choice), 2 * sum(sizes)),
            "objective": self._cost(choice, drawn, supply.real, whole),
            "lowest_v_pu": (np.abs(v).min(), 1),
            "highest_v_pu": (np.abs(v).max(), 1),
        }
        if loadings:
            totals["highest_loading_percent"] = tuple(np.max(loadings, axis=0))
        return figures | {(key, None): each for key, each in totals.items()}

    def _shed_mw(self, choice):
        shed = 0.0
        for user in self.case.users:
            cheapest = min(user.levels, key=lambda level: level.cost, default=user)
            if cheapest.p_mw > 0:
                shed += max(cheapest.p_mw - max(nominal(user, choice).real, 0), 0)
        return shed

    def _cost(self, choice, drawn, supply_mw, whole):
        users, price = self.case.users, self.case.sources[0].cost
        terms = [_user_cost(user, choice, power) for user, power in zip(users, drawn, strict=True)]
        prices = [user.shed_cost for user in users] + [e.cost for u in users for e in u.levels]
        least = min((each for each in prices if each), default=0) or sum(
            abs(user.p_cost.linear) * user_size(user) for user in users
        )
        size = 3 * sum(map(abs, terms)) + _polynomial(price, 2 * whole) + 1e-4 * least
        return sum(terms) + _polynomial(price, supply_mw), size

    def excess(self, choice):
        """The most that any limit is passed by, as a fraction of it or of the flows at a 0."""
        case, figures, source = self.case, self.figures(choice), self.case.sources[0]
        ranges = [(("v_pu", b.id), b.v_min_pu, b.v_max_pu) for b in case.buses[1:]]
        ranges.append((("v_pu", "0"), source.v_min_pu, source.v_max_pu))
        ranges.append((("supply_mw", None), source.p_min_mw, source.p_max_mw))
        ranges.append((("supply_mvar", None), source.q_min_mvar, source.q_max_mvar))
        for line, end in itertools.product(case.lines, ("from", "to")):
            ranges.append(((f"s_{end}_mva", line.label), None, line.s_max_mva))
            ranges.append(((f"i_{end}_pu", line.label), None, line.i_max_pu))
        for user in case.users:
            if user.kind == "dispatchable":
                ranges.append((("served_p_mw", user.id), user.p_min_mw, user.p_max_mw))
                ranges.append((("served_q_mvar", user.id), user.q_min_mvar, user.q_max_mvar))
        return max(
            sign * (figures[key][0] - limit) / (abs(limit) or figures[key][1])
            for key, low, high in ranges
            for sign, limit in ((-1, low), (1, high))
            if limit is not None
        )

    def every_choice(self):
        """Of a case with only whole decisions."""
        users = self.case.users
        options = [
            {"fixed": [1], "discrete": [0, 1]}.get(u.kind, range(len(u.levels))) for u in users
        ]
        for served in itertools.product(*options):
            ids = (user.id for user in users)
            yield Choice(dict(zip(ids, served, strict=True)), {}, self.case.sources[0].v_pu)


def user_size(user):
    if user.kind == "dispatchable":
        return max(
            abs(x or 0) for x in (user.p_min_mw, user.p_max_mw, user.q_min_mvar, user.q_max_mvar)
        )
    return max(math.hypot(each.p_mw, each.q_mvar) for each in user.levels or [user])


def is_allowed(user, choice):
    served = choice.served[user.id]
    if user.kind == "box" and not 0 <= choice.q_mvar[user.id] <= user.q_mvar:
        return False
    whole = {"discrete": (0, 1), "fixed": (1,), "levels": range(len(user.levels))}
    if user.kind in whole:
        return served in whole[user.kind]
    return user.kind == "dispatchable" or user.min_share <= served <= 1
