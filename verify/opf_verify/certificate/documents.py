"""Check, merge, read and write certificates."""

import json
from collections.abc import Mapping
from typing import Any

from opf_verify.case import Case
from opf_verify.certificate import checker
from opf_verify.certificate.checker import Proved
from opf_verify.errors import InputError, naming_file, shown
from opf_verify.files import StrPath, decode, read_bytes, write_atomically


def check_certificate(case: Case, certificate: Mapping[str, Any]) -> Proved:
    """What `certificate` proves about `case`. Raises CertificateRejected if any of it fails."""
    from opf_verify.formats.case_json import case_to_document

    return checker.check(case_to_document(case), certificate)


def merge_certificates(*certificates: Mapping[str, Any] | None) -> dict[str, Any] | None:
    """All the plans and the best bound of certificates of one case; None if there are none."""
    given = [each for each in certificates if each is not None]
    if not given:
        return None
    if len({each["case_sha256"] for each in given}) > 1:
        raise InputError("the certificates are for different cases; merge only those of one")
    merged = {**given[0], "plans": [plan for each in given for plan in each["plans"]]}
    if bounds := [each["bound"] for each in given if "bound" in each]:
        merged["bound"] = max(bounds, key=lambda bound: float(bound["cost_at_least"]))
    return merged


def save_certificate(certificate: Mapping[str, Any], path: StrPath) -> None:
    """Write a certificate, atomically."""
    text = json.dumps(certificate, separators=(",", ":"), allow_nan=False)
    write_atomically(path, text + "\n")


def load_certificate(path: StrPath) -> dict[str, Any]:
    """Read a certificate's JSON, without checking anything that it states."""
    from opf_verify.formats.json_text import parse_json

    with naming_file(path):
        document = parse_json(decode(read_bytes(path, checker.MAX_BYTES)))
        version = document.get("format") if isinstance(document, dict) else None
        if version != checker.FORMAT:
            remedy = f"give a file that --certificate wrote, in {checker.FORMAT!r}"
            raise InputError(f"is {shown(version)}; {remedy}", field="format")
        return dict(document)
