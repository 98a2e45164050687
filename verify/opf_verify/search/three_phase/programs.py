"""HiGHS on one small program: the least cost·x with matrix·x ≤ most, some entries whole."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from opf_verify.case.arrays import Floats
from opf_verify.tolerances.three_phase import BOUND_PADDING

# Rows are in per unit, and HiGHS's tolerances are absolute.
_ROW_SCALE, _COST_SCALE = 1e3, 1e4
_ENDED = highspy.HighsModelStatus


class NoPlanLeft(Exception):
    """Not even fractions meet the rows."""


class Answer(NamedTuple):
    """`least` is a lower bound, and infinite if nothing is feasible. `reduced` is of an LP only."""

    x: Floats | None
    least: float
    reduced: Floats


class Program(NamedTuple):
    cost: Floats
    matrix: Floats
    most: Floats
    low: Floats
    high: Floats
    whole: Any
    constant: float

    def solve(self, seconds: float, gap: float, nodes: int = highspy.kHighsIInf) -> Answer:
        unit, mixed = (self.constant or 1) / _COST_SCALE, bool(self.whole.any())
        highs = self._loaded(unit, mixed=mixed)
        highs.setOptionValue("time_limit", max(seconds, 0.01))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.run()
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        least, x = math.inf if status == _ENDED.kInfeasible else -math.inf, None
        if status == _ENDED.kOptimal or (mixed and status == _ENDED.kTimeLimit):
            least = info.mip_dual_bound if mixed else info.objective_function_value
            least -= BOUND_PADDING * abs(least)
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            x = np.clip(solution.col_value, self.low, self.high)
            x[self.whole] = x[self.whole].round() + 0.0
        return Answer(x, unit * least, unit * np.array(solution.col_dual))

    def highest(self) -> Callable[[Floats], Floats]:
        """For each row of weights, a bound on weights·x. It holds for any prices of the rows."""
        highs, columns = self._loaded(1.0, mixed=False), np.arange(len(self.cost), dtype=np.int32)

        def of_row(weights: Floats) -> float:
            scale = np.abs(weights).max() or 1
            highs.changeColsCost(len(columns), columns, -weights / scale)
            highs.run()
            if highs.getModelStatus() == _ENDED.kInfeasible:
                raise NoPlanLeft
            prices = np.nan_to_num(highs.getSolution().row_dual) * -scale * _ROW_SCALE
            prices = np.maximum(prices, 0) if len(prices) == len(self.most) else 0 * self.most
            rest = weights - prices @ self.matrix
            return float(prices @ self.most + np.maximum(rest * self.low, rest * self.high).sum())

        return lambda weights: np.array([of_row(row) for row in weights])

    def _loaded(self, unit: float, *, mixed: bool) -> Any:
        matrix, model = sparse.csc_array(self.matrix * _ROW_SCALE), highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.offset_ = self.cost / unit, self.constant / unit
        model.col_lower_, model.col_upper_ = self.low, self.high
        model.row_lower_, model.row_upper_ = (
            np.full(len(self.most), -np.inf),
            self.most * _ROW_SCALE,
        )
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[each] for each in self.whole.tolist()] if mixed else []
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(model)
        return highs
