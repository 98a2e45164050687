"""The measurements. Each runs in a worker process and returns plain JSON data.

Seconds are CPU seconds. Cases are built, and solvers warmed up, before any clock starts.
"""

import re
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from opf_verify.audit import audit
from opf_verify.benchmark.cases import tree_case
from opf_verify.benchmark.options import GAP
from opf_verify.case import Case, Plan
from opf_verify.certificate import CertificateRejected, check_certificate
from opf_verify.generators.paper_users import generate
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.search import SearchOutcome
from opf_verify.study.baseline import solve_baseline
from opf_verify.study.cells import timed_search
from opf_verify.study.design import Draw

Measured = dict[str, Any]
Value = TypeVar("Value")

# Runs that are quicker than this are noisy, so the median of several is taken.
_QUICK_SECONDS, _QUICK_RUNS = 0.5, 3


def _steady(run: Callable[[Case], tuple[Value, float]], case: Case) -> tuple[Value, float]:
    """Each repeat gets a copy of the case, without what the last run cached on it."""
    value, seconds = run(case)
    if seconds >= _QUICK_SECONDS:
        return value, seconds
    return value, median([seconds, *(run(replace(case))[1] for _ in range(_QUICK_RUNS - 1))])


def _timed(work: Callable[[Case], Value], case: Case) -> tuple[Value, float]:
    def run(copy: Case) -> tuple[Value, float]:
        start = time.thread_time()
        return work(copy), time.thread_time() - start

    return _steady(run, case)


@cache
def _warm_up(*, scip: bool) -> None:
    """Load what a solver imports lazily."""
    case = generate(tree_case("bushy", 6), "UI", 8)
    if scip:
        solve_baseline(case, GAP, 1.0)
    else:
        _certified_search(case, GAP, 10.0)


def search_side(make_case: Callable[[], Case], gap: float, limit: float) -> Measured:
    """The search with its certificate, and the check of that."""
    _warm_up(scip=False)
    return {"gap": gap, "search": _certified_search(make_case(), gap, limit), "scip": None}


def scip_side(make_case: Callable[[], Case], gap: float, limit: float) -> Measured:
    _warm_up(scip=True)
    return solve_baseline(make_case(), gap, limit)._asdict()


def _certified_search(case: Case, gap: float, limit: float) -> Measured:
    """A run is `closed` only if the checker proves the gap from its certificate."""
    outcome, seconds = _steady(lambda copy: timed_search(copy, gap, limit, certify=True), case)
    measured: Measured = {
        "seconds": seconds,
        "closed": False,
        "check_seconds": None,
        "rejected": None,
    }
    if (certificate := outcome.certificate) is not None:
        try:
            proved, checking = _timed(lambda copy: check_certificate(copy, certificate), case)
        except CertificateRejected as error:
            measured["rejected"] = str(error)
        else:
            closed = proved.case_infeasible or _within(proved.lower, proved.upper, gap)
            measured |= {"closed": closed, "check_seconds": checking}
    return measured | _figures(outcome)


def _within(lower: Fraction | None, upper: Fraction | None, gap: float) -> bool:
    return lower is not None and upper is not None and upper <= (1 + Fraction(gap)) * lower


def _figures(outcome: SearchOutcome) -> Measured:
    result = outcome.result
    figures = {"objective": result.objective, "lower_bound": result.lower_bound}
    return {"status": result.status, **figures, "nodes": outcome.nodes}


def many_users(feeder: Case, draw: Draw, load_of: int, limit: float) -> Measured:
    """The search alone, with demands scaled to the load of `load_of` users."""
    _warm_up(scip=False)
    case = generate(feeder, *draw, demand_scale=load_of / draw.users)
    outcome, seconds = _steady(lambda copy: timed_search(copy, GAP, limit, certify=False), case)
    closed = outcome.result.status == "solved"
    return {"seconds": seconds, "closed": closed, **_figures(outcome), "peak_bytes": peak_bytes()}


def many_buses(shape: str, buses: int) -> Measured:
    audit(tree_case(shape, 6))
    case = tree_case(shape, buses)
    converged, flow_seconds = _timed(lambda c: evaluate(c, Plan.full(c)) is not None, case)
    verdict, audit_seconds = _timed(lambda copy: audit(copy).verdict.value, replace(case))
    return {
        "power_flow_seconds": flow_seconds,
        "audit_seconds": audit_seconds,
        "closed": converged and verdict == "holds",
        "peak_bytes": peak_bytes(),
    }


def peak_bytes() -> int | None:
    """The most memory that this process has held. On Linux, getrusage would count its parent's."""
    if sys.platform == "linux":
        found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
        return int(found[1]) * 1024 if found else None
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None
