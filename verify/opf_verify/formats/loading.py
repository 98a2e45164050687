"""Pick the reader for a case or a claim."""

from opf_verify.case import Case
from opf_verify.errors import naming_file
from opf_verify.files import StrPath, decode, read_bytes
from opf_verify.formats.case_json import case_from_document
from opf_verify.formats.json_text import parse_json
from opf_verify.formats.result_json import load_result
from opf_verify.result import Result


def load_case(source: StrPath, *, v_min: float | None = None, v_max: float | None = None) -> Case:
    """Read a case. `v_min` and `v_max` replace the limits of every bus but the sources."""
    with naming_file(source):
        case = case_from_document(parse_json(decode(read_bytes(source))))
        return case.with_voltage_limits(v_min, v_max)


def load_claim(source: StrPath, case: Case) -> Result:
    """Read a claim about `case`."""
    return load_result(source)
