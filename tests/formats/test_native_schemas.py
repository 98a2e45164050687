import json
from dataclasses import fields
from pathlib import Path

import pytest

from opf_verify.case import Bus, Line, Plan, Source, User, evaluate
from opf_verify.formats import case_to_document, result_to_document
from opf_verify.result import Result
from tests.formats.test_native_case import ALL_KINDS, BAD_CASES
from tests.opf_cases import opf_case

jsonschema = pytest.importorskip("jsonschema")


def validator(name):
    schema = json.loads(Path(f"docs/schemas/{name}.schema.json").read_text(encoding="utf-8"))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_what_opfcert_writes_fits_the_schemas():
    cases, results = validator("case"), validator("result")
    for seed in range(30):
        case = opf_case(seed, kinds=ALL_KINDS)
        cases.validate(case_to_document(case))
        if evaluation := evaluate(case, Plan.full(case)):
            results.validate(result_to_document(Result(status="solved").with_solution(evaluation)))


def test_the_schemas_list_exactly_the_keys_that_are_read():
    def keys(element):
        return {each.name.removesuffix("_bus") for each in fields(element)}

    tables = validator("case").schema["properties"]
    for table, element in {"sources": Source, "buses": Bus, "lines": Line, "users": User}.items():
        assert set(tables[table]["items"]["properties"]) == keys(element)
    assert set(validator("result").schema["properties"]) == {"format"} | {
        each.name for each in fields(Result)
    }


@pytest.mark.parametrize("name", ["misspelt key", "negative cost", "no power", "no levels"])
def test_the_case_schema_rejects(name):
    assert not validator("case").is_valid(BAD_CASES[name][0])
