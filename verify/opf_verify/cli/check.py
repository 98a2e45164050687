"""`opfcert check`: re-prove a certificate in exact arithmetic."""

import argparse
from typing import TYPE_CHECKING, Any

from opf_verify.cli.case_options import add_case, read_case
from opf_verify.cli.options import add_json
from opf_verify.cli.output import ExitCode, print_json, say
from opf_verify.cli.text import case_lines

if TYPE_CHECKING:
    from opf_verify.certificate import Proved


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("certificate", metavar="CERTIFICATE", help="a file from solve or audit")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.certificate import CertificateRejected, check_certificate, load_certificate

    certificate = load_certificate(arguments.certificate)
    case = read_case(arguments)
    try:
        proved = check_certificate(case, certificate)
    except CertificateRejected as error:
        if arguments.json:
            print_json({"format": _FORMAT, "verdict": "rejected", "reason": str(error)})
        else:
            say("\n".join([*case_lines(case), f"Rejected: {error}."]))
        return ExitCode.REFUTED
    if arguments.json:
        print_json(_document(proved))
    else:
        say("\n".join([*case_lines(case), proved.text()]))
    return ExitCode.OK


_FORMAT = "opfcert-check/1"


def _document(proved: "Proved") -> dict[str, Any]:
    """A certificate's figures are doubles, so they print as they were proved."""
    return {
        "format": _FORMAT,
        "verdict": "proved",
        "lower_bound": None if proved.lower is None else float(proved.lower),
        "upper_bound": None if proved.upper is None else float(proved.upper),
        "case_infeasible": proved.case_infeasible,
        "plans": [
            {
                "label": plan.label,
                "feasible": plan.upper is not None,
                "cost_at_most": None if plan.upper is None else float(plan.upper),
                "decisions": plan.decisions,
            }
            for plan in proved.plans
        ],
    }
