"""Each target, judged on the measurements: it `holds` if met and is `refuted` if missed."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import geometric_mean

from opf_verify.benchmark import real_targets as real
from opf_verify.benchmark.options import MATPOWER_SECONDS
from opf_verify.benchmark.runs import (
    Judged,
    Measured,
    closed_within,
    label,
    named,
    scip_finished,
    speedup_of,
)
from opf_verify.tolerances.study import LINEAR_EXPONENT
from opf_verify.verdict import Finding, Verdict

LEAST_SPEEDUP, LEAST_SPEEDUP_IN_ANY = 50, 30
CHECK_FACTOR, CHECK_SECONDS = 2, 1.0
USERS_GROWTH, GROWTH_UP_TO_USERS = 12, 350_000
BUSES_GROWTH = round(10**LINEAR_EXPONENT)
MOST_BYTES = 2e9


def _each(runs: Sequence[Measured], key: str, form: str = ",") -> str:
    return " and ".join(format(value, form) for value in sorted({run[key] for run in runs}))


def _speedup(runs: Sequence[Measured]) -> Judged:
    work = f"{runs[0]['buses']} nodes, {runs[0]['users']:,} users, 1% gap, certificate included"
    if still_open := [run for run in runs if not run["search"]["closed"]]:
        return Judged(work, False, f"not closed: {named(still_open)}")
    took = f"the search takes {geometric_mean(run['search']['seconds'] for run in runs):.3g} s"
    if runs[0]["scip"] is None:
        return Judged(work, None, f"{took}; SCIP was not run")
    if crashed := [run for run in runs if run["scip"]["status"] == "crashed"]:
        return Judged(work, None, f"{took}; SCIP crashed on {named(crashed)}")
    mean, cut = geometric_mean(map(speedup_of, runs)), sum(not scip_finished(run) for run in runs)
    summary = f"{'at least ' * bool(cut)}{mean:.1f}× over {len(runs)} cases; {took}"
    summary += f"; SCIP was stopped in {cut}" * bool(cut)
    return Judged(work, True if mean >= LEAST_SPEEDUP else None if cut else False, summary)


def _least_speedup(runs: Sequence[Measured]) -> Judged:
    mean = _speedup(runs)
    if not all(run["search"]["closed"] and run["scip"] and run["scip"]["seconds"] for run in runs):
        return mean
    slow = [run for run in runs if speedup_of(run) < LEAST_SPEEDUP_IN_ANY]
    worst = min(runs, key=speedup_of)
    summary = f"{'at least ' * (not scip_finished(worst))}{speedup_of(worst):.1f}×, {label(worst)}"
    return Judged(
        mean.work, False if any(map(scip_finished, slow)) else None if slow else True, summary
    )


def _race(runs: Sequence[Measured]) -> Judged:
    work = f"{_each(runs, 'buses')} nodes, {_each(runs, 'users')} users, gaps of "
    return _never_slower(work + _each(runs, "gap", ".1%"), runs)


def _never_slower(work: str, runs: Sequence[Measured]) -> Judged:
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
        return Judged(work, None, f"{parts[0]}; SCIP was not run")
    parts.append(f"faster in {len(won)}")
    parts += [f"slower in {named(lost)}"] * bool(lost)
    parts += [f"unsettled in {named(unsettled)}"] * bool(unsettled)
    return Judged(work, False if lost else None if unsettled else True, "; ".join(parts))


def _gave_up(run: Measured) -> bool:
    return not run["search"]["closed"] and run["search"]["status"] != "time_limit"


def _matpower(runs: Sequence[Measured]) -> Judged:
    most = max(run["buses"] for run in runs)
    work = f"{len(runs)} MATPOWER feeders of up to {most} buses, binding voltage limit, 1% gap"
    missed = [run for run in runs if not closed_within(run, MATPOWER_SECONDS)]
    if missed:
        return Judged(work, False, f"closed {len(runs) - len(missed)}, but not {named(missed)}")
    slowest = max(runs, key=lambda run: run["search"]["seconds"])
    summary = f"all closed; the slowest is {label(slowest)}, {slowest['search']['seconds']:.3g} s"
    return Judged(work, True, summary)


def _check(runs: Sequence[Measured]) -> Judged:
    def share(run: Measured) -> float:
        search = run["search"]
        return float(search["check_seconds"] / max(CHECK_FACTOR * search["seconds"], CHECK_SECONDS))

    work = f"checking {len(runs)} certificates"
    if unchecked := [run for run in runs if run["search"]["check_seconds"] is None]:
        return Judged(work, False, f"none, or a rejected one, for {named(unchecked)}")
    worst = max(runs, key=share)
    return Judged(
        work,
        share(worst) <= 1,
        f"{sum(share(run) <= 1 for run in runs)} in time; the worst is {label(worst)}, "
        f"{worst['search']['check_seconds']:.3g} s after a solve of "
        f"{worst['search']['seconds']:.3g} s",
    )


def _growth(work: str, runs: Sequence[Measured], size: str, seconds: str, most: float) -> Judged:
    """The worst step between neighbouring sizes, as a factor for ten times the size."""
    if still_open := [run for run in runs if not run["closed"]]:
        return Judged(work, False, f"no answer for {named(still_open)}")
    series = defaultdict(list)
    for run in sorted(runs, key=lambda run: run[size]):
        series[run.get("shape"), run.get("scenario"), run.get("seed")].append(run)
    steps = [
        (math.log(large[seconds] / small[seconds]) / math.log(large[size] / small[size]), large)
        for each in series.values()
        for small, large in pairwise(each)
    ]
    if not steps:
        return Judged(work, None, "this needs two sizes")
    exponent, worst = max(steps, key=lambda step: step[0])
    factor = 10 ** min(exponent, 100)
    summary = f"at worst {factor:.1f}×, on the step to {label(worst)} ({worst[seconds]:.3g} s)"
    return Judged(work, factor <= most, summary)


def _range(runs: Sequence[Measured], size: str) -> str:
    return f"{min(run[size] for run in runs):,} to {max(run[size] for run in runs):,} {size}"


def _users(runs: Sequence[Measured]) -> Judged:
    runs = [run for run in runs if run["users"] <= GROWTH_UP_TO_USERS] or runs
    work = f"{runs[0]['buses']} nodes, {_range(runs, 'users')}, 1% gap"
    return _growth(work, runs, "users", "seconds", USERS_GROWTH)


def _memory(runs: Sequence[Measured]) -> Judged:
    most = max(run["users"] for run in runs)
    runs = [run for run in runs if run["users"] == most]
    work = f"{runs[0]['buses']} nodes, {most:,} users, 1% gap"
    if still_open := [run for run in runs if not run["closed"]]:
        return Judged(work, False, f"no answer for {named(still_open)}")
    if runs[0]["peak_bytes"] is None:
        return Judged(work, None, "this system does not report peak memory")
    peak, seconds = (max(run[key] for run in runs) for key in ("peak_bytes", "seconds"))
    return Judged(work, peak < MOST_BYTES, f"at most {peak / 1e9:.2f} GB and {seconds:.3g} s")


def _buses(what: str, seconds: str) -> Callable[[Sequence[Measured]], Judged]:
    return lambda runs: _growth(
        f"{what}, {_range(runs, 'buses')}, path and bushy", runs, "buses", seconds, BUSES_GROWTH
    )


_CERTIFIED = {"real", "stressed", "speedup", "race", "matpower"}
_NEVER_SLOWER = "never slower than SCIP"
_LINEAR = f"ten times the buses, at most {BUSES_GROWTH} times the time"
# The name of each target, the rows that it is judged on, what it asks, and its judge.
_TARGETS = (
    (
        "real",
        {"real"},
        f"{real.LEAST_CLOSED:.0%} closed within {MATPOWER_SECONDS:g} s",
        real.closed,
    ),
    ("real_median", {"real"}, f"a median under {real.MEDIAN_SECONDS:g} s", real.typical),
    ("real_race", {"real"}, _NEVER_SLOWER, lambda runs: _never_slower(real.real_work(runs), runs)),
    ("stressed", {"stressed"}, "each closed within its own time", real.stressed),
    (
        "first_plan",
        {"real", "stressed"},
        f"within {real.FIRST_PLAN_EXCESS:.0%} of the best known",
        real.first_plan,
    ),
    (
        "speedup",
        {"speedup"},
        f"at least {LEAST_SPEEDUP}× faster than SCIP, geometric mean",
        _speedup,
    ),
    ("least_speedup", {"speedup"}, f"at least {LEAST_SPEEDUP_IN_ANY}× in each", _least_speedup),
    ("race", {"race"}, _NEVER_SLOWER, _race),
    ("matpower", {"matpower"}, f"closed within {MATPOWER_SECONDS:g} s each", _matpower),
    ("check", _CERTIFIED, "no slower than twice the solve, or 1 s", _check),
    ("users", {"users"}, f"ten times the users, at most {USERS_GROWTH} times the time", _users),
    ("memory", {"users"}, f"under {MOST_BYTES / 1e9:g} GB", _memory),
    ("command", {"command"}, f"under {real.COMMAND_SECONDS:g} s", real.command),
    ("power_flow", {"buses"}, _LINEAR, _buses("power flow", "power_flow_seconds")),
    ("audit", {"buses"}, _LINEAR, _buses("audit", "audit_seconds")),
    ("proved_audit", {"buses"}, f"under {real.AUDIT_SECONDS:g} s", real.proved_audit),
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
