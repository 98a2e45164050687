"""SCIP on the mixed-integer SOCP, as someone without opfcert would run it."""

import time
from typing import NamedTuple

from opf_verify.case import Case, evaluate
from opf_verify.oracle.bracket import cheapest_feasible
from opf_verify.oracle.scip import ScipRun, run_scip
from opf_verify.oracle.scip_model import ScipModel
from opf_verify.tolerances.study import FAIR_CPU_SHARE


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
    run = _run_for(model, gap, start, cpu_limit)
    seconds, ending = time.thread_time() - start, model.scip.getStatus()
    if ending == "userinterrupt":
        raise KeyboardInterrupt
    status = {"optimal": "solved", "gaplimit": "solved", "timelimit": "time_limit"}.get(
        ending, "infeasible" if ending == "infeasible" else "undecided"
    )
    rechecked = [evaluate(case, plan) for plan in run.plans]
    best = cheapest_feasible(rechecked)
    broke_limit = bool(rechecked) and cheapest_feasible(rechecked[:1]) is None
    return Baseline(status, seconds, best.objective if best else None, run.bound, broke_limit)


def _run_for(model: ScipModel, gap: float, start: float, cpu_limit: float) -> ScipRun:
    """SCIP's own CPU clock slows it by a third or more, so it keeps to the wall clock.

    On a loaded machine that stops it early, and then it is resumed.
    """
    stretch = 1.0
    while True:
        before, wall_before = time.thread_time(), time.monotonic()
        allowed = model.scip.getSolvingTime() + stretch * (start + cpu_limit - before)
        run = run_scip(model, wall_before + allowed, gap)
        now, wall = time.thread_time(), time.monotonic() - wall_before
        if model.scip.getStatus() != "timelimit" or now - start >= FAIR_CPU_SHARE * cpu_limit:
            return run
        stretch = wall / (now - before) if now > before else 1.0
