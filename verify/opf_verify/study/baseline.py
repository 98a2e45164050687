"""SCIP on the mixed-integer SOCP, as someone without opfcert would run it."""

import time
from typing import NamedTuple

from opf_verify.case import Case, evaluate
from opf_verify.oracle.bracket import cheapest_feasible
from opf_verify.oracle.scip import run_scip
from opf_verify.oracle.scip_model import ScipModel


class Baseline(NamedTuple):
    """`objective` is that of SCIP's best plan that passes a power flow; `bound` is SCIP's word."""

    status: str
    seconds: float
    objective: float | None
    bound: float
    broke_limit: bool


def solve_baseline(case: Case, gap: float, cpu_limit: float) -> Baseline:
    """With SCIP's default settings. The seconds cover building and solving, not the re-check."""
    start = time.thread_time()
    model = ScipModel(case, relaxed=True)
    model.scip.resetParams()  # the oracle's tighter tolerance would slow SCIP down
    model.scip.hideOutput()
    model.scip.setParam("timing/clocktype", 1)  # CPU time, so that a loaded machine costs it none
    left = cpu_limit - (time.thread_time() - start)
    run = run_scip(model, time.monotonic() + left, gap)
    seconds, ending = time.thread_time() - start, model.scip.getStatus()
    if ending == "userinterrupt":
        raise KeyboardInterrupt
    status = {"optimal": "solved", "gaplimit": "solved", "timelimit": "time_limit"}.get(
        ending, "infeasible" if ending == "infeasible" else "undecided"
    )
    rechecked = [evaluate(case, plan) for plan in run.plans]
    best = cheapest_feasible(rechecked)
    broke_limit = bool(rechecked) and cheapest_feasible(rechecked[:1]) is None
    return Baseline(status, seconds, best and best.objective, run.bound, broke_limit)
