"""The targets on real feeders, and on whole commands."""

from collections.abc import Sequence
from statistics import median

from opf_verify.benchmark.options import FIRST_PLAN_SECONDS, MATPOWER_SECONDS, STRESSED
from opf_verify.benchmark.runs import (
    Judged,
    Measured,
    closed_within,
    first_plan_excess,
    label,
    named,
)

LEAST_CLOSED, MEDIAN_SECONDS = 0.95, 1.0
FIRST_PLAN_EXCESS = 0.05
COMMAND_SECONDS, AUDIT_SECONDS = 7.0, 10.0


def real_work(runs: Sequence[Measured]) -> str:
    feeders = len({run["feeder"] for run in runs})
    return f"{len(runs)} cases on {feeders} real feeders, 1% gap, certificate included"


def closed(runs: Sequence[Measured]) -> Judged:
    missed = [run for run in runs if not closed_within(run, MATPOWER_SECONDS)]
    summary = f"closed {len(runs) - len(missed)}" + f", but not {named(missed)}" * bool(missed)
    return Judged(real_work(runs), 1 - len(missed) / len(runs) >= LEAST_CLOSED, summary)


def typical(runs: Sequence[Measured]) -> Judged:
    """A case that is not closed counts as the slowest."""
    times = [run["search"]["seconds"] if run["search"]["closed"] else float("inf") for run in runs]
    return Judged(real_work(runs), median(times) < MEDIAN_SECONDS, f"{median(times):.3g} s")


def stressed(runs: Sequence[Measured]) -> Judged:
    missed = [run for run in runs if not closed_within(run, run["target_seconds"])]
    summary = f"{len(runs) - len(missed)} in time" + f", but not {named(missed)}" * bool(missed)
    return Judged(f"{len(runs)} feeders under stress, 1% gap", not missed, summary)


def first_plan(runs: Sequence[Measured]) -> Judged:
    runs = [run for run in runs if (run["feeder"], run["problem"]) != STRESSED[-1][:2]] or runs
    work = f"the best plan after {FIRST_PLAN_SECONDS:g} s, in {len(runs)} cases"
    if planless := [run for run in runs if first_plan_excess(run) is None]:
        return Judged(work, False, f"none for {named(planless)}")
    excess = [first_plan_excess(run) or 0.0 for run in runs]
    worst = label(runs[excess.index(max(excess))])
    within = sum(each <= FIRST_PLAN_EXCESS for each in excess)
    return Judged(
        work, within == len(runs), f"{within} within; at worst {max(excess):.1%}, {worst}"
    )


def command(runs: Sequence[Measured]) -> Judged:
    work = f"opfcert solve on a file of {runs[0]['users']:,} users"
    if failed := [run for run in runs if not run["closed"]]:
        return Judged(work, False, f"no answer for {named(failed)}")
    worst = max(runs, key=lambda run: run["seconds"])
    summary = f"{worst['seconds']:.3g} s, and {worst['wall_seconds']:.3g} s on the clock"
    return Judged(work, worst["seconds"] < COMMAND_SECONDS, summary)


def proved_audit(runs: Sequence[Measured]) -> Judged:
    most = max(run["buses"] for run in runs)
    runs = [run for run in runs if run["buses"] == most]
    work = f"a proved audit of {most:,} buses, path and bushy"
    if failed := [run for run in runs if not (run["closed"] and run.get("proved"))]:
        return Judged(work, False, f"no proof for {named(failed)}")
    seconds = max(run["audit_seconds"] for run in runs)
    return Judged(work, seconds < AUDIT_SECONDS, f"at most {seconds:.3g} s")
