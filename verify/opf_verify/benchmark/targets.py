"""Each target, judged on the measurements: it `holds` if met and is `refuted` if missed."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import geometric_mean
from typing import Any, NamedTuple

from opf_verify.benchmark.options import MATPOWER_SECONDS
from opf_verify.tolerances.study import LINEAR_EXPONENT
from opf_verify.verdict import Finding, Verdict

Measured = dict[str, Any]

LEAST_SPEEDUP = 50
CHECK_FACTOR, CHECK_SECONDS = 2, 1.0
USERS_GROWTH, GROWTH_UP_TO_USERS = 12, 350_000
BUSES_GROWTH = round(10**LINEAR_EXPONENT)
MOST_BYTES = 2e9


class _Judged(NamedTuple):
    """`met` is None where the measurements do not tell."""

    work: str
    met: bool | None
    summary: str


def label(run: Measured) -> str:
    if "shape" in run:
        return f"{run['shape']} of {run['buses']:,} buses"
    if "scenario" not in run:
        return str(run["feeder"])
    gap = f" {100 * run['gap']:g}%" if "gap" in run else ""
    return f"{run['feeder']} {run['scenario']} {run['users']:,}{gap} seed {run['seed']}"


def _named(runs: Sequence[Measured]) -> str:
    return "; ".join(map(label, runs[:4])) + (f" and {len(runs) - 4} more" * (len(runs) > 4))


def _each(runs: Sequence[Measured], key: str, form: str = ",") -> str:
    return " and ".join(format(value, form) for value in sorted({run[key] for run in runs}))


def scip_finished(run: Measured) -> bool:
    return run["scip"] is not None and run["scip"]["status"] in ("solved", "infeasible")


def speedup_of(run: Measured) -> float:
    return float(run["scip"]["seconds"] / run["search"]["seconds"])


def _speedup(runs: Sequence[Measured]) -> _Judged:
    work = f"{runs[0]['buses']} nodes, {runs[0]['users']:,} users, 1% gap, certificate included"
    if still_open := [run for run in runs if not run["search"]["closed"]]:
        return _Judged(work, False, f"not closed: {_named(still_open)}")
    took = f"the search takes {geometric_mean(run['search']['seconds'] for run in runs):.3g} s"
    if runs[0]["scip"] is None:
        return _Judged(work, None, f"{took}; SCIP was not run")
    if crashed := [run for run in runs if run["scip"]["status"] == "crashed"]:
        return _Judged(work, None, f"{took}; SCIP crashed on {_named(crashed)}")
    mean, cut = geometric_mean(map(speedup_of, runs)), sum(not scip_finished(run) for run in runs)
    summary = f"{'at least ' * bool(cut)}{mean:.1f}× over {len(runs)} cases; {took}"
    summary += f"; SCIP was stopped in {cut}" * bool(cut)
    return _Judged(work, True if mean >= LEAST_SPEEDUP else None if cut else False, summary)


def _race(runs: Sequence[Measured]) -> _Judged:
    work = f"{_each(runs, 'buses')} nodes, {_each(runs, 'users')} users, gaps of "
    work += _each(runs, "gap", ".1%")
    won, lost, unsettled = [], [], []
    for run in runs:
        if run["scip"] and run["search"]["closed"] and speedup_of(run) >= 1:
            won.append(run)
        elif scip_finished(run) and (speedup_of(run) < 1 or _gave_up(run)):
            lost.append(run)
        else:
            unsettled.append(run)
    closed = sum(run["search"]["closed"] for run in runs)
    parts = [f"closed {closed} of {len(runs)}"]
    if runs[0]["scip"] is None:
        return _Judged(work, None, f"{parts[0]}; SCIP was not run")
    parts.append(f"faster in {len(won)}")
    parts += [f"slower in {_named(lost)}"] * bool(lost)
    parts += [f"unsettled in {_named(unsettled)}"] * bool(unsettled)
    return _Judged(work, False if lost else None if unsettled else True, "; ".join(parts))


def _gave_up(run: Measured) -> bool:
    return not run["search"]["closed"] and run["search"]["status"] != "time_limit"


def _matpower(runs: Sequence[Measured]) -> _Judged:
    most = max(run["buses"] for run in runs)
    work = f"{len(runs)} MATPOWER feeders of up to {most} buses, binding voltage limit, 1% gap"
    missed = [
        run
        for run in runs
        if not run["search"]["closed"] or run["search"]["seconds"] > MATPOWER_SECONDS
    ]
    if missed:
        return _Judged(work, False, f"closed {len(runs) - len(missed)}, but not {_named(missed)}")
    slowest = max(runs, key=lambda run: run["search"]["seconds"])
    summary = f"all closed; the slowest is {label(slowest)}, {slowest['search']['seconds']:.3g} s"
    return _Judged(work, True, summary)


def _check(runs: Sequence[Measured]) -> _Judged:
    def share(run: Measured) -> float:
        search = run["search"]
        return float(search["check_seconds"] / max(CHECK_FACTOR * search["seconds"], CHECK_SECONDS))

    work = f"checking {len(runs)} certificates"
    if unchecked := [run for run in runs if run["search"]["check_seconds"] is None]:
        return _Judged(work, False, f"none, or a rejected one, for {_named(unchecked)}")
    worst = max(runs, key=share)
    return _Judged(
        work,
        share(worst) <= 1,
        f"{sum(share(run) <= 1 for run in runs)} in time; the worst is {label(worst)}, "
        f"{worst['search']['check_seconds']:.3g} s after a solve of "
        f"{worst['search']['seconds']:.3g} s",
    )


def _growth(work: str, runs: Sequence[Measured], size: str, seconds: str, most: float) -> _Judged:
    """The worst step between neighbouring sizes, as a factor for ten times the size."""
    if still_open := [run for run in runs if not run["closed"]]:
        return _Judged(work, False, f"no answer for {_named(still_open)}")
    series = defaultdict(list)
    for run in sorted(runs, key=lambda run: run[size]):
        series[run.get("shape"), run.get("scenario"), run.get("seed")].append(run)
    steps = [
        (math.log(large[seconds] / small[seconds]) / math.log(large[size] / small[size]), large)
        for each in series.values()
        for small, large in pairwise(each)
    ]
    if not steps:
        return _Judged(work, None, "this needs two sizes")
    exponent, worst = max(steps, key=lambda step: step[0])
    factor = 10 ** min(exponent, 100)
    summary = f"at worst {factor:.1f}×, on the step to {label(worst)} ({worst[seconds]:.3g} s)"
    return _Judged(work, factor <= most, summary)


def _range(runs: Sequence[Measured], size: str) -> str:
    return f"{min(run[size] for run in runs):,} to {max(run[size] for run in runs):,} {size}"


def _users(runs: Sequence[Measured]) -> _Judged:
    runs = [run for run in runs if run["users"] <= GROWTH_UP_TO_USERS] or runs
    work = f"{runs[0]['buses']} nodes, {_range(runs, 'users')}, 1% gap"
    return _growth(work, runs, "users", "seconds", USERS_GROWTH)


def _memory(runs: Sequence[Measured]) -> _Judged:
    most = max(run["users"] for run in runs)
    runs = [run for run in runs if run["users"] == most]
    work = f"{runs[0]['buses']} nodes, {most:,} users, 1% gap"
    if still_open := [run for run in runs if not run["closed"]]:
        return _Judged(work, False, f"no answer for {_named(still_open)}")
    if runs[0]["peak_bytes"] is None:
        return _Judged(work, None, "this system does not report peak memory")
    peak, seconds = (max(run[key] for run in runs) for key in ("peak_bytes", "seconds"))
    return _Judged(work, peak < MOST_BYTES, f"at most {peak / 1e9:.2f} GB and {seconds:.3g} s")


def _buses(what: str, seconds: str) -> Callable[[Sequence[Measured]], _Judged]:
    return lambda runs: _growth(
        f"{what}, {_range(runs, 'buses')}, path and bushy", runs, "buses", seconds, BUSES_GROWTH
    )


_LINEAR = f"ten times the buses, at most {BUSES_GROWTH} times the time"
# The name of each target, the rows that it is judged on, what it asks, and its judge.
_TARGETS = (
    (
        "speedup",
        {"speedup"},
        f"at least {LEAST_SPEEDUP}× faster than SCIP, geometric mean",
        _speedup,
    ),
    ("race", {"race"}, "never slower than SCIP", _race),
    ("matpower", {"matpower"}, f"closed within {MATPOWER_SECONDS:g} s each", _matpower),
    ("check", {"speedup", "race", "matpower"}, "no slower than twice the solve, or 1 s", _check),
    ("users", {"users"}, f"ten times the users, at most {USERS_GROWTH} times the time", _users),
    ("memory", {"users"}, f"under {MOST_BYTES / 1e9:g} GB", _memory),
    ("power_flow", {"buses"}, _LINEAR, _buses("power flow", "power_flow_seconds")),
    ("audit", {"buses"}, _LINEAR, _buses("audit", "audit_seconds")),
)
_VERDICTS = {True: Verdict.HOLDS, False: Verdict.REFUTED, None: Verdict.UNDECIDED}


def targets(taken: Sequence[Measured], unfinished: Collection[str] = ()) -> Iterator[Finding]:
    """A target is undecided while any of its rows is `unfinished`."""
    for name, rows, target, judge in _TARGETS:
        if runs := [run for run in taken if rows & set(run["rows"])]:
            work, met, summary = judge(runs)
            finding = Finding(name, _VERDICTS[met], summary, {"work": work, "target": target})
            if rows & set(unfinished):
                finding = replace(finding, verdict=Verdict.UNDECIDED, summary=f"so far, {summary}")
            yield finding
