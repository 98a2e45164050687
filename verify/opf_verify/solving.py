"""One entry to the three solvers."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, get_args

from opf_verify.case import Case
from opf_verify.errors import InputError, shown, suggestion
from opf_verify.oracle import Bracket, scip_optimum
from opf_verify.result import Result, Status
from opf_verify.tolerances import ORACLE_GAP, ORACLE_RANGED_GAP

Method = Literal["auto", "reference", "search", "scip"]

DEFAULT_EPSILON = 0.01


def solve(
    case: Case,
    *,
    method: Method = "auto",
    epsilon: float | None = None,
    time_limit: float | None = None,
    as_printed: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """The cheapest plan found, within a factor 1 + epsilon of the optimum if `guarantee` says so.

    Without `epsilon` SCIP solves to the optimum, and the other methods use DEFAULT_EPSILON.
    """
    if method not in get_args(Method):
        hint = suggestion(str(method), get_args(Method))
        raise InputError(f"is {shown(method)}; {hint}", field="method")
    if epsilon is not None and not 0 <= epsilon < math.inf:
        raise InputError(f"is {epsilon}; give a finite number of 0 or more", field="epsilon")
    if as_printed and method not in ("auto", "reference"):
        raise InputError(f"only the reference has an as-printed form, not {method!r}")
    if method == "scip":
        bracket = scip_optimum(case, time_limit=time_limit, gap=epsilon or 0.0)
        result = _result_of(bracket, epsilon or 0.0)
    else:
        from opf_verify.reference_run import solve_reference

        result = solve_reference(
            case,
            epsilon=DEFAULT_EPSILON if epsilon is None else epsilon,
            time_limit=time_limit,
            as_printed=as_printed,
            progress=progress,
        )
    return replace(result, notes=tuple(dict.fromkeys([*case.notes, *result.notes])))


def _result_of(bracket: Bracket, epsilon: float) -> Result:
    if bracket.infeasible:
        return Result(status="infeasible", guarantee="none", method="scip")
    status: Status = "time_limit" if bracket.timed_out else "undecided"
    lower = bracket.lower if math.isfinite(bracket.lower) else None
    result = Result(status=status, guarantee="none", method="scip", lower_bound=lower)
    if bracket.best is None:
        return result
    if bracket.gap <= max(epsilon, ORACLE_GAP if bracket.timed_out else ORACLE_RANGED_GAP):
        # SCIP's tolerances leave a bracket a little open, so state the gap that is true.
        result = replace(
            result, status="solved", guarantee="gap", epsilon=max(epsilon, bracket.gap)
        )
    return result.with_solution(bracket.best)
