"""The two ways in: `load_case` and `load_claim`."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from opf_verify.case import Case
from opf_verify.errors import naming_file
from opf_verify.formats.case_json import case_from_document
from opf_verify.formats.draft import FREE_SUPPLY, NO_LIMIT, Notes
from opf_verify.formats.json_text import parse_json
from opf_verify.formats.matpower.case import case_from_mpc
from opf_verify.formats.matpower.claim import claim_from_mpc
from opf_verify.formats.matpower.mpc import Mpc
from opf_verify.formats.opening import Origin, open_origin, open_tables
from opf_verify.formats.options import (
    TABLE_OPTIONS,
    USER_OPTIONS,
    DecimalMark,
    ImportKeywords,
    ImportOptions,
)
from opf_verify.formats.pandapower.case import case_from_net
from opf_verify.formats.pandapower.claim import claim_from_net
from opf_verify.formats.pandapower.net import Net
from opf_verify.formats.result_json import parse_result
from opf_verify.formats.tables.case import case_from_sheets
from opf_verify.formats.tables.claim import claim_from_sheets
from opf_verify.result import Result


def load_case(
    source: Origin,
    *,
    v_min: float | None = None,
    v_max: float | None = None,
    **keywords: Unpack[ImportKeywords],
) -> Case:
    """Read a case from a file, a folder of tables, `pandapower:NAME`, `matpower:NAME` or a `net`.

    `v_min` and `v_max` replace the limits of every bus but the sources. Each other keyword is the
    command-line flag of the same name; the case's `notes` say what was assumed.
    """
    options = ImportOptions(v_min=v_min, v_max=v_max, **keywords)
    with _naming(source):
        return _with_limits(_with_source_cost(_read(source, options), options), options)


def load_claim(
    source: Origin, case: Case, *, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Result:
    """Read a claim about `case`: a result file, tables, or a solved `net` or MATPOWER case."""
    options, note = ImportOptions(encoding=encoding, decimal=decimal), Notes()
    with _naming(source):
        opened = open_origin(source, options.encoding, note)
        if isinstance(opened, Net):
            return claim_from_net(opened, case)
        if isinstance(opened, Mpc):
            return claim_from_mpc(opened, case)
        if isinstance(opened, list):
            return claim_from_sheets(opened, case, options.decimal, note)
        return parse_result(opened)


def _naming(source: Origin) -> AbstractContextManager[None]:
    return nullcontext() if isinstance(source, Mapping) else naming_file(source)


def _read(source: Origin, options: ImportOptions) -> Case:
    note = Notes()
    opened, name = open_origin(source, options.encoding, note), _name(source)
    if isinstance(opened, list):
        if options.users is not None:
            opened += open_tables(options.users, options.encoding, note)
        return case_from_sheets(opened, options, name, note)
    options.refuse(TABLE_OPTIONS, "a case that is not a table")
    if isinstance(opened, Net):
        return case_from_net(opened, options, name)
    if isinstance(opened, Mpc):
        return case_from_mpc(opened, options, name)
    options.refuse(USER_OPTIONS, "a native case, whose users have their own kinds and costs")
    return case_from_document(parse_json(opened))


def _name(source: Origin) -> str:
    if isinstance(source, Mapping):
        return ""
    path = os.fspath(source).removeprefix("pandapower:").removeprefix("matpower:")
    return Path(os.path.abspath(path)).stem


def _with_limits(case: Case, options: ImportOptions) -> Case:
    given = tuple(text for side, text in NO_LIMIT.items() if getattr(options, side) is not None)
    notes = [note for note in case.notes if not note.startswith(given)]
    case = case.with_voltage_limits(options.v_min, options.v_max)
    return case if len(notes) == len(case.notes) else replace(case, notes=notes)


def _with_source_cost(case: Case, options: ImportOptions) -> Case:
    given = {"linear": options.source_cost, "quadratic": options.source_cost_quadratic}
    terms = {term: value for term, value in given.items() if value is not None}
    if not terms:
        return case
    stated = " and ".join(f"{term} term {value}" for term, value in terms.items())
    return replace(
        case,
        sources=[replace(source, cost=replace(source.cost, **terms)) for source in case.sources],
        notes=[
            *(n for n in case.notes if n != FREE_SUPPLY),
            f"The cost of supply in MW is set: {stated}",
        ],
    )
