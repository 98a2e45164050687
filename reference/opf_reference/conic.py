"""Not in the paper: how far Clarabel's word is taken.

Clarabel minimises ½u′Pu + c′u with b − Au in a cone. Its multipliers y lie in the dual cone
whether or not it converged, so for any û every feasible u with |uᵢ| ≤ reach costs at least

    −½û′Pû − b′y − reach·‖Pû + c + A′y‖₁.

Solver error therefore loosens a bound and cannot falsify it. A failure is never "infeasible".
"""

from math import inf
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from opf_reference import tolerances
from opf_reference.model import Array

Status = Literal["solved", "infeasible", "failed"]
ACCURACY = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerances.SOLVER)
# cvxpy's cache of a compiled problem grows as parameters × variables: 9 s for 3,500 users.
# Above this many parameters it is quicker to put their values in first.
MOST_CACHED_PARAMETERS = 1500


def minimise(problem: Any, reach: float) -> tuple[Status, float]:
    """The status and a safe lower bound. If solved, the variables hold their values."""
    large = sum(parameter.size for parameter in problem.parameters()) > MOST_CACHED_PARAMETERS
    data, chain, inverse = problem.get_problem_data(
        cp.CLARABEL, ignore_dpp=large, canon_backend="CPP", solver_opts=ACCURACY
    )
    # One solve in 400 stalls, and gets through without Clarabel's own scaling.
    for options in (ACCURACY, ACCURACY | {"equilibrate_enable": False}):
        # No warm start: a result must not depend on which guesses this process solved before.
        raw = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
        status, bound = _judge(problem, data, raw, chain.invert(raw, inverse), reach)
        if status != "failed":
            break
    return status, bound


def _judge(problem: Any, data: Any, raw: Any, solution: Any, reach: float) -> tuple[Status, float]:
    status, u, y = str(raw.status), np.array(raw.x), np.array(raw.z)
    if _dual_bound(data, y, 0.0, 0.0, reach) > 0:  # Farkas: even the objective 0 exceeds 0.
        return "infeasible", inf
    if status not in ("Solved", "AlmostSolved"):
        return ("infeasible" if status == "PrimalInfeasible" else "failed"), -inf
    curvature = data["P"] @ u if "P" in data else np.zeros_like(u)
    bound = _dual_bound(data, y, u @ curvature / 2, curvature + data["c"], reach)
    gap, size = raw.obj_val - bound, max(1, abs(solution.opt_val))
    safe = float(solution.opt_val - gap - tolerances.BOUND_ROUNDING * size)
    if status == "AlmostSolved" and abs(gap) > tolerances.ALMOST_SOLVED_GAP * size:
        return "failed", safe
    problem.unpack(solution)
    return "solved", safe


def _dual_bound(
    data: Any, y: Array, half_u_p_u: float, slope: Array | float, reach: float
) -> float:
    if reach == inf or not np.isfinite(y).all():
        return -inf
    rounding = tolerances.BOUND_ROUNDING * (half_u_p_u + abs(data["b"]) @ abs(y))
    residual = abs(slope + data["A"].T @ y).sum()
    return float(-half_u_p_u - data["b"] @ y - reach * residual - rounding)
