"""Not in the paper: P1, P2 and P3 cleared of numerical noise, and the trace that they leave."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from opf_reference.arrays import Array
from opf_reference.model import OPF, Point
from opf_reference.recovery import power_flow
from opf_reference.relaxation import Relaxation
from opf_reference.rounding import Rounding
from opf_reference.tolerances import PULLS, SNAP

Guess = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """The trace of one guess. `rounded` and `repaired` are AC solutions within all limits."""

    i0: Guess
    i1: Guess
    status: Literal["solved", "infeasible", "pruned", "failed"]  # failed: any step gave no answer
    p1_bound: float  # safe: no AC solution that agrees with the guess costs less
    p1_value: float | None = None
    x_relaxed: Array | None = None  # x′, as P2 was given it
    s_relaxed: Array | None = None  # s′, likewise
    x_vertex: Array | None = None  # x″
    rounded: Point | None = None  # F̂
    rounded_cost: float | None = None
    repaired: Point | None = None
    repaired_cost: float | None = None
    x_rounded: Array | None = None  # x̂, whether or not it is feasible
    reduced_costs: Array | None = None  # of P1


class Programs:
    """An x within `noise` of 1 counts as 1. With no noise, P2 starts just inside P1's optimum.

    A guess whose bound reaches `cutoff` is pruned. `trial` is the trace of the latest guess.
    """

    def __init__(self, opf: OPF, cutoff: float, noise: float) -> None:
        self.opf, self.cutoff, self.noise = opf, cutoff, noise
        self.relaxation, self.rounding = _programs(opf)

    def p1(self, i0: Guess, i1: Guess) -> Point | None:
        p1 = self.relaxation.p1(i0, i1)
        value = self.opf.objective(p1.point) if p1.point else None
        self.trial = Trial(i0, i1, p1.status, p1.bound, value, reduced_costs=p1.reduced_costs)
        if p1.point is None or p1.bound >= self.cutoff:
            self._note(status="pruned" if p1.point else p1.status)
            return None
        x = self._snapped(p1.point.x) if self.noise else p1.point.x * (1 - SNAP)
        x = np.where(discrete_outside(self.opf, i0 + i1), x, p1.point.x)
        self._note(x_relaxed=x, s_relaxed=self._demands(x, p1.point))
        return replace(p1.point, x=x, s=self._demands(x, p1.point))

    def p2(self, optimum: Point, relaxed: Array) -> Array:
        """If the solver fails, x′ stands in: it is feasible in P2, though perhaps no vertex."""
        x = self.rounding.p2(optimum.x, optimum.s, relaxed)
        self._note(x_vertex=x, status="failed" if x is None else "solved")
        return optimum.x if x is None else x

    def p3(self, x: Array, optimum: Point) -> Point | None:
        if point := self._settled(x, optimum):
            self._note(x_rounded=point.x, rounded=point, rounded_cost=self.opf.objective(point))
        else:
            self._note(x_rounded=x, status="failed")
        return point

    def serve_all_but(self, i0: Guess) -> Point | None:
        opf, user, others = self.opf, self.opf.per_user, discrete_outside(self.opf, i0)
        point = None
        if np.all(user.discrete | (user.x_min == 1) & (user.q_min == user.q_max)):
            x = np.where(user.discrete, others, 1.0)  # Nothing is left to choose.
            point = feasible_point(opf, x, user.s_bar * x + 1j * user.q_max)
        elif self.trial.status != "infeasible":  # The guess's P1 was a relaxation of this one.
            p1 = self.relaxation.p1(i0, np.flatnonzero(others).tolist())
            point = p1.point and self._settled(p1.point.x, p1.point)
            if point is None and p1.status != "infeasible":
                self._note(status="failed")
        self._note(repaired=point, repaired_cost=point and opf.objective(point))
        return point

    def _note(self, **found: Any) -> None:
        self.trial = replace(self.trial, **found)

    def _settled(self, x: Array, optimum: Point) -> Point | None:
        """P3, by the sweep. A solver leaves continuous users a hair past a limit: pull them in."""
        room = (x - self.opf.per_user.x_min) * ~self.opf.per_user.discrete
        tries = [self._snapped(x), *(x - pull * room for pull in PULLS if room.any())]
        points = (feasible_point(self.opf, each, self._demands(each, optimum)) for each in tries)
        return next(filter(None, points), None)

    def _snapped(self, x: Array) -> Array:
        low = self.opf.per_user.x_min
        return np.where(x > 1 - SNAP, 1.0, np.where(x < low + SNAP, low, x))

    def _demands(self, x: Array, optimum: Point) -> Array:
        """s for the served fractions x, with each box's reactive power as it is in `optimum`."""
        user = self.opf.per_user
        q = np.clip((optimum.s - user.s_bar * optimum.x).imag, user.q_min, user.q_max)
        return np.asarray(user.s_bar * x + 1j * q)


@lru_cache(maxsize=4)
def _programs(opf: OPF) -> tuple[Relaxation, Rounding]:
    return Relaxation(opf), Rounding(opf)


def feasible_point(opf: OPF, x: Array, s: Array) -> Point | None:
    """The AC solution for these demands, if there is one and it keeps to every limit."""
    point = power_flow(opf, x, s)
    return point if point and opf.within_limits(point) else None


def discrete_outside(opf: OPF, chosen: Guess) -> Array:
    mask: Array = opf.per_user.discrete.copy()
    mask[list(chosen)] = False
    return mask
