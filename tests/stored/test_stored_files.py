"""Files that a release wrote must open, whole, in every later one.

Each folder holds one format version as it was written, with every key in use. Never regenerate one.
"""

import json
from pathlib import Path

import pytest

from opf_verify.audit import audit
from opf_verify.certificate import check_certificate, load_certificate
from opf_verify.formats import case_to_document, load_case, load_result, result_to_document

FIRST = Path(__file__).parent / "1"


def stored(name):
    return json.loads((FIRST / name).read_text(encoding="utf-8"))


def test_nothing_is_lost_in_reading():
    assert case_to_document(load_case(FIRST / "case.json")) == stored("case.json")
    assert result_to_document(load_result(FIRST / "result.json")) == stored("result.json")


def test_the_result_still_holds_and_the_certificate_still_proves_it():
    case, result = load_case(FIRST / "case.json"), load_result(FIRST / "result.json")
    assert audit(case, result, epsilon=0.001)
    proved = check_certificate(case, load_certificate(FIRST / "certificate.json"))
    bracket = float(proved.lower), float(proved.upper)
    assert bracket == pytest.approx((result.lower_bound, result.objective))
