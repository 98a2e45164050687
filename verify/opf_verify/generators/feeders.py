"""Random feeders with no limit that binds yet. With the default features they satisfy A0 to A4.

Known-failures files name cases by seed, so a feature that is not asked for must draw no number.
"""

import cmath
import math
from dataclasses import replace
from random import Random
from typing import Any

from opf_verify.case import Bus, Case, Cost, Level, Line, Source, User
from opf_verify.case.elements import RANGED_KINDS
from opf_verify.generators.features import USER_KINDS, Features, extreme_demands
from opf_verify.generators.numbers import readable
from opf_verify.generators.opf_features import load_mw, with_opf_features, worth_per_mw

# Voltage limits that no generated case comes near.
OPEN_V_MIN, OPEN_V_MAX = 0.6, 1.4
_MOST_RANGED_USERS = 2  # more make the oracle slow, and show nothing new


def random_network(random: Random, lines: int, users: int, features: Features) -> Case:
    """A feeder of that size, or with fewer users if buses may not be shared."""
    return with_opf_features(_FeederBuilder(random, features).case(lines, users), random, features)


class _FeederBuilder:
    def __init__(self, random: Random, features: Features) -> None:
        self.random, self.features = random, features
        self.base = random.choice([1.0, 10.0, 100.0, 8.0, 0.5])
        self.price = random.choice([1.0, 1.0, 20.0, 300.0]) if "shed-costs" in features else 1.0
        self.pricing = random.choice(["alike", "alike", "by size", "unrelated", "equal"])
        # A3 and A4: no demand is more than 90° from an impedance or from another demand.
        self.steepest = random.choice([50.0, 65.0, 80.0])
        self.most_leading = -80.0 if "any-angle" in features else self.steepest - 88

    def sometimes(self, feature: str, chance: float = 0.6) -> bool:
        return feature in self.features and self.random.random() < chance

    def case(self, line_count: int, user_count: int) -> Case:
        roots = 2 if line_count > 1 and "sources" in self.features else 1
        count = roots + line_count
        parent = {
            child: child - roots if self.random.random() < 0.5 else self.random.randrange(child)
            for child in range(roots, count)
        }
        users = self.users(self.places(roots, count, user_count, parent))
        lines = [
            line for child, z in self.impedances(parent, users).items()
            for line in self.lines(parent[child], child, z)
        ]  # fmt: skip
        return Case(
            base_mva=self.base,
            sources=[self.source(str(root), users) for root in range(roots)],
            buses=[self.bus(str(index)) for index in range(count)],
            lines=lines,
            users=users,
        )

    def places(self, roots: int, count: int, users: int, parent: dict[int, int]) -> list[int]:
        """The users' buses: the leaves first, so that few lines are idle."""
        leaves = [bus for bus in parent if bus not in parent.values()]
        if "shared-buses" not in self.features:
            inner = [bus for bus in parent if bus not in leaves]
            return [*leaves, *self.random.sample(inner, len(inner)), *range(roots)][:users]
        others = [
            self.random.randrange(0 if self.random.random() < 0.25 else roots, count)
            for _ in range(users)
        ]
        return [*leaves[::-1], *others][:users]

    def users(self, places: list[int]) -> list[User]:
        allowed = [kind for kind in USER_KINDS if kind in self.features]
        users: list[User] = []
        for number, bus in enumerate(places, start=1):
            ranged = sum(user.kind in RANGED_KINDS for user in users)
            unranged = [kind for kind in allowed if kind not in RANGED_KINDS]
            kinds = unranged if unranged and ranged >= _MOST_RANGED_USERS else allowed
            kind = self.random.choices(kinds, [2 if k == "discrete" else 1 for k in kinds])[0]
            user = self.user(f"u{number}", str(bus), kind)
            if users and users[-1].kind == kind and self.random.random() < 0.1:
                user = replace(users[-1], id=user.id, bus=user.bus)  # a tie
            users.append(user)
        if len(users) > 1 and "generation" in self.features:
            p_mw = readable(-self.random.uniform(0.2, 1.0) * self.base)
            q_mvar = readable(p_mw * self.random.uniform(-0.3, 0.4))
            users[0] = User(users[0].id, users[0].bus, "fixed", p_mw, q_mvar)
        return users

    def user(self, name: str, bus: str, kind: str) -> User:
        uniform = self.random.uniform
        size = self.base * 0.12 * 6 ** self.random.random()
        lowest = self.most_leading if self.random.random() < 0.4 else 10.0
        demand = cmath.rect(size, math.radians(uniform(lowest, min(self.most_leading + 88, 50))))
        if "any-angle" in self.features and self.random.random() < 0.5:
            demand = cmath.rect(size, math.radians(uniform(-80, 70)))
        p_mw, q_mvar = readable(demand.real), readable(demand.imag)
        user = User(name, bus, "discrete", p_mw, q_mvar, self.shed_cost(p_mw, size))
        exponent = self.random.choice([1, 2]) if "shed-costs" in self.features else 1
        least = readable(uniform(0.1, 0.5), 2) if self.sometimes("fixed", 0.4) else 0.0
        if kind == "continuous":
            return replace(user, kind="continuous", cost_exponent=exponent, min_share=least)
        if kind == "box":
            # Every corner of the box must keep to the angles of A3 and A4, so P stays above 0.
            p_min = readable(p_mw * uniform(0.3, 0.6))
            q_max = readable(p_min * uniform(0.2, 0.8))
            box = replace(user, kind="box", q_mvar=q_max, p_min_mw=p_min, cost_exponent=exponent)
            return replace(box, q_min_mvar=self.random.choice([None, readable(q_max / 2)]))
        if kind == "levels":
            part = Level(
                readable(p_mw / 2),
                readable(q_mvar / 3),
                readable(user.shed_cost * uniform(0, 1)),
            )
            levels = [Level(0.0, 0.0, user.shed_cost), part, Level(p_mw, q_mvar)]
            return User(name, bus, "levels", levels=tuple(self.random.sample(levels, 3)))
        return User(name, bus, "fixed", p_mw, q_mvar) if kind == "fixed" else user

    def shed_cost(self, p_mw: float, size: float) -> float:
        if "shed-costs" not in self.features:
            return p_mw
        worth = {
            "alike": p_mw * self.random.uniform(0.85, 1.15),
            "by size": size * size / (0.3 * self.base),
            "unrelated": self.base * self.random.uniform(0.05, 0.8),
            "equal": 0.3 * self.base,
        }
        return readable(self.price * worth[self.pricing])

    def source(self, bus: str, users: list[User]) -> Source:
        """At full load the marginal cost of supply is near what serving a user is worth."""
        load, worth = load_mw(users), worth_per_mw(users) or self.price
        terms = {
            "constant": worth * load * self.random.uniform(0.05, 0.5),
            "linear": worth * self.random.uniform(0.05, 0.9),
            "quadratic": worth / load * self.random.uniform(0.1, 0.9),
        }
        free = self.random.random() < 0.35
        cost: dict[str, Any] = {
            term: readable(value, 3)
            for term, value in terms.items()
            if self.sometimes(f"{term}-cost", 0.7) and (term == "constant" or not free)
        }
        angle = self.random.choice([10.0, -30.0]) if self.sometimes("shifts", 0.4) else 0.0
        v_pu = self.random.choice([1.0, 1.0, 1.02, 1.04, 0.99])
        return Source(
            bus, 1.07 if self.sometimes("any-voltage", 0.4) else v_pu, Cost(**cost), angle
        )

    def bus(self, name: str) -> Bus:
        bus = Bus(name, OPEN_V_MIN, OPEN_V_MAX)
        if not self.sometimes("shunts"):
            return bus
        return replace(
            bus,
            shunt_mw=readable(self.random.choice([0, 0.03]) * self.base),
            shunt_mvar=readable(self.random.uniform(-0.08, 0.15) * self.base, 2),
        )

    def impedances(self, parent: dict[int, int], users: list[User]) -> dict[int, complex]:
        """Scaled so that the voltage falls by up to 12% at full load, where losses matter."""
        z = {
            child: cmath.rect(
                5 ** self.random.random(), math.radians(self.random.uniform(15, self.steepest))
            )
            for child in parent
        }
        flow = dict.fromkeys([*parent, *parent.values()], 0.0)
        for user in users:
            sizes = map(abs, extreme_demands(user))
            flow[int(user.bus)] = flow.get(int(user.bus), 0.0) + max(sizes) / self.base
        for child in reversed(parent):
            flow[parent[child]] += flow[child]
        drop: dict[int, float] = {}
        for child in parent:
            drop[child] = drop.get(parent[child], 0.0) + abs(z[child]) * flow[child]
        scale = self.random.uniform(0.04, 0.12) / (max(drop.values()) or 1.0)
        return {child: each * scale for child, each in z.items()}

    def lines(self, parent: int, child: int, z: complex) -> list[Line]:
        ends = [str(parent), str(child)]
        if self.random.random() < 0.35:
            ends.reverse()
        line = Line(ends[0], ends[1], readable(z.real, 3), readable(z.imag, 3))
        if self.sometimes("zero-impedance", 0.35):
            # A pure reactance would break A3 for every leading demand.
            r_pu = self.random.choice([0.0, line.r_pu])
            x_pu = line.x_pu if not r_pu and self.sometimes("any-angle") else 0.0
            return [replace(line, r_pu=r_pu, x_pu=x_pu)]
        if self.sometimes("charging"):
            b_pu = readable(self.random.uniform(0.02, 0.15), 2)
            line = replace(line, b_pu=b_pu, g_pu=self.random.choice([0.0, 0.0, 0.02]))
        if self.sometimes("taps"):
            line = replace(line, tap=self.random.choice([0.95, 0.975, 1.025, 1.05]))
        if self.sometimes("shifts"):
            line = replace(line, shift_deg=self.random.choice([30.0, -5.0, 150.0]))
        if not self.sometimes("parallel", 0.4):
            return [line]
        second = replace(line, id=f"{line.label}b", r_pu=readable(2 * line.r_pu))
        return [replace(line, id=f"{line.label}a"), second]
