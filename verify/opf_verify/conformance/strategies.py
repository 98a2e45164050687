"""Hypothesis strategies for cases in the paper's model.

They meet the assumptions by construction and filter nothing out. Limits are placed at the flows
of a part load, so they bind. Scales run from watts to megawatts.

`having` names traits that every case must have: "leading" (φ > 0), "continuous" (such a user),
"supply_cost", and the kinds of limit to place, "voltage", "power" or "current". The others vary.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import get_args

import numpy as np
from hypothesis import strategies as st

from opf_verify.case import Case, Cost, Plan, User
from opf_verify.case.elements import UserKind
from opf_verify.errors import InputError, shown, suggestion
from opf_verify.generators.paper_feeders import (
    QUADRANTS,
    WIDE_SECTORS,
    Sector,
    Trait,
    feeders,
    limited,
)
from opf_verify.theorems.point import FlowPoint

__all__ = [
    "crowded_cases",
    "paper_cases",
    "ratio_problems",
    "relaxed_points",
    "tight_ratio_problems",
]

_OTHER_USERS: tuple[tuple[UserKind, ...], ...] = (
    (),
    ("continuous",),
    ("box",),
    ("fixed",),
    (),
    ("continuous", "box"),
    ("continuous", "fixed"),
)
_SWEEPS = 100


@st.composite
def paper_cases(
    draw: st.DrawFn,
    *,
    max_lines: int = 4,
    max_users: int = 6,
    enumerable: bool = False,
    having: Collection[Trait] = (),
) -> Case:
    """Cases that meet A0 to A4, with up to `max_users` discrete users and two of other kinds.

    Some are infeasible and some carry their full load. If `enumerable`, the other users are
    fixed ones, so that `enumerated_optimum` applies.
    """
    lines, discrete = draw(st.integers(1, max_lines)), draw(st.integers(1, max_users))
    tenths = st.integers(1, 10)
    return _case(draw, lines, discrete, tenths, having, enumerable=enumerable)


@st.composite
def ratio_problems(draw: st.DrawFn, *, having: Collection[Trait] = ()) -> tuple[Case, float]:
    """A case that meets A0 to A4, and an ε so large that guessing cannot reach most optima.

    There are more than ⌈4m/ε⌉ users and most must be shed, so the ratio rests on the rounding.
    """
    sizes = [(1, 4.0), (2, 4.0), (1, 2.0), (2, 4.0), (1, 3.0), (2, 3.0), (1, 1.0), (2, 2.0)]
    lines, epsilon = draw(st.sampled_from(sizes))
    guessed = math.ceil(4 * lines / epsilon)
    discrete = draw(st.integers(guessed + 2, {1: 10, 2: 7}.get(guessed, 6)))
    tenths = st.sampled_from([2, 3, 1, 4, 2, 5, 3, 7, 10])
    return _case(draw, lines, discrete, tenths, having), epsilon


@st.composite
def tight_ratio_problems(draw: st.DrawFn, *, having: Collection[Trait] = ()) -> tuple[Case, float]:
    """A feasible case that meets A0 to A4 with 6 to 25 discrete users, and an ε from 0.01 to 0.3.

    Most of the load fits and supply is cheap, so one user shed needlessly often breaks the ratio.
    """
    lines, discrete = draw(st.integers(1, 3)), draw(st.sampled_from([*range(6, 16), 18, 21, 25]))
    case = _case(draw, lines, discrete, st.sampled_from([7, 8, 6, 5]), having, feasible=True)
    (source,) = case.sources
    cost = Cost(0.0, source.cost.linear / 10, source.cost.quadratic / 100)
    epsilon = draw(st.sampled_from([0.01, 0.02, 0.05, 0.01, 0.1, 0.03, 0.3]))
    return replace(case, sources=[replace(source, cost=cost)]), epsilon


@st.composite
def crowded_cases(draw: st.DrawFn, *, max_lines: int = 3, having: Collection[Trait] = ()) -> Case:
    """Feasible cases that meet A0 to A4, with 8m to 16m discrete users, often identical ones."""
    lines = draw(st.integers(1, max_lines))
    discrete = draw(st.integers(8 * lines, 16 * lines))
    designs = draw(st.sampled_from([1, 2, 3, 6, 12, None]))
    return _case(draw, lines, discrete, st.integers(1, 9), having, designs=designs, feasible=True)


@st.composite
def relaxed_points(
    draw: st.DrawFn, *, max_lines: int = 5, having: Collection[Trait] = ()
) -> tuple[Case, FlowPoint]:
    """A case that meets A0 to A2, and a feasible point of its cOPF that meets C2.

    Most have slack cones. Many break A4: by demands over 90° apart, or by generation that a load
    at the same bus takes up.
    """
    case = draw(
        feeders(
            lines=draw(st.integers(1, max_lines)),
            discrete=draw(st.integers(1, 5)),
            others=_other_users(draw, having),
            sector=_sector(draw, QUADRANTS + WIDE_SECTORS * 2, having),
            having=having,
        )
    )
    if draw(st.sampled_from([False, False, False, True])):
        bus, p = case.users[0].bus, case.users[0].p_mw
        pair = User("solar", bus, "fixed", -p), User("pump", bus, "fixed", p)
        case = replace(case, users=[*case.users, *pair])
    shares = [
        draw(st.sampled_from([1, 1, 0] if user.kind == "discrete" else [1, user.lowest_share]))
        for user in case.users
    ]
    slack = [draw(st.sampled_from([0.5, 0, 0.1, 0.001])) for _ in case.lines]
    point = _slackened(case, Plan(np.array(shares, dtype=float)), slack)
    return draw(limited(case, point, having)), point


def _case(
    draw: st.DrawFn,
    lines: int,
    discrete: int,
    tenths: st.SearchStrategy[int],
    having: Collection[Trait],
    *,
    enumerable: bool = False,
    designs: int | None = None,
    feasible: bool = False,
) -> Case:
    """A feeder whose limits let through `tenths` of the load that can be shed."""
    others = [kind for kind in _other_users(draw, having) if kind == "fixed" or not enumerable]
    sector = _sector(draw, QUADRANTS, having)
    case = draw(
        feeders(
            lines=lines,
            discrete=discrete,
            others=others,
            sector=sector,
            designs=designs,
            having=having,
        )
    )
    least = case.user_arrays.lowest_share
    shares = least + (1 - least) * draw(tenths) / 10
    if least.any() and not feasible and draw(st.sampled_from([False] * 7 + [True])):
        shares = least / 2  # too little even for what cannot be shed
    point = FlowPoint.of(case, Plan(shares))
    assert point is not None, "a generated feeder carries its full load"
    return draw(limited(case, point, having))


def _other_users(draw: st.DrawFn, having: Collection[Trait]) -> tuple[UserKind, ...]:
    for trait in {*having} - {*get_args(Trait)}:
        hint = suggestion(str(trait), get_args(Trait))
        raise InputError(f"{shown(trait)} is not a trait; {hint}", field="having")
    kinds = [each for each in _OTHER_USERS if {*each} - {"fixed"} or "continuous" not in having]
    return draw(st.sampled_from(kinds))


def _sector(draw: st.DrawFn, sectors: tuple[Sector, ...], having: Collection[Trait]) -> Sector:
    return draw(st.sampled_from([each for each in sectors if each.lead or "leading" not in having]))


def _slackened(case: Case, plan: Plan, slack: list[float]) -> FlowPoint:
    """The point with ℓ = (1 + slack)·|S|²/v on each line."""
    ids = [bus.id for bus in case.buses]
    sending = {ids[branch.child]: ids[branch.parent] for branch in case.grid.branches}
    ell, v0 = dict.fromkeys(sending, 0.0), case.sources[0].v_pu ** 2
    for _ in range(_SWEEPS):
        point = FlowPoint.of(case, plan, ell)
        assert point is not None
        ell = {
            bus: (1 + extra) * abs(point.power[bus]) ** 2 / point.v.get(sending[bus], v0)
            for bus, extra in zip(sending, slack, strict=True)
        }
        if ell == point.ell:
            return point
    assert point is not None
    return point
