"""The `opfcert` command: find the subcommand, run it, and turn how it ended into an exit code."""

import argparse
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence

from opf_verify.cli.output import ExitCode, print_json, warn
from opf_verify.errors import InputError

COMMANDS = {
    "verify": "run the reference PTAS, then check the paper's claims on that run",
    "prove": "check the paper's algebra symbolically",
    "solve": "find the cheapest plan, with a bound on how far from the best it is",
    "audit": "judge a claimed result, or the feeder at full load",
    "check": "re-prove a certificate in exact arithmetic",
    "conform": "test another solver on generated cases",
    "convert": "write any readable case as a native case",
    "generate": "put the paper's random users on a feeder",
    "study": "run the paper's experiments",
    "benchmark": "compare the search with SCIP, and measure how it scales",
}

_EXIT_CODES = (
    "exit codes: 0 solved or holds, 1 refuted or infeasible, 2 bad input, 3 undecided, "
    "4 a defect in opfcert"
)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version  # slow enough to keep out of --help

        print(f"opfcert {version('opfcert')}")
        parser.exit()


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="opfcert",
        description="Is this optimal power flow result true, and how far from the best is it?",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="subcommand", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # An abbreviation that works today would break when a flag is added.
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=_EXIT_CODES, allow_abbrev=False
        )
        if name in argv[:1]:  # load only the command that is asked for
            module = importlib.import_module(f"opf_verify.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # consoles that lack ε or a user's name
    try:
        code = _run(_parser(argv).parse_args(argv))
        sys.stdout.flush()
    except KeyboardInterrupt:
        warn("interrupted: undecided")
        return ExitCode.UNDECIDED
    except BrokenPipeError:
        # The reader left, as `head` does. Python would flush again at exit, and fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return ExitCode.UNDECIDED
    except Exception:
        # Python's own exit code for this is 1, which would read as a refutation.
        traceback.print_exc()
        warn("this is a defect in opfcert, not a verdict on your case; please report it")
        return ExitCode.DEFECT
    return code


def _run(arguments: argparse.Namespace) -> int:
    try:
        return int(arguments.run(arguments))
    except InputError as error:
        error.file = error.file or (getattr(arguments, "case", None) if error.component else None)
        warn(f"error: {error}")
        if getattr(arguments, "json", False):
            where = {key: getattr(error, key) for key in ("file", "component", "ids", "field")}
            print_json({"error": {"message": str(error), **where}})
        return ExitCode.BAD_INPUT
