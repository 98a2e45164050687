"""`opfcert solve`: find the cheapest plan."""

import argparse

from opf_verify.cli.case_options import add_case, case_files, read_case
from opf_verify.cli.options import add_json, add_output, add_time_limit, non_negative
from opf_verify.cli.output import ExitCode, print_json, progress_line, say, warn
from opf_verify.cli.parallel_options import add_parallel, executor_of
from opf_verify.cli.text import case_lines, result_lines
from opf_verify.errors import InputError
from opf_verify.files import check_outputs

_EXIT_CODE_OF_STATUS = {"solved": ExitCode.OK, "infeasible": ExitCode.REFUTED}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--method",
        choices=("auto", "reference", "search", "scip"),
        default="auto",
        help="auto is the search, or the reference with --as-printed",
    )
    parser.add_argument(
        "--epsilon",
        type=non_negative,
        help="stop within a factor 1 + EPSILON of the optimum (default: 0.01, or 0 for scip)",
    )
    parser.add_argument(
        "--as-printed", action="store_true", help="run the paper's Algorithm 1 without the repairs"
    )
    parser.add_argument(
        "--certificate", metavar="FILE", help="write a proof that `opfcert check` can verify"
    )
    add_time_limit(parser, default=60)
    add_parallel(parser, "the reference's guesses")
    add_output(parser, "the result")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.certificate import save_certificate
    from opf_verify.formats import result_to_document, save_result
    from opf_verify.solvers.solving import solve_with_proof

    check_outputs([arguments.output, arguments.certificate], case_files(arguments))
    is_reference = arguments.method == "reference" or arguments.as_printed
    if (arguments.jobs > 1 or arguments.scheduler) and not is_reference:
        raise InputError("only --method reference runs in parallel; drop --jobs and --scheduler")
    case, certify = read_case(arguments), bool(arguments.certificate)
    settings = arguments.method, arguments.epsilon, arguments.time_limit, arguments.as_printed
    with executor_of(arguments) as executor, progress_line() as progress:
        result, certificate, _ = solve_with_proof(
            case, *settings, progress, executor, certify=certify
        )
    if arguments.output:
        save_result(result, arguments.output)
    lines = []
    if certificate is not None:
        save_certificate(certificate, arguments.certificate)
        lines.append(f"Wrote {arguments.certificate}")
    elif certify:
        warn(f"nothing could be proved, so {arguments.certificate} was not written")
    if certify and result.method != "search":
        warn("only --method search can prove a lower bound, or that a case is infeasible")
    if arguments.json:
        print_json(result_to_document(result))
    else:
        say("\n".join(case_lines(case) + result_lines(case, result) + lines))
    return _EXIT_CODE_OF_STATUS.get(str(result.status), ExitCode.UNDECIDED)
