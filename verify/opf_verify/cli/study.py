"""`opfcert study`: run the paper's experiments on a feeder."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

from opf_verify.cli.case_options import read_case
from opf_verify.cli.generate import add_feeder, add_scenarios
from opf_verify.cli.options import add_json, non_negative, positive, positive_integer
from opf_verify.cli.output import ExitCode, print_json, progress_line, say, warn
from opf_verify.cli.parallel_options import add_parallel, executor_of
from opf_verify.errors import InputError
from opf_verify.study.design import METHODS, Experiments, Settings

_WORDS = {"holds": "reproduces", "refuted": "does not reproduce", "undecided": "undecided"}
_LOG_INTERVAL_SECONDS = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_feeder(parser)
    parser.add_argument(
        "-o", "--out", "--output", required=True, metavar="DIR", help="the study's folder"
    )
    add_scenarios(parser)
    add = flag_adder(parser, Experiments())
    add("--users", "numbers of users", type=positive_integer, nargs="+", metavar="N")
    add("--repetitions", "random cases at each point", type=positive_integer, metavar="N")
    add("--seed", "the seed of the first repetition", type=int)
    add("--methods", "what to run", nargs="+", choices=METHODS)
    add("--epsilons", "the sweep over ε; may be empty", type=positive, nargs="*", metavar="E")
    add("--epsilon-users", "users in that sweep", type=positive_integer, metavar="N")
    add = flag_adder(parser, Settings())
    add("--gap", "where SCIP and the search stop, outside that sweep", type=non_negative)
    add("--scip-time-limit", "CPU time for a run of SCIP", type=positive, metavar="SECONDS")
    add("--time-limit", "CPU time for sampling or a search", type=positive, metavar="SECONDS")
    add_parallel(parser, "the cells")
    add_json(parser)


def flag_adder(parser: argparse.ArgumentParser, defaults: object) -> Callable[..., None]:
    def add(flag: str, about: str, **options: Any) -> None:
        default = getattr(defaults, flag.removeprefix("--").replace("-", "_"))
        text = " ".join(map(str, default)) if isinstance(default, tuple) else default
        parser.add_argument(flag, default=default, help=f"{about} (default: {text})", **options)

    return add


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.study.report import write_report
    from opf_verify.study.running import run_study

    given: dict[str, Any] = vars(arguments) | {"angles_deg": tuple(arguments.angles)}
    settings = Settings(**{each.name: given[each.name] for each in fields(Settings)})
    grid = Experiments(**{each.name: given[each.name] for each in fields(Experiments)})
    if set(grid.methods) == {"sampled"} and not grid.epsilons:
        raise InputError("there is nothing to run: sampled guesses need --epsilons")
    feeder = replace(read_case(arguments), users=())
    where = executor_of(arguments, isolated="scip" in grid.methods)  # SCIP can abort its process
    try:
        with where as executor, counted_progress("cells") as progress:
            records = run_study(feeder, arguments.out, settings, grid, executor, progress)
    except (KeyboardInterrupt, SystemExit):  # the second where workers were lost
        warn(f"finished cells are saved in {arguments.out}; the same command resumes")
        raise
    summary = write_report(arguments.out, feeder, settings, records)
    if arguments.json:
        print_json(summary)
    else:
        say("\n".join(_summary_lines(summary, arguments.out)))
    lost = any(record.status == "lost" for record in records)
    return ExitCode.UNDECIDED if lost else ExitCode.OK


@contextmanager
def counted_progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """One line on a terminal; in a log, a new line every half minute."""
    start = logged = time.monotonic()
    first: int | None = None
    with progress_line() as draw:

        def show(done: int, total: int) -> None:
            nonlocal first, logged
            first, now = done if first is None else first, time.monotonic()
            text = f"{done:,} of {total:,} {unit}"
            if done > first:
                text += (
                    f", about {(now - start) / (done - first) * (total - done) / 60:.0f} min left"
                )
            draw(text)
            if not sys.stderr.isatty() and now - logged >= _LOG_INTERVAL_SECONDS:
                logged = now
                warn(text)

        yield show


def _summary_lines(summary: Mapping[str, Any], folder: str) -> Iterator[str]:
    settings = summary["settings"]
    yield (
        f"Study of {summary['feeder'] or '(unnamed)'}: {summary['cases']} cases, of which "
        f"{summary['zero_optimum']} have an optimum of 0 and so no ratio"
    )
    yield "Load angles from {:g}° to {:g}°; voltages from {v_min:g} to {v_max:g} pu".format(
        *settings["angles_deg"], **settings
    )
    for method, tally in summary["methods"].items():
        counts = {
            **tally["status"],
            "without a plan": tally["without_plan"],
            "broke a limit": tally["broke_limit"],
            "missed an optimum of 0": tally["zero_optimum_missed"],
        }
        told = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        yield f"  {method}: {tally['runs']} runs ({told}), {tally['cpu_seconds']:.1f} CPU s"
    for finding in summary["findings"]:
        yield f"{finding['claim']}: {_WORDS[finding['verdict']]}"
        yield f"  {finding['summary']}"
    yield from (f"Note: {note}" for note in summary["notes"])
    yield f"Wrote {len(summary['files'])} files to {folder}"
