"""`opfcert convert`: write any readable case as a native case."""

import argparse

from opf_verify.cli.case_options import add_case, case_files, read_case
from opf_verify.cli.options import add_json, add_output
from opf_verify.cli.output import ExitCode, print_json, say
from opf_verify.cli.text import case_lines
from opf_verify.files import check_outputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_output(parser, "the native case")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify.formats import case_to_document, save_case

    check_outputs([arguments.output], case_files(arguments))
    case = read_case(arguments)
    if arguments.output:
        save_case(case, arguments.output)
    if arguments.json or not arguments.output:
        print_json(case_to_document(case))
    else:
        say("\n".join([f"Wrote {arguments.output}", *case_lines(case)]))
    return ExitCode.OK
