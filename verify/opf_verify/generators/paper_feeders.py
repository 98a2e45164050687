"""The parts that the public strategies are made of: a loaded feeder, then limits placed on it.

Everything is a small whole number times a power of ten, so a failing case shrinks to round ones.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Literal

from hypothesis import strategies as st

from opf_verify.case import Bus, Case, Cost, Line, Source, User
from opf_verify.case.elements import UserKind
from opf_verify.theorems.point import FlowPoint, flow_scales

Trait = Literal["leading", "continuous", "supply_cost", "voltage", "power", "current"]

# Σ|z||S| along any path stays under this at full load, far enough from voltage collapse at 1/4
# for ℓ to be half as large again.
_MOST_DROP = 0.1
# Q/P of a demand and X/R of a line. The ends of each sector are powers of two, so exact.
_SLOPES = (0, 0.5, 0.25, 1, 0.75, 2, 4, -0.25, -0.5, -1, -2, -4)


@dataclass(frozen=True)
class Sector:
    """Demands have Q/P from −lead to `lag`, and lines X/R from 0 to 1/lead, so A3 holds.

    With lag ≤ 1/lead, A4 holds as well.
    """

    lead: float
    lag: float

    def demand_slopes(self) -> st.SearchStrategy[float]:
        ends = [-self.lead, -self.lead, self.lag] if self.lead else []
        return st.sampled_from([*ends, *(t for t in _SLOPES if -self.lead <= t <= self.lag)])

    def line_slopes(self) -> st.SearchStrategy[float]:
        return st.sampled_from([t for t in _SLOPES if t >= 0 and t * self.lead <= 1])


QUADRANTS = (Sector(0, 4), Sector(0.5, 2), Sector(0.25, 4), Sector(1, 1))
WIDE_SECTORS = (Sector(1, 4), Sector(4, 4))


def rounded(value: float, digits: int, *, up: bool) -> float:
    """`value` with that many significant digits, rounded away from where it could bind."""
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.create_decimal(repr(float(value))))


def _scaled(number: float, exponent: int) -> float:
    return float(Decimal(str(number)).scaleb(exponent))


@st.composite
def feeders(
    draw: st.DrawFn,
    *,
    lines: int,
    discrete: int,
    others: Sequence[UserKind],
    sector: Sector,
    designs: int | None = None,
    having: Collection[Trait] = (),
) -> Case:
    """A feeder that carries its full load and has no limit that matters.

    With `designs`, the discrete users are copies of that many different ones.
    """
    shape = draw(st.sampled_from(["path", "tree", "star"]))
    parents = [
        draw(st.integers(0, child)) if shape == "tree" else child * (shape == "path")
        for child in range(lines)
    ]
    power, money = draw(st.sampled_from([0, -3, -6, -1])), draw(st.sampled_from([0, 0, -3, 3]))
    buses = st.sampled_from([*range(lines, 0, -1)] * 6 + [0])
    pricing = draw(st.sampled_from(["free", "free", "per MW", "wide"]))

    def user(kind: UserKind) -> User:
        return _user(draw, kind, str(draw(buses)), sector, pricing, (power, money))

    drawn = [user("discrete") for _ in range(min(designs or discrete, discrete))]
    if "leading" in having:
        drawn[0] = replace(drawn[0], q_mvar=-sector.lead * drawn[0].p_mw)
    users = [drawn[k % len(drawn)] for k in range(discrete)] + [user(kind) for kind in others]
    cost = Cost()
    if "supply_cost" in having or draw(st.sampled_from([False, True, True])):
        cost = Cost(
            _scaled(draw(st.sampled_from([0, 0, 0, 1])), money),
            _scaled(draw(st.integers(int("supply_cost" in having), 10)), money - power - 1),
            _scaled(draw(st.sampled_from([1, 0, 2, 5, 10, 20])), money - 2 * power - 2),
        )
    case = Case(
        base_mva=_scaled(1, power + draw(st.sampled_from([0, 1, 3, -1]))),
        sources=[Source("0", draw(st.sampled_from([1.0, 1.0, 1.02])), cost)],
        buses=[Bus(str(bus), v_min_pu=0.5) for bus in range(lines + 1)],
        lines=[_line(draw, parent, child + 1, sector) for child, parent in enumerate(parents)],
        users=[replace(each, id=f"u{k}") for k, each in enumerate(users)],
    )
    return _with_moderate_drop(case)


def _line(draw: st.DrawFn, parent: int, child: int, sector: Sector) -> Line:
    r = draw(st.sampled_from([1, 2, 3, 4, 5, 8, 0]))
    ends = (child, parent) if draw(st.booleans()) else (parent, child)
    return Line(str(ends[0]), str(ends[1]), r, r * draw(sector.line_slopes()))


def _user(
    draw: st.DrawFn, kind: UserKind, bus: str, sector: Sector, pricing: str, units: tuple[int, int]
) -> User:
    (power, money), size = units, draw(st.integers(1, 10))
    slope, p = draw(sector.demand_slopes()), _scaled(size, power)
    if kind == "fixed":
        return User("u", bus, kind, p, p * slope)
    price = size if pricing == "per MW" else draw(st.sampled_from([*range(1, 11), 0]))
    cost = _scaled(price, money + (draw(st.integers(-1, 6)) if pricing == "wide" else 0))
    if kind == "discrete":
        return User("u", bus, kind, p, p * slope, cost)
    least, exponent = draw(st.sampled_from([0, 0.25, 0.5])), draw(st.sampled_from([1, 2]))
    if kind == "continuous":
        return User("u", bus, kind, p, p * slope, cost, least, exponent)
    # The corners of a box are in the sector if those at its least P are.
    low, high = sorted(p * least * each + 0.0 for each in (slope, draw(sector.demand_slopes())))
    return User("u", bus, kind, p, high, cost, 0.0, exponent, p * least, low)


def _with_moderate_drop(case: Case) -> Case:
    """Impedances times the power of ten that puts the drop at 1 to 10% at most."""
    scales, drop = flow_scales(case), {case.grid.roots[0]: 0.0}
    for branch in case.grid.branches:
        drop[branch.child] = drop[branch.parent] + abs(branch.z) * scales[branch.child]
    shift = math.floor(math.log10(_MOST_DROP / (max(drop.values()) or 1)))
    lines = [
        replace(line, r_pu=_scaled(line.r_pu, shift), x_pu=_scaled(line.x_pu, shift))
        for line in case.lines
    ]
    return replace(case, lines=lines)


@st.composite
def limited(draw: st.DrawFn, case: Case, point: FlowPoint, having: Collection[Trait]) -> Case:
    """The case with voltage, power or current limits just outside `point`, of the kinds asked."""
    limits = ("power", "voltage", "current")
    kinds = {*limits} & {*having} or draw(st.sets(st.sampled_from(limits), min_size=1))
    digits = draw(st.sampled_from([2, 3, 1, 4]))
    buses, lines, v0 = list(case.buses), list(case.lines), case.sources[0].v_pu
    for branch in case.grid.branches:
        bus, line = buses[branch.child], lines[branch.circuits[0].line]
        sent, ell = point.power[bus.id], point.ell[bus.id]
        if "voltage" in kinds:
            drop = rounded(max(v0 - math.sqrt(point.v[bus.id]), 1e-6), digits, up=True)
            bus = replace(bus, v_min_pu=float(Decimal(str(v0)) - Decimal(str(drop))))
        if "power" in kinds:
            power = max(abs(sent), abs(sent - branch.z * ell)) * case.base_mva
            line = replace(line, s_max_mva=rounded(power, digits, up=True))
        if "current" in kinds:
            line = replace(line, i_max_pu=rounded(math.sqrt(ell), digits, up=True))
        buses[branch.child], lines[branch.circuits[0].line] = bus, line
    return replace(case, buses=buses, lines=lines)
