"""What the audits and the solves of a batch share."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from opf_verify.batch.running import Record, Trouble
from opf_verify.case import Case
from opf_verify.errors import InputError, listed
from opf_verify.report.inputs import Caveat
from opf_verify.result import Result


class Reader(NamedTuple):
    """`load_case` and `load_claim` with the user's flags, and the former with its source, given."""

    case: Callable[..., Case]
    claim: Callable[..., Result]


class Detail(NamedTuple):
    """What each scenario's record should hold for the report."""

    report: bool = False
    list_harmless: bool = False


def records_of(ended: Mapping[str, Record | Trouble]) -> dict[str, Record]:
    return {name: each for name, each in ended.items() if not isinstance(each, Trouble)}


def merged_caveats(records: Mapping[str, Record]) -> list[Caveat]:
    """Each caveat once. One that only some of the pieces have names those."""
    owners: dict[Caveat, list[str]] = {}
    for name, record in records.items():
        for label, sentence in record["caveats"]:
            owners.setdefault((label, sentence), []).append(name)
    labels = list(dict.fromkeys(label for label, _ in owners))
    return [
        (label, sentence if len(names) == len(records) else f"In {listed(names)}: {sentence}")
        for (label, sentence), names in sorted(owners.items(), key=lambda x: labels.index(x[0][0]))
    ]


def refuse_if_all_unreadable(ended: Sequence[Record | Trouble]) -> None:
    """A fault that every scenario has is the file's, and is reported once."""
    first = ended[0]
    if (
        isinstance(first, Trouble)
        and first.verdict == "unreadable"
        and all(e == first for e in ended)
    ):
        raise InputError(first.reason)
