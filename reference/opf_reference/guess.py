"""The body of Algorithm 1's loop: what becomes of one guess I₀.

The repair: the paper's proof has the guess I₀ = I₀* find the optimum, but users no dearer than
min I₀ stay relaxed, and rounding can drop them. So we also try serving all users outside I₀.
P3 is solved by the sweep of `recovery`, which gives its optimum as a true AC solution.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from threading import get_ident

import numpy as np

from opf_reference import tolerances
from opf_reference.conic import Status
from opf_reference.model import OPF, Array, Point
from opf_reference.recovery import power_flow
from opf_reference.relaxation import Relaxation
from opf_reference.rounding import Rounding, round_down

Guess = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """The trace of one guess. `rounded` and `repaired` are AC solutions within all limits."""

    i0: Guess
    i1: Guess
    status: Status  # "failed" wherever a step that the proof counts on gave no answer
    p1_bound: float  # safe: no AC solution that agrees with the guess costs less
    p1_value: float | None = None
    x_relaxed: Array | None = None  # x′, as P2 was given it
    s_relaxed: Array | None = None  # s′, likewise
    x_vertex: Array | None = None  # x″
    rounded: Point | None = None  # F̂
    rounded_cost: float | None = None
    repaired: Point | None = None
    repaired_cost: float | None = None


def try_guesses(opf: OPF, as_printed: bool, guesses: list[Guess]) -> list[Trial]:
    """The unit of parallel work. A guess's trial is the same in any batch and any process."""
    relaxation, rounding = _programs(opf, get_ident())
    trials = [_relax_and_round(relaxation, rounding, i0) for i0 in guesses]
    return trials if as_printed else [_repair(relaxation, trial) for trial in trials]


@lru_cache(maxsize=4)
def _programs(opf: OPF, thread: int) -> tuple[Relaxation, Rounding]:
    """Built once for each instance and thread."""
    return Relaxation(opf), Rounding(opf)


def dearer_users(opf: OPF, i0: Guess) -> Guess:
    """I₁ = {k ∈ I − I₀ : f̄ₖ > min over I₀ of f̄}, which is empty if I₀ is."""
    cheapest = opf.user.f_bar[list(i0)].min(initial=np.inf)
    return _indices(_discrete_outside(opf, i0) & (opf.user.f_bar > cheapest))


def _relax_and_round(relaxation: Relaxation, rounding: Rounding, i0: Guess) -> Trial:
    """Lines 3 to 9 of Algorithm 1."""
    opf = relaxation.opf
    i1 = dearer_users(opf, i0)
    relaxed = _discrete_outside(opf, i0 + i1)
    p1 = relaxation.p1(i0, i1)
    if p1.point is None:
        return Trial(i0, i1, p1.status, p1.bound)
    trial = Trial(i0, i1, "failed", p1.bound, opf.objective(p1.point))
    # First read x′ ≈ 1 as 1. If a limit then breaks, start from just inside P1's optimum instead.
    attempts = (_snap(opf, p1.point.x), tolerances.SNAP), (p1.point.x * (1 - tolerances.SNAP), 0.0)
    for adjusted, allowance in attempts:
        x = np.where(relaxed, adjusted, p1.point.x)
        s = _demands(opf, x, p1.point)
        vertex = rounding.p2(x, s, relaxed)
        if vertex is None:
            continue
        trial = replace(trial, x_relaxed=x, s_relaxed=s, x_vertex=vertex)
        if point := _settle(opf, round_down(vertex, relaxed, allowance), p1.point):
            return replace(trial, status="solved", rounded=point, rounded_cost=opf.objective(point))
    return trial


def _repair(relaxation: Relaxation, trial: Trial) -> Trial:
    """Shed I₀ and serve every other discrete user."""
    opf = relaxation.opf
    others = _discrete_outside(opf, trial.i0)
    if np.all(opf.user.discrete | (opf.user.x_min == 1) & (opf.user.q_min == opf.user.q_max)):
        x = np.where(opf.user.discrete, others, 1.0)  # Nothing is left to choose.
        point = feasible_point(opf, x, opf.user.s_bar * x + 1j * opf.user.q_max)
    elif trial.status == "infeasible":  # P1 was a relaxation of this choice too.
        return trial
    else:
        best = relaxation.p1(trial.i0, _indices(others))
        point = best.point and _settle(opf, best.point.x, best.point)
        if point is None and best.status != "infeasible":
            return replace(trial, status="failed")
    return replace(trial, repaired=point, repaired_cost=opf.objective(point)) if point else trial


def _settle(opf: OPF, x: Array, source: Point) -> Point | None:
    """P3 for x. A solver leaves continuous users a hair past a binding limit: pull them in."""
    room = (x - opf.user.x_min) * ~opf.user.discrete
    pulled = (x - pull * room for pull in tolerances.PULLS if room.any())
    for shares in chain([_snap(opf, x)], pulled):
        if point := feasible_point(opf, shares, _demands(opf, shares, source)):
            return point
    return None


def feasible_point(opf: OPF, x: Array, s: Array) -> Point | None:
    """The AC solution for these demands, if there is one and it keeps to every limit."""
    point = power_flow(opf, x, s)
    return point if point and opf.within_limits(point) else None


def _snap(opf: OPF, x: Array) -> Array:
    low = opf.user.x_min
    return np.where(x > 1 - tolerances.SNAP, 1.0, np.where(x < low + tolerances.SNAP, low, x))


def _demands(opf: OPF, x: Array, source: Point) -> Array:
    """s for shares x, with each box's reactive power as it is in `source`."""
    user = opf.user
    q = np.clip((source.s - user.s_bar * source.x).imag, user.q_min, user.q_max)
    return np.asarray(user.s_bar * x + 1j * q)


def _discrete_outside(opf: OPF, chosen: Guess) -> Array:
    mask: Array = opf.user.discrete.copy()
    mask[list(chosen)] = False
    return mask


def _indices(mask: Array) -> Guess:
    return tuple(np.flatnonzero(mask).tolist())
