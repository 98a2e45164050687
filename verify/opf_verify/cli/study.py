"""`opfcert study`: run the paper's experiments on a feeder."""

import argparse
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from opf_verify.cli.case_options import read_case
from opf_verify.cli.generate import add_feeder, add_scenarios
from opf_verify.cli.options import add_json, non_negative, positive, positive_integer
from opf_verify.cli.output import ExitCode, print_json, progress_line, say, warn
from opf_verify.cli.parallel_options import add_parallel, executor_of
from opf_verify.errors import InputError
from opf_verify.study.design import METHODS, PRICINGS, Experiments, Settings
from opf_verify.text import counted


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
    add("--pricings", "P1's price in the correlated scenarios", nargs="+", choices=PRICINGS)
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
    from opf_verify.parallel import WorkerLostError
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
        with where as executor, progress_line("cells") as progress:
            records = run_study(feeder, arguments.out, settings, grid, executor, progress.count)
    except (KeyboardInterrupt, WorkerLostError):
        warn(f"finished cells are saved in {arguments.out}; the same command resumes")
        raise
    summary = write_report(arguments.out, feeder, settings, records)
    if arguments.json:
        print_json(summary)
    else:
        say("\n".join(_summary_lines(summary, arguments.out)))
    lost = any(record.status == "lost" for record in records)
    return ExitCode.UNDECIDED if lost else ExitCode.OK


def _summary_lines(summary: Mapping[str, Any], folder: str) -> Iterator[str]:
    from opf_verify.study.findings import WORDS

    settings = summary["settings"]
    yield (
        f"Study of {summary['feeder'] or '(unnamed)'}: {counted(summary['cases'], 'case')}, "
        f"of which {summary['zero_optimum']} have an optimum of 0 and so no ratio"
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
        runs = counted(tally["runs"], "run")
        yield f"  {method}: {runs} ({told}), {tally['cpu_seconds']:.1f} CPU s"
    for finding in summary["findings"]:
        yield f"{finding['claim']}: {WORDS[finding['verdict']]}"
        yield from (f"  {sentence}" for sentence in re.split(r"(?<=\.) ", finding["summary"]))
    yield from (f"Note: {note}" for note in summary["notes"])
    yield f"Wrote {len(summary['files'])} files to {folder}"
