"""The flags of a report, and the record of its inputs that it ends with."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from opf_verify.errors import InputError
from opf_verify.files import check_extension

if TYPE_CHECKING:
    from opf_verify.audit.provenance import Provenance
    from opf_verify.case import Case

FILING = {
    "title": "the report's title (default: the case's name)",
    "reference": "a job or document number",
    "author": "who answers for it",
    "date": "its date, printed as it is given (default: none)",
}
# They say where and how the command ran, and change nothing in its result.
_NOT_REPEATED = ("subcommand", "run", "default_of", "case", "claim", "jobs", "scheduler", "json")


def add_report(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the report")
    group.add_argument("--report", metavar="FILE.html", help="write a self-contained report")
    for name, text in FILING.items():
        group.add_argument(f"--{name}", metavar="TEXT", help=text)
    parser.set_defaults(default_of=parser.get_default)


def check_report(arguments: argparse.Namespace) -> None:
    check_extension(arguments.report, (".html", ".htm"))
    for name, value in filing_of(arguments).items():
        if value is not None and not arguments.report:
            raise InputError("goes on the report; add --report FILE.html", field=f"--{name}")


def filing_of(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in FILING}


def provenance_of(
    arguments: argparse.Namespace, case: "Case | None", inputs: list[str]
) -> "Provenance":
    from opf_verify.audit.provenance import Provenance

    words = ["opfcert", arguments.subcommand]
    for path in filter(None, [arguments.case, getattr(arguments, "claim", None)]):
        words.append(f"./{path}" if path.startswith("-") else path)
    for name, given in vars(arguments).items():
        if name not in _NOT_REPEATED and given != arguments.default_of(name):
            for value in given if isinstance(given, list) else [given]:
                words += _flag_words("--" + name.replace("_", "-"), value)
    return Provenance.of(case, inputs, shlex.join(words))


def _flag_words(flag: str, value: object) -> list[str]:
    if value is True:
        return [flag]
    return [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
