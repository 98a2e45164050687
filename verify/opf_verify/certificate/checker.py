"""Re-prove an opfcert certificate: python -I checker.py CASE.json CERTIFICATE.json

Every number is an exact decimal fraction. Sums and products are never rounded; a quotient is
enclosed between two fractions. There is no tolerance, and nothing but the standard library.
docs/certificates.md gives the format and the notation, proofs_notes/certificates.md the argument.
Powers are in MVA throughout, so impedances are divided by the base.
"""

import decimal
import hashlib
import json
import math
import struct
import sys
from collections import defaultdict, namedtuple
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

FORMAT = "opfcert-certificate/1"
MAX_BYTES, MAX_NUMBER, MAX_ITEMS, MAX_FACTOR = 2**28, 1e100, 2_000_000, 1000
MAX_STORED, MAX_WORK = 2 * 10**7, 4 * 10**9

EXACT = decimal.Context(decimal.MAX_PREC, traps=[decimal.Inexact, decimal.InvalidOperation])
DOWN = decimal.Context(40, decimal.ROUND_FLOOR, -999, 999, traps=[decimal.Overflow])
UP = decimal.Context(40, decimal.ROUND_CEILING, -999, 999, traps=[decimal.Overflow])
ZERO, ONE, INFINITY = Decimal(0), Decimal(1), Decimal("Infinity")


class CertificateRejected(Exception):
    """The certificate does not prove what it states about this case."""


@contextmanager
def exactly() -> Iterator[None]:
    """All arithmetic runs under this: an operation that would round is an error."""
    try:
        with decimal.localcontext(EXACT):
            yield
    except ArithmeticError as error:
        raise CertificateRejected("a number grows too large") from error


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise CertificateRejected(otherwise)


def number(value: Any) -> Decimal:
    """The shortest decimal that reads as the same double: as written, up to 15 digits."""
    need(type(value) in (int, float) and abs(value) <= MAX_NUMBER, "a number is bad or too large")
    return Decimal(repr(float(value)))


def whole(value: Any, start: int, stop: int) -> int:
    need(type(value) is int and start <= value < stop, "an index or a count is out of range")
    return int(value)


def items(value: Any, length: int | None = None) -> list[Any]:
    need(type(value) is list and len(value) <= MAX_ITEMS, "a list is missing or too long")
    need(length in (None, len(value)), f"a list has {len(value)} entries instead of {length}")
    return list(value)


def members(value: Any, *keys: str) -> list[Any]:
    need(type(value) is dict and value.keys() <= set(keys), f"expected only the keys {keys}")
    return [value.get(key) for key in keys]


@dataclass(slots=True)
class Range:
    """A closed interval. Each operation encloses every value that it can take."""

    low: Decimal
    high: Decimal

    def __add__(self, other: "Range") -> "Range":
        return self if other is NIL else Range(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Range") -> "Range":
        return self if other is NIL else Range(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Range") -> "Range":
        if self is NIL or other is NIL:  # most shunts and chargings are
            return NIL
        a, b, c, d = self.low, self.high, other.low, other.high
        if a >= 0 and c >= 0:
            return Range(a * c, b * d)
        corners = (a * c, a * d, b * c, b * d)
        return Range(min(corners), max(corners))

    def __truediv__(self, other: "Range") -> "Range":
        need(other.low > 0, "a division by a range that is not positive")
        low = DOWN.divide(self.low, other.high if self.low >= 0 else other.low)
        high = UP.divide(self.high, other.low if self.high >= 0 else other.high)
        return Range(low or ZERO, high or ZERO)  # a computed zero drags its exponent along

    def squared(self) -> "Range":
        least, most = max(self.low, -self.high, ZERO), max(self.high, -self.low)
        return Range(least * least, most * most)


def point(value: Any) -> Range:
    exact = value if type(value) is Decimal else number(value)
    return Range(exact, exact) if exact else NIL


NIL, UNIT, TWO = Range(ZERO, ZERO), point(1), point(2)


@dataclass(slots=True)
class Phasor:
    """A rectangle of complex numbers."""

    re: Range
    im: Range

    def __add__(self, other: "Phasor") -> "Phasor":
        return Phasor(self.re + other.re, self.im + other.im)

    def __mul__(self, other: "Phasor") -> "Phasor":
        re = self.re * other.re - self.im * other.im
        return Phasor(re, self.re * other.im + self.im * other.re)

    def times(self, factor: Range) -> "Phasor":
        return Phasor(self.re * factor, self.im * factor)

    def conjugate(self) -> "Phasor":
        return Phasor(self.re, NIL - self.im)

    def dot(self, other: "Phasor") -> Range:
        return self.re * other.re + self.im * other.im

    def squared(self) -> Range:
        return self.re.squared() + self.im.squared()

    def inverse(self) -> "Phasor":
        return self.conjugate().times(UNIT / self.squared())


def phasor(re: Any, im: Any) -> Phasor:
    return Phasor(point(re), point(im))


ORIGIN = phasor(0, 0)

# The keys of each table of a case, with their defaults. `str` and `float` mark required keys.
# fmt: off
TABLES: dict[str, dict[str, Any]] = {
    "sources": {"bus": str, "v_pu": 1, "angle_deg": 0},
    "cost": {"constant": 0, "linear": 0, "quadratic": 0},
    "buses": {"id": str, "v_min_pu": 0.95, "v_max_pu": 1.05, "shunt_mw": 0, "shunt_mvar": 0},
    "lines": {"from": str, "to": str, "id": "", "r_pu": float, "x_pu": float, "b_pu": 0, "g_pu": 0,
              "tap": 1, "shift_deg": 0, "s_max_mva": None, "i_max_pu": None, "i_max_to_pu": None},
    "users": {"id": str, "bus": str, "kind": "discrete", "p_mw": 0, "q_mvar": 0, "shed_cost": 0,
              "min_share": 0, "cost_exponent": 1, "p_min_mw": 0, "q_min_mvar": None},
    "levels": {"p_mw": float, "q_mvar": 0, "cost": 0},
}
OTHER_KEYS = {"sources": {"cost"}, "buses": {"name", "base_kv", "xy"}, "users": {"name", "levels"}}
NOT_NEGATIVE = {"v_pu", "quadratic", "v_min_pu", "v_max_pu", "tap", "s_max_mva", "i_max_pu",
                "i_max_to_pu", "shed_cost", "min_share", "p_min_mw", "cost"}
NOT_TAKEN = {  # the keys that each kind of user must leave at their defaults
    "discrete": ("min_share", "cost_exponent", "p_min_mw", "q_min_mvar"),
    "fixed": ("min_share", "cost_exponent", "p_min_mw", "q_min_mvar"),
    "continuous": ("p_min_mw", "q_min_mvar"),
    "box": ("min_share",),
    "levels": tuple(TABLES["users"])[3:],
}
# fmt: on
ROW: dict[str, Any] = {name: namedtuple(name, keys, rename=True) for name, keys in TABLES.items()}


def read_table(name: str, rows: Any, digest: Any) -> list[Any]:
    """A table with its defaults filled in. Its content is added to the digest, column by column."""
    known = TABLES[name].keys() | OTHER_KEYS.get(name, set())
    need(all(type(row) is dict for row in items(rows)), f"{name}: a row is not an object")
    need(known >= set().union(*rows), f"{name}: a key is not one of {sorted(known)}")
    columns = []
    for key, default in TABLES[name].items():
        column = [default if (value := row.get(key)) is None else value for row in rows]
        if default is str or type(default) is str:
            need(set(map(type, column)) <= {str}, f"{name}: {key} must be a string")
            digest.update("".join([text + "\0" for text in column]).encode(errors="replace"))
        else:
            given = [value for value in column if value is not None]
            need(set(map(type, given)) <= {int, float}, f"{name}: {key} must be a number")
            need(all(abs(value) <= MAX_NUMBER for value in set(given)), f"{name}: {key} is huge")
            need(key not in NOT_NEGATIVE or min(given, default=0) >= 0, f"{name}: {key} < 0")
            doubles = [math.inf if value is None else value + 0.0 for value in column]
            digest.update(struct.pack(f">{len(rows)}d", *doubles))
        columns.append(column)
    return list(map(ROW[name]._make, zip(*columns, strict=True)))


class Branch(NamedTuple):
    """near·v[parent] = far·v[child] + 2·z·R + |z|²·ℓ, where R arrives and ℓ = |R|²/(far·v)."""

    parent: int
    child: int
    z: Phasor
    near: Range
    far: Range


class Rating(NamedTuple):
    """T = share·(R + z·ℓ) + charging·v[bus] has |T|² ≤ limit, or ≤ limit·v[bus] for a current."""

    child: int
    bus: int
    share: Phasor
    z: Phasor
    charging: Phasor
    limit: Range
    is_current: bool


class Feeder:
    """The constraints of a case document."""

    def __init__(self, case: Any) -> None:
        keys = ("format", "base_mva", "sources", "buses", "lines", "users", "name", "notes")
        keys += ("problem", "units", "reading", "cut_off", "cut_off_is_shed")
        version, base, sources, buses, lines, users, *_ = members(case, *keys)
        need(version in ("opfcert-case/1", "opfcert-case/2") and number(base) > 0, "not a case")
        self.base, digest = point(base), hashlib.sha256(struct.pack(">d", base))
        self.sources = read_table("sources", sources, digest)
        self.costs = read_table("cost", [row.get("cost", {}) for row in sources], digest)
        self.buses = read_table("buses", buses, digest)
        self.lines = read_table("lines", lines, digest)
        self.users = read_table("users", users or [], digest)
        listed = [(k, row["levels"]) for k, row in enumerate(users or []) if row.get("levels")]
        self.levels = {k: read_table("levels", rows, digest) for k, rows in listed}
        digest.update(b"".join(struct.pack(">d", len(rows)) for _, rows in listed))
        self.digest = digest.hexdigest()
        self.most_sweeps = min(500, 5_000_000 // (len(buses) + 1))
        self.index = {bus.id: j for j, bus in enumerate(self.buses)}
        named = {row.bus for row in self.sources + self.users}.union(*(r[:2] for r in self.lines))
        need(len(self.index) == len(buses) and named <= self.index.keys(), "a bus id is at fault")
        self._check_users()
        self.roots = [self.index[source.bus] for source in self.sources]
        self.limits = [Range(number(b.v_min_pu), number(b.v_max_pu)).squared() for b in self.buses]
        for root, source in zip(self.roots, self.sources, strict=True):
            self.limits[root] = point(source.v_pu).squared()
        need(all(v.low <= v.high > 0 for v in self.limits), "a voltage range is empty")
        self.shunt = [phasor(bus.shunt_mw, -bus.shunt_mvar) for bus in self.buses]
        self.ratings: dict[tuple[int, ...], Rating] = {}  # by line, end, and whether a current
        self.branches = [self._branch(*each) for each in self._walk()]
        self.most_ell = {branch.child: self.ohm_bound(branch) for branch in self.branches}

    def _check_users(self) -> None:
        need(len({user.id for user in self.users}) == len(self.users), "two users share an id")
        for k, user in enumerate(self.users):
            fits = user.kind in NOT_TAKEN and (user.kind == "levels") == (k in self.levels)
            for key in NOT_TAKEN.get(user.kind, ()):
                fits &= getattr(user, key) == TABLES["users"][key]
            fits &= user.cost_exponent in (1, 2) and user.min_share <= 1
            if not fits or (user.kind == "box" and not user.p_min_mw <= user.p_mw > 0):
                raise CertificateRejected(f"the keys of user {user.id!a} do not fit its kind")

    def _walk(self) -> Iterator[tuple[int, int, list[int]]]:
        """Each parent, its child and the lines between them, outwards from the sources."""
        joined: list[dict[int, list[int]]] = [defaultdict(list) for _ in self.buses]
        for position, line in enumerate(self.lines):
            start, end = self.index[line[0]], self.index[line[1]]
            joined[start][end].append(position)
            joined[end][start].append(position)
        order, seen = list(self.roots), set(self.roots)
        for parent in order:
            for child, lines in joined[parent].items():
                need(child not in seen, "the network has a loop")
                del joined[child][parent]
                seen.add(child)
                order.append(child)
                yield parent, child, lines
        need(len(order) == len(seen) == len(self.buses), "an island, or two sources at a bus")

    def _branch(self, parent: int, child: int, positions: list[int]) -> Branch:
        lines = [self.lines[position] for position in positions]
        ahead = [self.index[line[0]] == parent for line in lines]
        ratios = {
            (line.tap, 1, line.shift_deg) if forward else (1, line.tap, -line.shift_deg)
            for line, forward in zip(lines, ahead, strict=True)
        }
        need(len(ratios) == 1, "parallel lines differ in tap or shift")
        near, far = (UNIT / point(tap).squared() for tap in ratios.pop()[:2])
        own = [Phasor(point(n.r_pu) / self.base, point(n.x_pu) / self.base) for n in lines]
        z, shares = own[0], [Phasor(UNIT, NIL)]
        if len(lines) > 1:
            z = sum((each.inverse() for each in own), ORIGIN).inverse()
            shares = [(z * each.inverse()).conjugate() for each in own]
        for position, line, forward, share in zip(positions, lines, ahead, shares, strict=True):
            half = phasor(line.g_pu, -line.b_pu).times(self.base / TWO)
            ends = [(parent, share, z, near), (child, share.times(NIL - UNIT), ORIGIN, far)]
            for end, (bus, part, series, scale) in enumerate(ends if forward else ends[::-1]):
                charging = half.times(scale)
                self.shunt[bus] += charging
                i_max = line.i_max_to_pu if end and line.i_max_to_pu is not None else line.i_max_pu
                for is_current, limit in ((False, line.s_max_mva), (True, i_max)):
                    if limit is not None:
                        most = (point(limit) * (self.base if is_current else UNIT)).squared()
                        rating = Rating(child, bus, part, series, charging, most, is_current)
                        self.ratings[position, end, is_current] = rating
        return Branch(parent, child, z, near, far)

    def ohm_bound(self, branch: Branch) -> Decimal:
        """Ohm's law, |z|·|I| ≤ |V_near| + |V_far|. Without an impedance ℓ enters no equation."""
        w = branch.near * self.limits[branch.parent] + branch.far * self.limits[branch.child]
        return (TWO * w / branch.z.squared()).high if branch.z != ORIGIN else ZERO

    def sweep(self, demand: list[Phasor], v: list[Range]) -> "Sweep":
        """Enclose the flows, and the voltage drops that follow, for all voltages within `v`."""
        drawn = [load + y.times(box) for load, y, box in zip(demand, self.shunt, v, strict=True)]
        ell, drop = [NIL] * len(v), [NIL] * len(v)
        for branch in reversed(self.branches):
            j, z = branch.child, branch.z
            power, w = drawn[j].squared(), branch.far * v[j]
            found = power / w if w.low > 0 else Range((power / point(w.high)).low, INFINITY)
            ell[j] = Range(min(found.low, self.most_ell[j]), min(found.high, self.most_ell[j]))
            drawn[branch.parent] += drawn[j] + z.times(ell[j])
            drop[j] = TWO * z.dot(drawn[j]) + z.squared() * ell[j]
        return Sweep(drawn, ell, drop)

    def overloads(self, flows: "Sweep", v: list[Range]) -> Iterator[Range]:
        """For each rating, a range of values that are positive just where it is broken."""
        for child, bus, share, z, charging, limit, is_current in self.ratings.values():
            power = share * (flows.drawn[child] + z.times(flows.ell[child]))
            allowed = limit * v[bus] if is_current else limit
            yield (power + charging.times(v[bus])).squared() - allowed

    def supply_cost(self, flows: "Sweep") -> Range:
        total = NIL
        for root, (constant, linear, quadratic) in zip(self.roots, self.costs, strict=True):
            supply = flows.drawn[root].re
            total += point(constant) + point(linear) * supply + point(quadratic) * supply.squared()
        return total

    def image(self, flows: "Sweep") -> list[Range]:
        """The voltages that the drops lead to, outwards from the sources."""
        v = list(self.limits)
        for parent, child, _, near, far in self.branches:
            v[child] = (near * v[parent] - flows.drop[child]) / far
        return v

    def most_supply_cost(self, demand: list[Phasor], box: list[Range]) -> Decimal:
        """Prove that an AC solution within all limits lies in `box`, and bound its cost."""
        need(all(0 < each.low <= each.high for each in box), "the box is empty or not positive")
        flows = self.sweep(demand, box)
        capped = (flows.ell[j].high == most > 0 for j, most in self.most_ell.items())
        need(not any(capped), "a current is past what the voltage limits allow")
        v = self.image(flows)
        for inner, outer, limit in zip(v, box, self.limits, strict=True):
            need(outer.low <= inner.low and inner.high <= outer.high, "the sweep leaves the box")
            need(limit.low <= inner.low and inner.high <= limit.high, "a voltage limit is not kept")
        need(all(each.high <= 0 for each in self.overloads(flows, v)), "a rating is not kept")
        return self.supply_cost(flows).high

    def least_supply_costs(self, demand: list[Phasor]) -> Iterator[Decimal]:
        """Ever better bounds over the AC solutions within limits; infinite once there is none."""
        v = list(self.limits)
        while all(each.low <= each.high > 0 for each in v):
            flows = self.sweep(demand, v)
            if any(each.low > 0 for each in self.overloads(flows, v)):
                break
            yield self.supply_cost(flows).low
            for parent, j, _, near, far in self.branches:
                new = (near * v[parent] - flows.drop[j]) / far
                v[j] = Range(max(v[j].low, new.low), min(v[j].high, new.high))
                if v[j].low > v[j].high:
                    break
        yield INFINITY

    def reaches(self, demand: list[Phasor], sweeps: Any, cost: Decimal) -> bool:
        rounds = range(whole(sweeps, 1, self.most_sweeps + 1))
        bounds = zip(rounds, self.least_supply_costs(demand), strict=False)
        return any(bound >= cost for _, bound in bounds)

    def follow(self, decisions: Any) -> tuple[list[Phasor], Decimal] | None:
        """Each bus's demand and the users' cost; None if some user cannot take its decision."""
        p, q, total = [ZERO] * len(self.buses), [ZERO] * len(self.buses), ZERO
        allowed = True
        for k, decision in enumerate(items(decisions, len(self.users))):
            if (taken := self._taken(k, self.users[k], decision)) is None:
                allowed = False
                continue
            bus = self.index[self.users[k].bus]
            p[bus], q[bus], total = p[bus] + taken[0], q[bus] + taken[1], total + taken[2]
        return (list(map(phasor, p, q)), total) if allowed else None

    def _taken(self, k: int, user: Any, decision: Any) -> tuple[Decimal, ...] | None:
        if user.kind == "box":
            p, q = map(number, items(decision, 2))
            shed = (UNIT - point(p) / point(user.p_mw)).high
            within = number(user.p_min_mw) <= p <= number(user.p_mw)
            within &= least_q(user) <= q <= number(user.q_mvar)
            return (p, q, number(user.shed_cost) * shed**user.cost_exponent) if within else None
        share = number(decision)
        if user.kind == "levels":
            listed = decision in range(len(self.levels[k]))
            return tuple(map(number, self.levels[k][int(share)])) if listed else None
        if share == 1:
            return number(user.p_mw), number(user.q_mvar), ZERO
        if share == 0 and user.kind == "discrete":
            return ZERO, ZERO, number(user.shed_cost)
        if user.kind != "continuous" or not number(user.min_share) <= share <= 1:
            return None
        cost = number(user.shed_cost) * (1 - share) ** int(user.cost_exponent)
        return number(user.p_mw) * share, number(user.q_mvar) * share, cost


class Sweep(NamedTuple):
    drawn: list[Phasor]
    ell: list[Range]
    drop: list[Range]


def least_q(user: Any) -> Decimal:
    return number(min(0, user.q_mvar) if user.q_min_mvar is None else user.q_min_mvar)


class Cut(NamedTuple):
    """Within limits, weight·(supply cost) ≥ constant + Σ p[j]·P_j + q[j]·Q_j over bus demands."""

    weight: Decimal
    constant: Decimal
    p: list[Decimal]
    q: list[Decimal]


class Variable(NamedTuple):
    """A t that takes t·(p + iq) off the demand of a bus, at a cost of cost·t^exponent."""

    bus: int
    p: Decimal
    q: Decimal
    cost: Decimal
    exponent: int
    binary: bool


@dataclass
class Region:
    """The plans left at a node. `p`, `q` and `cost` are what they come to with each free t at 0."""

    free: dict[int, tuple[Decimal, Decimal]]
    ones: set[int]
    p: list[Decimal]
    q: list[Decimal]
    cost: Decimal
    counts: dict[int, tuple[int, int]]  # the range of each sum that a split has narrowed

    def copy(self) -> "Region":
        return Region(*map(copy, vars(self).values()))


class Choices:
    """The users' choices as variables, and the proof that none costs less than a bound."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder, count = feeder, len(feeder.buses)
        self.variables: list[Variable] = []
        self.sums: list[tuple[dict[int, int], tuple[int, int]]] = []  # terms, and their range
        self.cuts: list[Cut] = []
        self.all = Region({}, set(), [ZERO] * count, [ZERO] * count, ZERO, {})
        for k, user in enumerate(feeder.users):
            for most, *fields in self._choices_of(k, user, feeder.index[user.bus]):
                self.all.free[len(self.variables)] = ZERO, most
                self.variables.append(Variable(*fields))
        self.span = self.demand(self.all)
        self.most_ell = self._current_bounds()

    def _choices_of(self, k: int, user: Any, bus: int) -> list[tuple[Any, ...]]:
        """The upper end and the fields of each of a user's variables."""
        if user.kind == "levels":
            start, levels = len(self.variables), self.feeder.levels[k]
            self.sums.append((dict.fromkeys(range(start, start + len(levels)), 1), (1, 1)))
            return [(ONE, bus, -number(p), -number(q), number(c), 1, True) for p, q, c in levels]
        p, q, cost = number(user.p_mw), number(user.q_mvar), number(user.shed_cost)
        self.all.p[bus] += p
        self.all.q[bus] += q
        if user.kind == "continuous":
            return [(1 - number(user.min_share), bus, p, q, cost, int(user.cost_exponent), False)]
        if user.kind == "box":
            most = 1 - DOWN.divide(number(user.p_min_mw), p)
            active = (most, bus, p, ZERO, cost, int(user.cost_exponent), False)
            return [active, (ONE, bus, ZERO, q - least_q(user), ZERO, 1, False)]
        return [(ONE, bus, p, q, cost, 1, True)] if user.kind == "discrete" else []

    def demand(self, region: Region) -> list[Phasor]:
        """The range of each bus's demand."""
        ends = [[p, p, q, q] for p, q in zip(region.p, region.q, strict=True)]
        for k, (low, high) in region.free.items():
            bus, p, q = self.variables[k][:3]
            for place, step in ((0, p), (2, q)):
                ends[bus][place + (step < 0)] -= step * high
                ends[bus][place + (step >= 0)] -= step * low
        return [Phasor(Range(*each[:2]), Range(*each[2:])) for each in ends]

    def least_shed_cost(self, region: Region) -> Decimal:
        lows = ((self.variables[k], low) for k, (low, _) in region.free.items())
        return region.cost + sum(each.cost * low**each.exponent for each, low in lows)

    def _current_bounds(self) -> dict[int, Decimal]:
        """Bound each ℓ by Ohm's law, by its ratings, and by Kirchhoff's current law."""
        feeder, most = self.feeder, dict(self.feeder.most_ell)
        fed_by = {branch.child: branch for branch in feeder.branches}
        rated = dict.fromkeys(fed_by, INFINITY)
        for j, bus, share, _, charging, limit, is_current in feeder.ratings.values():
            v, scale = feeder.limits[bus], fed_by[j].far if bus == j else fed_by[j].near
            series = most_current(limit, UNIT if is_current else v, charging, v)
            rated[j] = min(rated[j], UP.divide(series**2, (share.squared() * scale).low))
        loads = zip(self.span, feeder.shunt, feeder.limits, strict=True)
        current = [most_current(load.squared(), v, y, v) for load, y, v in loads]
        for i, j, _, near, far in reversed(feeder.branches):
            ell = min(rated[j], UP.divide(current[j] ** 2, far.low))
            most[j] = min(most[j], ell)
            current[i] += root(ell * near.high)
        return most

    def add_cut(self, multipliers: Any) -> None:
        """Add up the network's equations and tangents, and bound what is left of each v and ℓ."""
        feeder, count = self.feeder, len(self.span)
        supply, branches, ratings = members(multipliers, "supply", "branches", "ratings")
        price, on_ell, on_v, total = [ORIGIN] * count, [NIL] * count, [NIL] * count, NIL
        tangents = [] if supply is None else items(supply, len(feeder.roots))
        for j, cost, p0 in zip(feeder.roots, feeder.costs, map(point, tangents), strict=False):
            price[j] = Phasor(point(cost.linear) + TWO * point(cost.quadratic) * p0, NIL)
            total += point(cost.constant) - point(cost.quadratic) * p0.squared()
        for entry in items(ratings):
            key = tuple(whole(each, 0, MAX_ITEMS) for each in items(entry, 6)[:3])
            need(key in feeder.ratings, "a multiplier is for a rating that the case lacks")
            j, bus, share, z, charging, limit, is_current = feeder.ratings[key]
            weight, at = point(not_negative(entry[3])), phasor(*entry[4:])
            slope = at.times(TWO * weight)
            price[j] += slope * share.conjugate()
            on_ell[j] += slope.dot(share * z)
            on_v[bus] += slope.dot(charging) - (weight * at.squared() if is_current else NIL)
            total -= weight * (limit if is_current else limit + at.squared())
        given = {whole(items(entry, 5)[0], 0, count): entry[1:] for entry in items(branches)}
        need(given.keys().isdisjoint(feeder.roots), "a multiplier is for a branch to a source")
        for i, j, z, near, far in feeder.branches:
            mu, weight, at = NIL, NIL, ORIGIN
            if j in given:
                mu, weight = point(given[j][0]), point(not_negative(given[j][1]))
                at = phasor(*given[j][2:])
                price[j] += z.times(TWO * mu) + at.times(TWO * weight)
                on_v[i] -= mu * near
                on_v[j] += (mu - weight * at.squared()) * far
            price[j] += price[i]
            left = on_ell[j] + price[i].dot(z) + mu * z.squared() - weight
            need(z != ORIGIN or weight == NIL, "a line without impedance has a cone multiplier")
            total += left * Range(ZERO, self.most_ell[j])
        p, q = [DOWN.plus(each.re.low) for each in price], [DOWN.plus(e.im.low) for e in price]
        for j, exact in enumerate(price):
            total += (on_v[j] + exact.dot(feeder.shunt[j])) * feeder.limits[j]
            total += (exact + phasor(-p[j], -q[j])).dot(self.span[j])
        self.cuts.append(Cut(ZERO if supply is None else ONE, DOWN.plus(total.low), p, q))

    def add_sum(self, entry: Any) -> None:
        """A whole-number combination of binary variables."""
        terms = {}
        for k, factor in (items(term, 2) for term in items(entry)):
            need(self.variables[whole(k, 0, len(self.variables))].binary, "a sum is not whole")
            terms[k] = whole(factor, -MAX_FACTOR, MAX_FACTOR + 1)
        ends = sum(min(a, 0) for a in terms.values()), sum(max(a, 0) for a in terms.values())
        self.sums.append((terms, ends))

    def fix(self, region: Region, k: int, value: int) -> None:
        del region.free[k]
        if value:
            bus, p, q, cost = self.variables[k][:4]
            region.ones.add(k)
            region.p[bus] -= p
            region.q[bus] -= q
            region.cost += cost

    def _combine(self, region: Region, cuts: Any, sums: Any) -> tuple[Cut, dict[int, Decimal]]:
        """The weighted sum of cuts and of bounds on sums; the latter leave a slope on each t."""
        weight, total, p = ZERO, ZERO, [ZERO] * len(self.span)
        q, slopes = p, defaultdict[int, Decimal](Decimal)
        for index, given in (items(pair, 2) for pair in items(cuts)):
            cut, y = self.cuts[whole(index, 0, len(self.cuts))], not_negative(given)
            weight, total = weight + y * cut.weight, total + y * cut.constant
            p = [a + y * b for a, b in zip(p, cut.p, strict=True)]
            q = [a + y * b for a, b in zip(q, cut.q, strict=True)]
        for index, given in (items(pair, 2) for pair in items(sums)):
            (terms, ends), y = self.sums[whole(index, 0, len(self.sums))], number(given)
            low, high = region.counts.get(index, ends)
            fixed = sum(terms[k] for k in terms.keys() & region.ones)
            total += y * (fixed - (high if y > 0 else low))
            for k in terms.keys() & region.free.keys():
                slopes[k] += y * terms[k]
        return Cut(weight, total, p, q), slopes

    def prices_out(self, region: Region, cuts: Any, sums: Any, bound: Decimal) -> bool:
        """Whether no plan here costs less than `bound`. If one may, fix the t that it must have."""
        (weight, total, p, q), slopes = self._combine(region, cuts, sums)
        need(not weight or bound < INFINITY, "a cut on the cost cannot prove infeasibility")
        total += weight * (region.cost - bound) if weight else ZERO
        total += sum(a * b for a, b in zip(p + q, region.p + region.q, strict=True))
        reduced = {}
        for k, (low, high) in region.free.items():
            bus, dp, dq, cost, exponent, binary = self.variables[k]
            slope, cost = slopes.get(k, ZERO) - p[bus] * dp - q[bus] * dq, weight * cost
            if binary:
                reduced[k] = slope + cost
            elif exponent == 2 and 2 * cost * low < -slope < 2 * cost * high:
                total -= UP.divide(slope * slope, 4 * cost)
            else:
                total += min(slope * t + cost * t**exponent for t in (low, high))
        total += sum(each for each in reduced.values() if each < 0)
        if total > 0 or (total == 0 and weight > 0):
            return True
        for k in [k for k, each in reduced.items() if total + abs(each) > 0]:
            self.fix(region, k, reduced[k] < 0)
        return False

    def halves(self, region: Region, split: Any) -> list[Region | None]:
        """The plans with a variable or a sum at most `at`, and the rest. None has no plan."""
        (variable, index, at), other = members(split, "variable", "sum", "at"), region.copy()
        need(variable is None or index is None, "a split is on both a variable and a sum")
        if index is not None:
            ends = self.sums[whole(index, 0, len(self.sums))][1]
            fewest, most = region.counts.get(index, ends)
            region.counts[index] = fewest, min(most, whole(at, -(2**53), 2**53))
            other.counts[index] = max(fewest, at + 1), most
        elif not self.variables[whole(variable, 0, len(self.variables))].binary:
            low, high = region.free[variable]
            need(low <= number(at) <= high, "a split is outside the range of its variable")
            region.free[variable], other.free[variable] = (low, number(at)), (number(at), high)
        else:
            need(number(at) == 0, "a binary variable is split elsewhere than at 0")
            if variable not in region.free:
                return [None, region] if variable in region.ones else [region, None]
            self.fix(region, variable, 0)
            self.fix(other, variable, 1)
        return [region, other]

    def prove(self, nodes: list[Any], bound: Decimal) -> None:
        """Walk the tree from node 0, until every plan is shown to cost `bound` or more."""
        stack, unused = [(0, self.all.copy())], set(range(len(nodes)))
        while stack:
            index, region = stack.pop()
            need(whole(index, 0, len(nodes)) in unused, f"node {index} is on two branches")
            stored = len(stack) * (len(region.free) + len(region.p))
            need(stored <= MAX_STORED, "the tree is too deep")
            unused.remove(index)
            keys = ("cuts", "sums", "sweeps", "split", "children")
            cuts, sums, sweeps, split, children = members(nodes[index], *keys)
            if (cuts or sums) and self.prices_out(region, cuts or [], sums or [], bound):
                continue
            if sweeps is not None:
                lacking = bound - self.least_shed_cost(region)
                if self.feeder.reaches(self.demand(region), sweeps, lacking):
                    continue
            need(children, f"node {index} does not reach the bound")
            parts = [region] if split is None else self.halves(region, split)
            pairs = zip(items(children, len(parts)), parts, strict=True)
            stack += [(child, part) for child, part in pairs if part is not None]


def not_negative(value: Any) -> Decimal:
    need(number(value) >= 0, "a multiplier is outside its cone")
    return number(value)


def root(value: Decimal) -> Decimal:
    """More than the square root: `sqrt` gives the nearest, so the next one up is beyond it."""
    return UP.next_plus(UP.sqrt(value)) if 0 < value < INFINITY else value


def most_current(power: Range, per: Range, y: Phasor, v: Range) -> Decimal:
    """The most that √(power/per) + |y|·√v can be."""
    return (root((power / per).high) if per.low else INFINITY) + root((y.squared() * v).high)


class ProvedPlan(NamedTuple):
    """The plan is feasible at a cost of at most `upper`, or infeasible if that is None."""

    label: str
    decisions: dict[str, Any]
    upper: Fraction | None


@dataclass(frozen=True)
class Proved:
    """What a certificate has proved: lower ≤ optimum ≤ upper, where those are not None."""

    lower: Fraction | None
    case_infeasible: bool
    plans: tuple[ProvedPlan, ...]

    @property
    def upper(self) -> Fraction | None:
        return min((plan.upper for plan in self.plans if plan.upper is not None), default=None)

    @property
    def plan_infeasible(self) -> bool:
        return any(plan.upper is None for plan in self.plans)

    def text(self) -> str:
        lines = ["Proved:"]
        for label, decisions, upper in self.plans:
            fate = "infeasible" if upper is None else f"feasible and costs at most {float(upper)}"
            other = [f"{name!a}: {each}" for name, each in decisions.items() if each != 1]
            more = f" and {len(other) - 20} more" * (len(other) > 20)
            lines.append(f"  The plan {label!a} is {fate}.")
            lines.append(f"    Decisions other than 1: {', '.join(other[:20]) or 'none'}{more}")
        if self.lower is not None:
            lines.append(f"  No feasible plan costs less than {float(self.lower)}.")
        return "\n".join(lines + ["  The case has no feasible plan."] * self.case_infeasible)


def check_plan(feeder: Feeder, entry: Any) -> ProvedPlan:
    keys = ("label", "decisions", "cost_at_most", "box", "sweeps")
    label, decisions, most, box, sweeps = members(entry, *keys)
    need(type(label) is str and len(label) <= 100, "a plan has no label, or a long one")
    followed = feeder.follow(decisions)
    named = {user.id: each for user, each in zip(feeder.users, decisions, strict=True)}
    if most is None and box is None:
        shown = followed is None or feeder.reaches(followed[0], sweeps, INFINITY)
        need(shown, f"the plan {label!a} is not shown to be infeasible")
        return ProvedPlan(label, named, None)
    if followed is None or sweeps is not None:
        raise CertificateRejected(f"the plan {label!a} is not one that the users can take")
    ranges = [Range(*map(number, items(pair, 2))) for pair in items(box, len(feeder.buses))]
    cost = followed[1] + feeder.most_supply_cost(followed[0], ranges)
    need(cost <= number(most), f"the plan {label!a} may cost more than is stated")
    return ProvedPlan(label, named, Fraction(number(most)))


def check_bound(feeder: Feeder, entry: Any) -> Decimal:
    stated, *lists = members(entry, "cost_at_least", "cuts", "sums", "nodes")
    bound = INFINITY if stated == "infinity" else number(stated)
    cuts, sums, nodes = map(items, lists)
    size = len(feeder.buses) + len(feeder.users)
    need(len(cuts) * len(feeder.buses) <= MAX_STORED, "there are too many cuts")
    need(len(nodes) * size <= MAX_WORK, "the tree is too large")
    choices = Choices(feeder)
    for cut in cuts:
        choices.add_cut(cut)
    for each in sums:
        choices.add_sum(each)
    choices.prove(nodes, bound)
    return bound


def check(case: Any, certificate: Any) -> Proved:
    """What `certificate` proves about `case`, both as parsed JSON; or CertificateRejected."""
    version, digest, plans, bound = members(certificate, "format", "case_sha256", "plans", "bound")
    need(version == FORMAT, f"the format is not {FORMAT}")
    need(len(items(plans)) <= 10, "there are more than 10 plans")
    need(plans or bound is not None, "it states nothing")
    with exactly():
        feeder = Feeder(case)
        need(digest == feeder.digest, "it was made for another case, or for other limits")
        proved = tuple(check_plan(feeder, entry) for entry in plans)
        lower = None if bound is None else check_bound(feeder, bound)
    finite = None if lower is None or lower == INFINITY else Fraction(lower)
    return Proved(finite, lower == INFINITY, proved)


def load(path: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        need(len(dict(pairs)) == len(pairs), "a key stands twice in one object")
        return dict(pairs)

    with open(path, "rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    need(len(content) <= MAX_BYTES, "the file is too large")
    return json.loads(content, object_pairs_hook=unique)


def main(arguments: list[str]) -> int:
    """Exit with 0 if every statement is proved, 1 if not, and 2 if an input cannot be read."""
    try:
        need(len(arguments) == 2, "give a native case and a certificate")
        case, certificate = map(load, arguments)
        need(type(certificate) is dict and certificate.get("format") == FORMAT, f"no {FORMAT}")
        with exactly():
            Feeder(case)
    except (CertificateRejected, OSError, ValueError, RecursionError) as error:
        print(f"Cannot read {arguments!a}: {error}", file=sys.stderr)
        return 2
    try:
        print(check(case, certificate).text())
    except CertificateRejected as error:
        print(f"Rejected: {error}.")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
