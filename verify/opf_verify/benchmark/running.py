"""List the measurements that the chosen rows need, and take them one at a time."""

import os
import platform
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from importlib.metadata import version
from itertools import product
from typing import Any, NamedTuple

from opf_verify.benchmark import measures
from opf_verify.benchmark.cases import SHAPES, matpower_case
from opf_verify.benchmark.measures import Measured
from opf_verify.benchmark.options import FINE_GAP, GAP, MATPOWER_SECONDS, Options
from opf_verify.benchmark.targets import targets
from opf_verify.case import Case
from opf_verify.case.validation import MAX_BUSES, MAX_USERS
from opf_verify.generators.paper_users import MAX_SEED, check_count, generate
from opf_verify.parallel import Executor, open_executor
from opf_verify.study.baseline import Baseline
from opf_verify.study.design import Draw

BENCHMARK_FORMAT = "opfcert-benchmark/1"

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")
# In a race SCIP need only run until it has clearly lost.
_RACE_LEAST_SECONDS, _RACE_FACTOR = 1.0, 1.5
_PACKAGES = ("opfcert", "clarabel", "highspy", "pyscipopt", "numpy")


class _Task(NamedTuple):
    rows: list[str]
    about: Measured
    work: Callable[[], Measured]
    scip_case: Callable[[], Case] | None = None


def run_benchmark(feeders: Sequence[Case], options: Options) -> Generator[dict[str, Any]]:
    """The benchmark's document: first empty, and then again after each measurement."""
    _check_sizes(options)
    tasks = [*_contests(feeders, options), *_matpower(options), *_scale(feeders, options)]
    head = {"format": BENCHMARK_FORMAT, "machine": _machine(), "options": asdict(options)}
    taken: list[Measured] = []

    def document() -> dict[str, Any]:
        unfinished = {row for task in tasks[len(taken) :] for row in task.rows}
        judged = [each.to_document() for each in targets(taken, unfinished)]
        return head | {"planned": len(tasks), "targets": judged, "measurements": list(taken)}

    yield document()
    with _one_thread(), open_executor(isolated=True) as executor:
        for task in tasks:
            if task.rows[0] in ("users", "buses"):
                executor.close()  # a fresh process, whose peak memory is this task's
            (measured,) = executor.map(_perform, [task.work])
            run = {"rows": task.rows, **task.about, **measured}
            if task.scip_case and options.scip:
                run["scip"] = _scip_beside(executor, task.scip_case, run, options.time_limit)
            taken.append(run)
            yield document()


def _check_sizes(options: Options) -> None:
    """Refuse now what would otherwise fail minutes into the run."""
    for field, values, least, most in (
        ("users", [*options.users, *options.scale_users], 1, MAX_USERS),
        ("buses", options.scale_buses, 2, MAX_BUSES),
        ("seed", options.seeds, 0, MAX_SEED),
    ):
        for value in values:
            check_count(field, value, least, most)


def _largest(feeders: Sequence[Case]) -> Case:
    return max(feeders, key=lambda feeder: len(feeder.buses))


def _about(feeder: Case, draw: Draw) -> Measured:
    return {"feeder": feeder.name, "buses": len(feeder.buses), **draw._asdict()}


def _draws(options: Options, sizes: Sequence[int]) -> list[Draw]:
    grid = product(options.scenarios, options.seeds, sorted(sizes))
    return list(dict.fromkeys(Draw(scenario, users, seed) for scenario, seed, users in grid))


def _contests(feeders: Sequence[Case], options: Options) -> Iterator[_Task]:
    for feeder, gap, draw in product(feeders, (GAP, FINE_GAP), _draws(options, options.users)):
        headline = feeder is _largest(feeders) and (draw.users, gap) == (max(options.users), GAP)
        rows = [row for row in ["speedup"] * headline + ["race"] if row in options.rows]
        if rows:
            make_case = partial(generate, feeder, *draw)
            work = partial(measures.search_side, make_case, gap, options.time_limit)
            yield _Task(rows, _about(feeder, draw), work, make_case)


def _matpower(options: Options) -> Iterator[_Task]:
    for name in options.matpower if "matpower" in options.rows else ():
        case, v_min = matpower_case(name)
        about = {"feeder": name, "buses": len(case.buses), "users": len(case.users), "v_min": v_min}
        make_case = partial(replace, case)
        work = partial(measures.search_side, make_case, GAP, MATPOWER_SECONDS)
        yield _Task(["matpower"], about, work, make_case)


def _scip_beside(
    executor: Executor, make_case: Callable[[], Case], run: Measured, limit: float
) -> Measured:
    """A task of its own, since SCIP can abort its process."""
    if "speedup" not in run["rows"]:
        limit = min(limit, max(_RACE_LEAST_SECONDS, _RACE_FACTOR * run["search"]["seconds"]))
    work = partial(measures.scip_side, make_case, run["gap"], limit)
    crashed: Measured = Baseline("crashed", seconds=0.0)._asdict()
    (measured,) = executor.map(_perform, [work], if_lost=lambda _: crashed)
    return measured


def _perform(work: Callable[[], Measured]) -> Measured:
    return work()


def _scale(feeders: Sequence[Case], options: Options) -> Iterator[_Task]:
    for draw in _draws(options, options.scale_users) if "users" in options.rows else ():
        feeder, load_of = _largest(feeders), min(options.scale_users)
        work = partial(measures.many_users, feeder, draw, load_of, options.time_limit)
        yield _Task(["users"], _about(feeder, draw), work)
    sizes = sorted(set(options.scale_buses)) if "buses" in options.rows else []
    for shape, buses in product(SHAPES, sizes):
        work = partial(measures.many_buses, shape, buses)
        yield _Task(["buses"], {"shape": shape, "buses": buses}, work)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Workers inherit these, and read them as they load their numerical libraries."""
    before = {name: os.environ[name] for name in _ONE_THREAD if name in os.environ}
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    try:
        yield
    finally:
        for name in _ONE_THREAD:
            del os.environ[name]
        os.environ.update(before)


def _machine() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        **{package: version(package) for package in _PACKAGES},
    }
