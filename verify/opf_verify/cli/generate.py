"""`opfcert generate`: put the paper's random users on a feeder."""

import argparse

from opf_verify.cli.case_options import add_case, case_files, read_case
from opf_verify.cli.options import add_json, add_output, positive, positive_integer
from opf_verify.cli.output import ExitCode, print_json, say
from opf_verify.cli.text import case_lines
from opf_verify.files import check_outputs
from opf_verify.generators import paper_users

_SCENARIO_LETTERS = "Correlated or Uncorrelated costs; Residential, Mixed or Industrial users"


def add_feeder(parser: argparse.ArgumentParser) -> None:
    """The FEEDER argument, and what the paper leaves open about its users."""
    add_case(parser, "FEEDER", loads=False)
    parser.set_defaults(v_min=paper_users.DEFAULT_V_MIN, v_max=paper_users.DEFAULT_V_MAX)
    parser.add_argument(
        "--angles",
        type=float,
        nargs=2,
        default=paper_users.DEFAULT_ANGLES_DEG,
        metavar=("LOW", "HIGH"),
        help="range of load angles in degrees, lagging if positive (default: 0 72); "
        "the voltage limits default to 0.9 and 1.1",
    )
    parser.add_argument(
        "--demand-scale",
        type=positive,
        default=1.0,
        metavar="FACTOR",
        help="multiply every demand; 3500/N keeps the load of 3,500 users (default: 1)",
    )


def add_scenarios(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenarios",
        nargs="+",
        type=str.upper,
        choices=paper_users.SCENARIOS,
        default=paper_users.SCENARIOS,
        help=f"{_SCENARIO_LETTERS} (default: all)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_feeder(parser)
    parser.add_argument(
        "--scenario",
        required=True,
        type=str.upper,
        choices=paper_users.SCENARIOS,
        help=_SCENARIO_LETTERS,
    )
    parser.add_argument(
        "--users", required=True, type=positive_integer, metavar="N", help="how many users"
    )
    parser.add_argument("--seed", type=int, default=0, help="which draw (default: 0)")
    add_output(parser, "the case")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    from opf_verify import formats

    check_outputs([arguments.output], case_files(arguments))
    case = paper_users.generate(
        read_case(arguments),
        arguments.scenario,
        arguments.users,
        arguments.seed,
        angles_deg=tuple(arguments.angles),
        v_min=arguments.v_min,
        v_max=arguments.v_max,
        demand_scale=arguments.demand_scale,
    )
    if arguments.json or not arguments.output:
        print_json(formats.case_to_document(case))
    if arguments.output:
        formats.save_case(case, arguments.output)
        if not arguments.json:
            say("\n".join([*case_lines(case), f"Wrote {arguments.output}"]))
    return ExitCode.OK
