"""The flags that say where a command's independent tasks run."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from opf_verify.cli.options import positive_integer
from opf_verify.cli.output import warn
from opf_verify.parallel import Executor, open_executor
from opf_verify.text import counted


def add_parallel(parser: argparse.ArgumentParser, what: str) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--jobs",
        type=positive_integer,
        default=1,
        metavar="N",
        help=f"run {what} on N local processes (default: 1)",
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help=f"run {what} on the Dask cluster at ADDRESS"
    )


@contextmanager
def executor_of(arguments: argparse.Namespace, *, isolated: bool = False) -> Iterator[Executor]:
    """The executor that the flags ask for."""
    with open_executor(arguments.jobs, arguments.scheduler, isolated=isolated) as executor:
        if executor.workers < arguments.jobs:
            warn(
                f"running {counted(executor.workers, 'job')} at once and not {arguments.jobs}, "
                "because the system limits how many files a process may have open"
            )
        yield executor
