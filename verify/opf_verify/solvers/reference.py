"""The reference PTAS as a solver of cases."""

import math
from collections.abc import Callable
from dataclasses import replace

from opf_reference import Run, ptas
from opf_verify.case import Case
from opf_verify.parallel import Executor
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.result import Result, Status
from opf_verify.solvers.paper_model import to_paper, to_plan

# A worker gets a few hundredths of a second's guesses at once: this many users and lines in all.
_BATCH_ELEMENTS = 500
# What a guess costs whatever the size of the case, counted likewise.
_OVERHEAD_ELEMENTS = 50


def solve_reference(
    case: Case,
    *,
    epsilon: float,
    time_limit: float | None = None,
    as_printed: bool = False,
    progress: Callable[[str], None] | None = None,
    executor: Executor | None = None,
) -> Result:
    """The best plan that Algorithm 1 finds, with a `guarantee` only where one really holds.

    Ctrl-C counts as the time limit.
    """
    run = run_reference(
        case,
        epsilon=epsilon,
        time_limit=time_limit,
        as_printed=as_printed,
        progress=progress,
        executor=executor,
        interruptible=True,
    )
    return result_of(case, run, as_printed=as_printed)


def run_reference(
    case: Case,
    *,
    epsilon: float,
    time_limit: float | None = None,
    as_printed: bool = False,
    progress: Callable[[str], None] | None = None,
    executor: Executor | None = None,
    early_stop: bool = True,
    prune: bool = True,
    trace_limit: float = 0,
    interruptible: bool = False,
) -> Run:
    """The run itself, with the trace of its first `trace_limit` guesses and as many failed ones."""
    latest: Run | None = None

    def observe(run: Run) -> None:
        nonlocal latest
        latest = replace(run)  # a copy, which an interrupt cannot leave half updated
        if progress:
            progress(f"guess {run.tried:,}: best {run.objective:.6g}, bound {run.lower_bound:.6g}")

    size = len(case.users) + len(case.lines) + _OVERHEAD_ELEMENTS
    batch_size = 1 + _BATCH_ELEMENTS // size if executor and executor.workers > 1 else 1
    try:
        return ptas(
            to_paper(case),
            epsilon,
            as_printed=as_printed,
            early_stop=early_stop,
            prune=prune,
            time_limit=math.inf if time_limit is None else time_limit,
            mapper=executor.map if executor else map,
            batch_size=batch_size,
            trace_limit=trace_limit,
            observe=observe,
        )
    except KeyboardInterrupt:
        if latest is None or not interruptible:
            raise
        return replace(latest, stop="time_limit")


def result_of(case: Case, run: Run, *, as_printed: bool = False) -> Result:
    """A run in the case's terms. Its plan is recomputed by the power flow of `opf_verify`."""
    method = "reference, as printed" if as_printed else "reference"
    if run.stop == "infeasible":
        return Result(status="infeasible", guarantee="none", method=method)
    unfinished: Status = "time_limit" if run.stop == "time_limit" else "undecided"
    result = Result(
        status=unfinished,
        guarantee="none",
        epsilon=run.epsilon,
        method=method,
        lower_bound=run.lower_bound if math.isfinite(run.lower_bound) else None,
        notes=_notes(run, as_printed),
    )
    evaluation = evaluate(case, to_plan(case, run.point.x, run.point.s)) if run.point else None
    if evaluation is None or not evaluation.feasible:
        return replace(result, notes=(*result.notes, "no feasible plan was found"))
    if run.guarantee != "none" or (run.stop == "exhausted" and not run.failed):
        result = replace(result, status="solved", guarantee=run.guarantee)
    if result.lower_bound is not None:  # the two power flows may differ in the last digit
        result = replace(result, lower_bound=min(result.lower_bound, evaluation.objective))
    return result.with_solution(evaluation)


def _notes(run: Run, as_printed: bool) -> tuple[str, ...]:
    notes = [f"{name} fails, so no theorem applies: {why}" for name, why in run.broken.items()]
    if run.stop == "time_limit":
        notes.append(f"the run was cut short after {run.tried:,} of its guesses")
    if run.failed:
        notes.append(f"{run.failed:,} of {run.tried:,} guesses gave no usable answer")
    if as_printed and run.guarantee == "none":
        notes.append("Algorithm 1 as printed can miss its own bound, so no theorem is claimed")
    if run.guarantee == "none" and run.point and not notes:
        notes.append("the shedding costs differ too widely for the solver to weigh them")
    return tuple(notes)
