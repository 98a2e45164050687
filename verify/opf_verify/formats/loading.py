"""Pick the reader for a case or a claim, by what a file holds more than by its name."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from opf_verify.case import Case
from opf_verify.errors import naming_file
from opf_verify.files import StrPath, decode, read_bytes
from opf_verify.formats.case_json import case_from_document
from opf_verify.formats.json_text import parse_json
from opf_verify.formats.matpower.case import case_from_mpc
from opf_verify.formats.matpower.claim import claim_from_mpc
from opf_verify.formats.matpower.mat_file import is_mat_file, read_mat_file
from opf_verify.formats.matpower.mpc import Mpc, named_case_path
from opf_verify.formats.matpower.script import read_script
from opf_verify.formats.options import (
    ImportOptions,
)
from opf_verify.formats.pandapower.case import case_from_net
from opf_verify.formats.pandapower.claim import claim_from_net
from opf_verify.formats.pandapower.net import Net, is_net_document, named_net, net_from_document
from opf_verify.formats.result_json import parse_result
from opf_verify.formats.tables.case import case_from_csv
from opf_verify.result import Result

MAX_SCRIPT_BYTES = 32 * 2**20

# A path, pandapower:NAME, matpower:NAME, or a live pandapower network.
Origin = StrPath | Mapping[str, Any]


def load_case(source, *, v_min=None, v_max=None, **keywords):
    options = ImportOptions(v_min=v_min, v_max=v_max, **keywords)
    if isinstance(source, Mapping):
        return case_from_net(Net(source), options, "").with_voltage_limits(v_min, v_max)
    with naming_file(source):
        return _read(os.fspath(source), options).with_voltage_limits(v_min, v_max)


def _open(source):
    if isinstance(source, Mapping):
        return Net(source)
    source = os.fspath(source)
    if source.startswith("pandapower:"):
        return named_net(source.removeprefix("pandapower:"))
    if source.startswith("matpower:"):
        source = str(named_case_path(source.removeprefix("matpower:")))
    content = read_bytes(source)
    if is_mat_file(content):
        return Mpc(read_mat_file(content))
    if source.endswith(".m"):
        return Mpc(read_script(decode(content, fallback="latin-1")))
    text = decode(content)
    if '"pandapowerNet"' in text and is_net_document(document := parse_json(text)):
        return net_from_document(document)
    return text


def _read(source: str, options: ImportOptions) -> Case:
    opened, name = _open(source), Path(source.rpartition(":")[2]).stem
    if isinstance(opened, Net):
        return case_from_net(opened, options, name)
    if isinstance(opened, Mpc):
        return case_from_mpc(opened, options, name)
    if source.lower().endswith(".csv"):
        return case_from_csv(opened, options, name)
    return case_from_document(parse_json(opened))


def load_claim(source: Origin, case: Case) -> Result:
    """Read a claim about `case`."""
    with nullcontext() if isinstance(source, Mapping) else naming_file(source):
        opened = _open(source)
        if isinstance(opened, Net):
            return claim_from_net(opened, case)
        if isinstance(opened, Mpc):
            return claim_from_mpc(opened, case)
        return parse_result(opened)
