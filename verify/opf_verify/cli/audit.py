"""`opfcert audit`: judge a claimed result, a folder of them, or the feeder at full load."""

import argparse
import os
import shlex
import shutil
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from opf_verify.cli.case_options import add_case, case_files, input_files, read_case, read_claim
from opf_verify.cli.options import add_json, add_output, add_time_limit, non_negative
from opf_verify.cli.output import EXIT_CODE_OF, ExitCode, print_json, progress_line, say, warn
from opf_verify.cli.parallel_options import add_parallel, executor_of
from opf_verify.cli.text import case_lines
from opf_verify.errors import InputError
from opf_verify.files import check_outputs, write_atomically
from opf_verify.tolerances.audit import AUDIT_TOLERANCE

if TYPE_CHECKING:
    from opf_verify.audit import Audit
    from opf_verify.audit.folder import FolderAudit
    from opf_verify.audit.provenance import Provenance
    from opf_verify.case import Case

# They say where and how the audit ran, and change nothing in it.
_NOT_REPEATED = ("subcommand", "run", "default_of", "case", "claim", "jobs", "scheduler", "json")
_LABEL_WIDTH = 37
# A proof takes some twenty times as long as the rest, which past this size is a wait.
MOST_BUSES_PROVED_UNASKED = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "claim",
        nargs="?",
        metavar="CLAIM",
        help="a claimed result, or a folder of them (default: the feeder at full load)",
    )
    parser.add_argument(
        "--one-claim", action="store_true", help="the folder CLAIM holds the tables of one claim"
    )
    parser.add_argument(
        "--epsilon",
        type=non_negative,
        help="also judge whether the plan is within a factor 1 + EPSILON of the optimum",
    )
    parser.add_argument(
        "--tolerance",
        type=non_negative,
        help="the share by which a figure may be off beyond its rounding, or a limit passed "
        f"(default: {AUDIT_TOLERANCE:g})",
    )
    parser.add_argument("--report", metavar="FILE.html", help="write a self-contained report")
    proofs = parser.add_mutually_exclusive_group()
    proofs.add_argument("--certificate", metavar="FILE", help="write what was proved, for `check`")
    proofs.add_argument(
        "--no-proof", action="store_true", help="skip the exact proofs, which take most of the time"
    )
    add_time_limit(parser, default=60)
    add_output(parser, "the audit as JSON (of a folder: as CSV, unless FILE ends in .json)")
    add_json(parser)
    add_parallel(parser, "a folder's claims")
    parser.set_defaults(default_of=parser.get_default)


def run(arguments: argparse.Namespace) -> int:
    if arguments.claim is not None and os.path.isdir(arguments.claim) and not arguments.one_claim:
        return _run_folder(arguments)
    return _run_one(arguments)


def _run_one(arguments: argparse.Namespace) -> int:
    from opf_verify.audit import audit, html_report
    from opf_verify.certificate import save_certificate
    from opf_verify.formats.json_text import format_json

    inputs = [*case_files(arguments), *(input_files(arguments.claim) if arguments.claim else [])]
    check_outputs([arguments.output, arguments.report, arguments.certificate], inputs)
    case = read_case(arguments)
    claim = None if arguments.claim is None else read_claim(arguments, arguments.claim, case)
    provenance = _provenance(arguments, case, inputs) if arguments.report else None
    prove = _proves(arguments, case)
    with progress_line() as progress:
        outcome = audit(
            case,
            claim,
            epsilon=arguments.epsilon,
            tolerance=arguments.tolerance,
            time_limit=arguments.time_limit,
            prove=prove,
            progress=progress,
        )
    if arguments.output:
        write_atomically(arguments.output, format_json(outcome.to_document()))
    if arguments.report:
        write_atomically(arguments.report, html_report(outcome, provenance))
    if arguments.certificate and outcome.certificate:
        save_certificate(outcome.certificate, arguments.certificate)
    elif arguments.certificate:
        warn(f"nothing was proved, so {arguments.certificate} was not written")
    if arguments.json:
        print_json(outcome.to_document())
    else:
        say("\n".join(_audit_lines(outcome)))
    return EXIT_CODE_OF[outcome.verdict]


def _run_folder(arguments: argparse.Namespace) -> int:
    from opf_verify.audit.auditing import checked_tolerance
    from opf_verify.audit.folder import Auditor, FolderAudit, claim_files
    from opf_verify.formats.json_text import format_json
    from opf_verify.report import folder_report

    if arguments.certificate:
        raise InputError("is for one claim; audit that claim alone", field="--certificate")
    tolerance = checked_tolerance(arguments.tolerance)
    paths, skipped = claim_files(Path(arguments.claim), case_files(arguments))
    check_outputs([arguments.output, arguments.report], [*case_files(arguments), *paths])
    case = read_case(arguments)
    prove = _proves(arguments, case)
    auditor = Auditor(case, arguments.epsilon, tolerance, arguments.time_limit, prove)
    with executor_of(arguments) as executor, progress_line() as progress:
        rows = auditor.rows(
            paths, lambda p: read_claim(arguments, str(p), case), executor, progress
        )
    folder = FolderAudit(case, rows, skipped, arguments.epsilon, tolerance)
    if arguments.output:
        as_json = arguments.output.lower().endswith(".json")
        content = format_json(folder.to_document()) if as_json else folder.to_csv()
        write_atomically(arguments.output, content)
    if arguments.report:
        provenance = _provenance(arguments, case, case_files(arguments))
        write_atomically(arguments.report, folder_report(folder, provenance))
    if arguments.json:
        print_json(folder.to_document())
    else:
        say("\n".join(_folder_lines(folder)))
    verdicts = {row.verdict for row in rows}
    codes = {
        "failed": ExitCode.DEFECT,
        "refuted": ExitCode.REFUTED,
        "unreadable": ExitCode.BAD_INPUT,
    }
    return next((codes[v] for v in codes if v in verdicts), EXIT_CODE_OF[folder.verdict])


def _proves(arguments: argparse.Namespace, case: "Case") -> bool:
    if arguments.certificate or arguments.no_proof:
        return not arguments.no_proof
    if len(case.buses) > MOST_BUSES_PROVED_UNASKED:
        warn(
            f"past {MOST_BUSES_PROVED_UNASKED:,} buses, findings are proved only with --certificate"
        )
    return len(case.buses) <= MOST_BUSES_PROVED_UNASKED


def _provenance(arguments: argparse.Namespace, case: "Case", inputs: list[str]) -> "Provenance":
    from opf_verify.audit.provenance import Provenance

    words = ["opfcert", "audit"]
    for path in filter(None, [arguments.case, arguments.claim]):
        words.append(f"./{path}" if path.startswith("-") else path)
    for name, value in vars(arguments).items():
        if name not in _NOT_REPEATED and value != arguments.default_of(name):
            flag = "--" + name.replace("_", "-")
            if value is True:
                words.append(flag)
            else:
                words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    return Provenance.of(case, inputs, shlex.join(words))


def _wrapped(label: str, text: str) -> str:
    """Wrapped for a terminal; one line where the output is piped, so that grep sees all of it."""
    width = shutil.get_terminal_size(fallback=(0, 0)).columns if os.isatty(1) else 0
    if width < len(label) + 40:
        return label + text
    return textwrap.fill(text, width - 1, initial_indent=label, subsequent_indent=" " * len(label))


def _audit_lines(outcome: "Audit") -> Iterator[str]:
    from opf_verify.audit.summary import basis, tolerance_words
    from opf_verify.text import printable

    yield from case_lines(outcome.case)
    yield from (f"  {printable(note)}" for note in outcome.notes if note not in outcome.case.notes)
    yield ""
    for each in outcome.findings:
        verdict = each.verdict if each.holds else each.verdict.upper()
        yield _wrapped(f"{each.name:<16}{verdict:<11}{basis(each):<10}", each.summary)
    for name, reason in outcome.not_judged.items():
        yield _wrapped(f"{name:<16}not judged".ljust(_LABEL_WIDTH), f"Because {reason}.")
    unmet = ", ".join(each.name for each in outcome.assumptions if not each.holds)
    yield ""
    yield f"The paper's assumptions (for information): {f'{unmet} not' if unmet else 'all'} met."
    yield _wrapped("", tolerance_words(outcome.tolerance))
    yield f"Verdict: {outcome.verdict}"


def _folder_lines(folder: "FolderAudit") -> Iterator[str]:
    from opf_verify.text import printable

    yield from case_lines(folder.case)
    yield ""
    width = min(max(len(row.claim) for row in folder.rows), 40)
    for row in folder.rows:
        yield _wrapped(f"{printable(row.claim):<{width}}  {row.verdict:<12}", printable(row.reason))
    yield ""
    yield from (f"Skipped, as it is not a claim: {printable(name)}" for name in folder.skipped)
    yield from (_wrapped("", sentence) for sentence in folder.scope)
    yield folder.headline
    yield f"Verdict: {folder.verdict}"
