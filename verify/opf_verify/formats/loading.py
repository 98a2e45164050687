"""Pick the reader for a case or a claim."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from opf_verify.case import Case
from opf_verify.errors import naming_file
from opf_verify.files import StrPath, decode, read_bytes
from opf_verify.formats.case_json import case_from_document
from opf_verify.formats.json_text import parse_json
from opf_verify.formats.options import ImportKeywords, ImportOptions
from opf_verify.formats.pandapower.case import case_from_net
from opf_verify.formats.pandapower.net import Net, is_net_document, named_net, net_from_document
from opf_verify.formats.result_json import load_result
from opf_verify.formats.tables.case import case_from_csv
from opf_verify.result import Result


def load_case(
    source: StrPath | Mapping[str, Any],
    *,
    v_min: float | None = None,
    v_max: float | None = None,
    **keywords: Unpack[ImportKeywords],
) -> Case:
    """Read a case. `v_min` and `v_max` replace the limits of every bus but the sources."""
    options = ImportOptions(v_min=v_min, v_max=v_max, **keywords)
    if isinstance(source, Mapping):
        return case_from_net(Net(source), options, "").with_voltage_limits(v_min, v_max)
    with naming_file(source):
        return _read(os.fspath(source), options).with_voltage_limits(v_min, v_max)


def _read(source: str, options: ImportOptions) -> Case:
    if source.startswith("pandapower:"):
        name = source.removeprefix("pandapower:")
        return case_from_net(named_net(name), options, name)
    text = decode(read_bytes(source))
    if source.lower().endswith(".csv"):
        return case_from_csv(text, options, Path(source).stem)
    document = parse_json(text)
    if is_net_document(document):
        return case_from_net(net_from_document(document), options, Path(source).stem)
    return case_from_document(document)


def load_claim(source: StrPath, case: Case) -> Result:
    """Read a claim about `case`."""
    return load_result(source)
