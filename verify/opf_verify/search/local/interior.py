"""A primal-dual interior-point method for a local minimum of a quadratic program.

Each step is Newton's, on the optimality conditions with every slack times its multiplier held at a
shrinking target. Where the step's curvature is not positive, the Hessian is shifted until it is,
so that the method goes downhill and not to a saddle point.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from opf_verify.case.plan import Floats
from opf_verify.search.local.program import OBJECTIVE, Program, Terms
from opf_verify.tolerances.search import (
    SEARCH_LOCAL_GAP,
    SEARCH_LOCAL_RESIDUAL,
    SEARCH_LOCAL_STATIONARITY,
)

_MOST_STEPS = 80
# The method gives up after this many steps in a row that are this short.
_MOST_SHORT_STEPS, _SHORT = 6, 1e-3
_FIRST_SLACK, _FIRST_TARGET = 0.1, 0.1
_TO_THE_BOUNDARY = 0.9995
# The target falls to this fraction of the mean product: after a short step, and after a full one.
_CENTRING, _QUICK_CENTRING = 0.2, 0.03
_SHIFTS = (1e-12, 1e-4, 1e-2, 1.0, 1e2, 1e4)
# Keeps the Newton system regular where equations repeat each other.
_GIVE = 1e-13


class Minimum(NamedTuple):
    """`multipliers` says how fast the objective rises with the constant of each row."""

    x: Floats
    value: float
    multipliers: Floats


def local_minimum(program: Program, deadline: float) -> Minimum | None:
    """The last point found that keeps every row; None says nothing about whether there is one."""
    method, found, short = _Method(program), None, 0
    for _ in range(_MOST_STEPS):
        if method.is_feasible():
            found = method.minimum()
            if method.is_optimal():
                break
        if short >= _MOST_SHORT_STEPS or time.monotonic() >= deadline:
            break
        if (length := method.step()) is None:
            break
        short = short + 1 if length < _SHORT else 0
    return found


class _Method:
    """Unknowns are in their units, and each row is divided by its largest first derivative."""

    def __init__(self, program: Program) -> None:
        row, factor, first, second = program.terms()
        self._unit, self._free = program.unit, np.flatnonzero(program.is_free)
        self._rows, self._x = len(program.is_equation), program.start / program.unit
        factor = factor * self._unit[first] * self._unit[second]
        # A product has two derivatives: by `by`, each is its factor times x[other].
        by, other = np.append(first, second), np.append(second, first)
        live = program.is_free[by]
        self._row, self._other = np.tile(row, 2)[live], other[live]
        largest = np.zeros(self._rows)
        sizes = np.abs(np.tile(factor, 2)[live]) * np.maximum(np.abs(self._x[self._other]), 1)
        np.maximum.at(largest, self._row, sizes)
        self._scale = 1 / np.where(largest > 0, largest, 1)
        self._terms = Terms(row, factor * self._scale[row], first, second)
        self._factor = np.tile(self._terms.factor, 2)[live]
        place = np.cumsum(program.is_free) - 1
        self._by, self._curved = place[by[live]], program.is_free[self._other]
        self._active = largest > 0  # what cannot move is left to the power flow to judge
        self._active[OBJECTIVE] = False
        self._limits = np.flatnonzero(self._active & ~program.is_equation)
        self._lay_out(place[self._other[self._curved]])
        self._y = np.zeros(self._rows)
        self._y[OBJECTIVE], self._target = 1, _FIRST_TARGET
        self._slack = np.maximum(
            -self._terms.values(self._x, self._rows)[self._limits], _FIRST_SLACK
        )
        self._y[self._limits] = self._target / self._slack
        self._measure()

    def _lay_out(self, curved_other: Floats) -> None:
        """Where the Hessian, the Jacobian, its transpose and the diagonal stand in the system."""
        count, self._sloped = len(self._free), self._active[self._row]
        rows, by = count + self._row[self._sloped], self._by[self._sloped]
        diagonal = np.arange(count + self._rows)
        self._hessian = self._by[self._curved], curved_other
        self._places = (
            np.concatenate([self._hessian[0], rows, by, diagonal]),
            np.concatenate([self._hessian[1], by, rows, diagonal]),
        )

    def _measure(self) -> None:
        self._values = self._terms.values(self._x, self._rows)
        self._slopes = self._factor * self._x[self._other]
        self._gradient = np.bincount(self._by, self._slopes * self._y[self._row], len(self._free))
        self._residual = self._values * self._active
        self._residual[self._limits] += self._slack

    def is_feasible(self) -> bool:
        return bool(np.abs(self._residual).max() <= SEARCH_LOCAL_RESIDUAL)

    def _gap_allowed(self) -> float:
        return SEARCH_LOCAL_GAP * max(abs(float(self._values[OBJECTIVE])), SEARCH_LOCAL_GAP**0.5)

    def is_optimal(self) -> bool:
        steep = np.abs(self._gradient).max(initial=0) / np.abs(self._y).max()
        gap = self._slack @ self._y[self._limits]
        return bool(steep <= SEARCH_LOCAL_STATIONARITY and gap <= self._gap_allowed())

    def minimum(self) -> Minimum:
        scale = self._scale / self._scale[OBJECTIVE]
        value = float(self._values[OBJECTIVE] / self._scale[OBJECTIVE])
        return Minimum(self._x * self._unit, value, self._y * scale)

    def step(self) -> float | None:
        """Take one step, and say how much of Newton's it was. None if there is none to take."""
        if (direction := self._direction()) is None:
            return None
        limits, slack, (dx, dy) = self._limits, self._slack, direction
        y = self._y[limits]
        change = (self._target - slack * (y + dy[limits])) / y
        primal, dual = _longest(slack, change), _longest(y, dy[limits])
        self._x[self._free] += primal * dx
        self._slack = slack + primal * change
        self._y += dual * dy
        self._measure()
        centring = _QUICK_CENTRING if min(primal, dual) > 1 - _CENTRING else _CENTRING
        gap = max(float(self._slack @ self._y[limits]), self._gap_allowed())
        self._target = centring * gap / max(len(limits), 1)
        return primal

    def _direction(self) -> tuple[Floats, Floats] | None:
        count, limits, y = len(self._free), self._limits, self._y[self._limits]
        give, wanted = np.where(self._active, _GIVE, 1.0), -self._residual
        give[limits] = self._slack / y
        wanted[limits] += self._slack - self._target / y
        hessian = (self._factor * self._y[self._row])[self._curved]
        slopes, right = self._slopes[self._sloped], np.append(-self._gradient, wanted)
        for shift in _SHIFTS:
            entries = np.concatenate([hessian, slopes, slopes, np.full(count, shift), -give])
            try:
                step = splu(sparse.csc_array((entries, self._places))).solve(right)
            except RuntimeError:  # SuperLU's word for a singular matrix
                continue
            dx, dy = step[:count], step[count:]
            along = np.bincount(self._row, self._slopes * dx[self._by], self._rows)[limits]
            curvature = hessian @ (dx[self._hessian[0]] * dx[self._hessian[1]])
            curvature += shift * (dx @ dx) + along**2 @ (1 / give[limits])
            if np.isfinite(step).all() and curvature >= 0:
                return dx, dy
        return None


def _longest(values: Floats, change: Floats) -> float:
    """The fraction of `change`, up to all of it, that leaves every value positive."""
    return _TO_THE_BOUNDARY / max(float((-change / values).max(initial=0)), _TO_THE_BOUNDARY)
