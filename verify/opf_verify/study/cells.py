"""Run one cell of a study. Every objective recorded is that of a plan that passed a power flow."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats
from opf_verify.generators.paper_users import generate
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.search import SearchOutcome, search
from opf_verify.solvers.paper_model import to_paper, to_plan
from opf_verify.study.baseline import solve_baseline
from opf_verify.study.design import QUADRATIC, Cell, Draw, Settings
from opf_verify.tolerances.study import FAIR_CPU_SHARE, STUDY_FRACTIONAL_SHARE


@dataclass(frozen=True)
class Record:
    """What one cell found. `status` is a result's, or `lost` if the cell kept killing workers."""

    cell: Cell
    status: str
    cpu_seconds: float | None = None
    objective: float | None = None
    bound: float | None = None
    full_load_cost: float | None = None  # where serving everyone is feasible
    no_load_cost: float | None = None  # where serving nobody is
    fractional_p1: int | None = None
    fractional_p2: int | None = None
    steps: int | None = None  # guesses tried, or nodes searched
    broke_limit: bool = False  # the method's own answer failed the power flow


def case_of(feeder: Case, settings: Settings, draw: Draw) -> Case:
    return generate(
        feeder,
        *draw,
        angles_deg=settings.angles_deg,
        v_min=settings.v_min,
        v_max=settings.v_max,
        demand_scale=settings.demand_scale,
    )


def run_cell(feeder: Case, settings: Settings, cell: Cell) -> Record:
    case = case_of(feeder, settings, cell.draw)
    record = {"scip": _scip, "search": _search}.get(cell.method, _ptas)(case, settings, cell)
    return replace(
        record,
        bound=record.bound if record.bound is not None and math.isfinite(record.bound) else None,
        full_load_cost=_feasible_cost(case, Plan.full(case)),
        no_load_cost=_feasible_cost(case, Plan(np.zeros(len(case.users)))),
    )


def _feasible_cost(case: Case, plan: Plan) -> float | None:
    evaluation = evaluate(case, plan)
    return evaluation.objective if evaluation is not None and evaluation.feasible else None


def _ptas(case: Case, settings: Settings, cell: Cell) -> Record:
    """Algorithm 1 as printed, which is what the paper evaluates."""
    from opf_reference import guess, guess_size, ptas

    guess._programs.cache_clear()  # or a cell's time would depend on the cell before it
    start = time.thread_time()
    opf = replace(to_paper(case), quadratic_pricing=cell.method in QUADRATIC.values())
    epsilon = cell.epsilon or 0.0
    most = guess_size(opf, epsilon, as_printed=True) if cell.method.startswith("sampled") else 0
    guesses = sampled_guesses(cell.draw, most, start + settings.time_limit)
    run = ptas(opf, epsilon, as_printed=True, guesses=guesses, trace_limit=1)
    seconds, first = time.thread_time() - start, run.trace[0]
    objective = _feasible_cost(case, to_plan(case, run.point.x, run.point.s)) if run.point else None
    status = "time_limit" if most and not run.gap_is_closed else "solved"
    if run.stop == "infeasible":
        status = "infeasible"
    elif objective is None or first.status == "failed":
        status = "undecided"
    return Record(
        cell,
        status,
        seconds,
        objective,
        run.lower_bound,
        fractional_p1=_fractional(first.x_relaxed),
        fractional_p2=_fractional(first.x_vertex),
        steps=run.tried,
        broke_limit=run.point is not None and objective is None,
    )


def sampled_guesses(draw: Draw, most: int, cpu_deadline: float) -> Iterator[tuple[int, ...]]:
    """Random sets I₀: first a size from 1 to `most`, then that many users, both uniformly."""
    random = np.random.default_rng([draw.seed, draw.users])
    while most and time.thread_time() < cpu_deadline:
        size = random.integers(1, most, endpoint=True)
        yield tuple(sorted(random.choice(draw.users, size, replace=False).tolist()))


def _fractional(x: Floats | None) -> int | None:
    return None if x is None else int((np.minimum(x, 1 - x) > STUDY_FRACTIONAL_SHARE).sum())


def _scip(case: Case, settings: Settings, cell: Cell) -> Record:
    import pyscipopt  # noqa: F401  (before the clock starts)

    found = solve_baseline(case, settings.gap, settings.scip_time_limit)
    return Record(
        cell,
        found.status,
        found.seconds,
        found.objective,
        found.bound,
        broke_limit=found.broke_limit,
    )


def _search(case: Case, settings: Settings, cell: Cell) -> Record:
    epsilon = settings.gap if cell.epsilon is None else cell.epsilon
    outcome, seconds = timed_search(case, epsilon, settings.time_limit, certify=False)
    objective = _feasible_cost(case, outcome.best.plan) if outcome.best else None
    return Record(
        cell,
        str(outcome.result.status),
        seconds,
        objective,
        outcome.lower_bound,
        steps=outcome.nodes,
        broke_limit=outcome.best is not None and objective is None,
    )


def timed_search(
    case: Case, epsilon: float, cpu_limit: float, *, certify: bool
) -> tuple[SearchOutcome, float]:
    """The search and its CPU seconds. It watches the wall clock, so a starved run is redone."""
    limit = cpu_limit
    for _ in range(2):
        start, wall_start = time.thread_time(), time.monotonic()
        outcome = search(case, epsilon=epsilon, time_limit=limit, certify=certify)
        seconds, wall = time.thread_time() - start, time.monotonic() - wall_start
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.result.status != "time_limit" or seconds >= FAIR_CPU_SHARE * cpu_limit:
            break
        limit = cpu_limit * wall / seconds
    return outcome, seconds
