"""What targets and tables read from one measurement."""

from collections.abc import Sequence
from typing import Any, NamedTuple

Measured = dict[str, Any]


class Judged(NamedTuple):
    """`met` is None where the measurements do not tell."""

    work: str
    met: bool | None
    summary: str


def label(run: Measured) -> str:
    if "shape" in run:
        return f"{run['shape']} of {run['buses']:,} buses"
    if "problem" in run:
        return f"{run['feeder']} {run['problem']}"
    if "scenario" not in run:
        return str(run["feeder"])
    gap = f" {100 * run['gap']:g}%" if "gap" in run else ""
    return f"{run['feeder']} {run['scenario']} {run['users']:,}{gap} seed {run['seed']}"


def named(runs: Sequence[Measured]) -> str:
    return "; ".join(map(label, runs[:4])) + (f" and {len(runs) - 4} more" * (len(runs) > 4))


def scip_finished(run: Measured) -> bool:
    return run["scip"] is not None and run["scip"]["status"] in ("solved", "infeasible")


def speedup_of(run: Measured) -> float:
    return float(run["scip"]["seconds"] / run["search"]["seconds"])


def closed_within(run: Measured, seconds: float) -> bool:
    return bool(run["search"]["closed"] and run["search"]["seconds"] <= seconds)


def first_plan_excess(run: Measured) -> float | None:
    """The fraction by which the first plan costs more than the best known; None without one."""
    first = run["search"]["first_objective"]
    if first is None:
        return None
    known = (first, run["search"]["objective"], (run["scip"] or {}).get("objective"))
    best = min(each for each in known if each is not None)
    return float(first / best - 1) if best else float(first > 0)
