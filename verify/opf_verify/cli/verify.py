"""`opfcert verify`: run the reference PTAS, then check the paper's claims on that run."""

import argparse
from typing import TYPE_CHECKING

from opf_verify.cli.case_options import add_case, case_files, read_case
from opf_verify.cli.options import add_json, add_output, add_time_limit, non_negative
from opf_verify.cli.output import EXIT_CODE_OF, ExitCode, print_json, progress_line, say
from opf_verify.cli.parallel_options import add_parallel, executor_of
from opf_verify.cli.text import case_lines, result_lines
from opf_verify.files import check_outputs, write_atomically

if TYPE_CHECKING:
    from opf_verify.case import Case
    from opf_verify.theorems.verification import Verification


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--epsilon",
        type=non_negative,
        default=0.01,
        help="the claim to test is objective ≤ (1 + EPSILON) × optimum (default: 0.01)",
    )
    parser.add_argument(
        "--as-printed", action="store_true", help="run the paper's Algorithm 1 without the repairs"
    )
    parser.add_argument(
        "--no-early-stop", action="store_true", help="try every guess, even once the gap is closed"
    )
    add_time_limit(parser, default=120)
    add_parallel(parser, "the guesses")
    add_output(parser, "the JSON document")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.formats.json_text import format_json
    from opf_verify.theorems.verification import verify_paper

    check_outputs([arguments.output], case_files(arguments))
    case = read_case(arguments)
    with executor_of(arguments) as executor, progress_line() as progress:
        verification = verify_paper(
            case,
            epsilon=arguments.epsilon,
            time_limit=arguments.time_limit,
            as_printed=arguments.as_printed,
            early_stop=not arguments.no_early_stop,
            progress=progress,
            executor=executor,
        )
    if arguments.output:
        write_atomically(arguments.output, format_json(verification.to_document()))
    if arguments.json:
        print_json(verification.to_document())
    else:
        say("\n".join(_lines(case, verification)))
    if _infeasible(verification):
        return ExitCode.REFUTED
    return EXIT_CODE_OF[verification.verdict]


def _infeasible(verification: "Verification") -> bool:
    """Whether the reference proved the case infeasible, and SCIP agrees."""
    agreed = any(each.name == "ratio" and each.holds for each in verification.findings)
    return verification.result.status == "infeasible" and agreed


def _lines(case: "Case", verification: "Verification") -> list[str]:
    lines = [*case_lines(case), "", "Assumptions"]
    lines += [
        f"  {each.name}  {'holds' if each.holds else 'fails'}  {each.summary}"
        for each in verification.assumptions
        if each.name != "model"  # the reference refuses a case that fails it
    ]
    lines += ["", *result_lines(case, verification.result)]
    lines += [f"Guesses tried: {verification.guesses_tried:,}", "", "Claims"]
    lines += [f"  {f.name:<10}  {f.verdict:<9}  {f.summary}" for f in verification.findings]
    closing = "the case is infeasible" if _infeasible(verification) else verification.verdict
    return [*lines, "", f"Verdict: {closing}"]
