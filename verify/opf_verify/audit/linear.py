"""A sampled linear model of a smooth function on the cube [-1, 1]^n, and inequalities on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opf_verify.case.arrays import Floats
from opf_verify.tolerances.audit import LINEAR_SAFETY, PROBE_SAFETY, SAMPLING_SAFETY

# It gives NaNs where it has no value.
Function = Callable[[Floats], Floats]

_PROBES = 6
_TIGHTENING_PASSES = 20
# A solution goes this deep inside its inequalities if it can, and moves no more than it must.
_DEPTH, _COST_OF_MOVING = 0.5, 1e-5


class Model(NamedTuple):
    """f(u) is within `error` of centre + slopes·u."""

    centre: Floats
    slopes: Floats
    error: Floats

    @property
    def reach(self) -> Floats:
        return np.asarray(np.abs(self.slopes).sum(axis=1) + self.error)


def linearised(function: Function, count: int) -> Model:
    """From a step each way along every axis, and from four corners."""
    centre = function(np.zeros(count))
    slopes, bend = np.empty((len(centre), count)), np.zeros(len(centre))
    for axis, step in enumerate(np.eye(count)):
        up, down = function(step), function(-step)
        slopes[:, axis] = (up - down) / 2
        bend += np.sqrt(np.abs((up + down) / 2 - centre))
    # Losses are convex quadratics, whose cross terms are bounded by those along the axes.
    error = bend**2
    if count > 1:
        for corner in (np.ones(count), (-1.0) ** np.arange(count)):
            for side in np.array([corner, -corner], float):
                error = np.maximum(error, np.abs(function(side) - centre - slopes @ side))
    safety = LINEAR_SAFETY * np.abs(slopes).sum(axis=1)
    return Model(centre, slopes, SAMPLING_SAFETY * error + safety)


def probed(function: Function, count: int) -> Model:
    """A model with no slopes and a wide error, from a few samples however many axes there are.

    A uniform sample moves a linear f by |slopes|₂/√3 on average, and |slopes|₁ ≤ √n·|slopes|₂.
    """
    centre, draw = function(np.zeros(count)), np.random.default_rng(0)
    squares = [(function(draw.uniform(-1, 1, count)) - centre) ** 2 for _ in range(_PROBES)]
    error = PROBE_SAFETY * np.sqrt(3 * count * np.mean(squares, axis=0))
    return Model(centre, np.zeros((len(centre), 0)), error)


class Inequalities(NamedTuple):
    """matrix·u ≤ bound, for u in the cube."""

    matrix: Floats
    bound: Floats

    def deepest(self, scale: Floats, start: Floats) -> tuple[Floats, float, Floats]:
        """The u near `start` that minimises the worst excess in units of `scale`.

        It comes with that excess, and with a multiplier for each inequality.
        """
        import highspy

        matrix = self.matrix / scale[:, None]
        rows, count = matrix.shape
        # The variables are the moves up, the moves down, and the excess.
        full = np.hstack([matrix, -matrix, -np.ones((rows, 1))])
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.setOptionValue("presolve", "off")
        lower = np.append(np.zeros(2 * count), -_DEPTH)
        solver.addVars(len(lower), lower, np.concatenate([1 - start, 1 + start, [np.inf]]))
        costs = np.append(np.full(2 * count, _COST_OF_MOVING), 1)
        solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        row, column = np.nonzero(full)
        starts = np.searchsorted(row, np.arange(rows))
        room = self.bound / scale - matrix @ start
        solver.addRows(
            rows, np.full(rows, -np.inf), room, len(row), starts, column, full[row, column]
        )
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return start, np.inf, np.zeros(rows)
        solution = solver.getSolution()
        moves = np.array(solution.col_value)
        point = np.clip(start + moves[:count] - moves[count:-1], -1, 1)
        return point, float(moves[-1]), np.abs(solution.row_dual) / scale

    def contradictory(self) -> bool:
        """Whether a sum of them fails on the whole cube. The solver only proposes that sum."""
        reach = np.abs(self.matrix).sum(axis=1)
        if (self.bound < -reach).any():
            return True
        if (self.bound >= 0).all():
            return False
        weights = self.deepest(reach, np.zeros(self.matrix.shape[1]))[2]
        return bool(weights @ self.bound < -np.abs(weights @ self.matrix).sum())

    def tightened(self) -> tuple[Floats, Floats]:
        """The lower and upper corner of a part of the cube that still has every solution."""
        matrix = self.matrix
        low, high = -np.ones(matrix.shape[1]), np.ones(matrix.shape[1])
        for _ in range(_TIGHTENING_PASSES):
            least = np.minimum(matrix * low, matrix * high)
            with np.errstate(all="ignore"):
                ends = ((self.bound - least.sum(axis=1))[:, None] + least) / matrix
            high = np.clip(np.min(ends, axis=0, where=matrix > 0, initial=1), low, high)
            low = np.clip(np.max(ends, axis=0, where=matrix < 0, initial=-1), low, high)
        return low, high
