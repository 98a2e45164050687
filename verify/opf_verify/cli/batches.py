"""What `audit` and `solve` share when they take many claims or scenarios."""

import argparse
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from opf_verify.cli.case_options import read_case, read_claim
from opf_verify.cli.interrupts import finish_undisturbed
from opf_verify.cli.output import ExitCode, progress_line, warn
from opf_verify.cli.parallel_options import executor_of
from opf_verify.cli.report_options import FILING
from opf_verify.errors import InputError, listed

if TYPE_CHECKING:
    from opf_verify.audit.provenance import Provenance
    from opf_verify.batch.pieces import Reader
    from opf_verify.batch.running import Runner

# A run resumes whatever these are set to.
_NO_PART_OF_THE_RESULTS = {"run", "default_of", "jobs", "scheduler", "json", "output", *FILING}
_GRAVEST_FIRST = {
    "failed": ExitCode.DEFECT,
    "refuted": ExitCode.REFUTED,
    "infeasible": ExitCode.REFUTED,
    "unreadable": ExitCode.BAD_INPUT,
    "undecided": ExitCode.UNDECIDED,
    "time_limit": ExitCode.UNDECIDED,
}


def reader_of(arguments: argparse.Namespace) -> "Reader":
    from opf_verify.batch.pieces import Reader

    return Reader(partial(read_case, arguments), partial(read_claim, arguments))


@contextmanager
def runner_of(
    arguments: argparse.Namespace, provenance: "Provenance", unit: str
) -> Iterator["Runner"]:
    from opf_verify.batch.journal import Journal
    from opf_verify.batch.running import Runner

    flags = {k: v for k, v in vars(arguments).items() if k not in _NO_PART_OF_THE_RESULTS}
    flags["report"] = bool(arguments.report)
    journal = Journal((provenance.hashes, provenance.versions, flags), warn)
    with executor_of(arguments) as executor, progress_line(unit) as progress:
        yield Runner(executor, journal, progress.count, warn)
        finish_undisturbed()


def close_run(runner: "Runner", endings: Iterable[str]) -> int:
    """Once the results are delivered: forget a finished run, and give the gravest row's code."""
    if not runner.unfinished:
        runner.journal.discard()
    elif runner.journal.writable:
        warn("the run is not finished; the same command resumes it")
    seen = set(endings)
    return next((code for ending, code in _GRAVEST_FIRST.items() if ending in seen), ExitCode.OK)


def refuse_for_many(arguments: argparse.Namespace, names: Iterable[str], *flags: str) -> None:
    for flag in flags:
        if getattr(arguments, flag.replace("-", "_")):
            problem = f"is for one scenario; choose one of {listed(names)} with --scenario"
            raise InputError(problem, field=f"--{flag}")
