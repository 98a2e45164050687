"""The checker stands alone, and reads a case document as the rest of opfcert does."""

import ast
import json
import subprocess
import sys
from dataclasses import MISSING, fields
from pathlib import Path

import jsonschema
import pytest

from opf_verify.case import Bus, Cost, Level, Line, Source, User
from opf_verify.certificate import checker, save_certificate
from opf_verify.formats import save_case
from opf_verify.search import search
from tests.certificate.genuine import STORED, branched, solved
from tests.cli.running import opfcert
from tests.search.hard_cases import hard_case

PROJECT = Path(__file__).parents[2]
ELEMENTS = {
    "sources": Source,
    "cost": Cost,
    "buses": Bus,
    "lines": Line,
    "users": User,
    "levels": Level,
}


def digest(document):
    with checker.exactly():
        return checker.Feeder(document).digest


def test_it_imports_the_standard_library_alone():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    assert {name.split(".")[0] for name in names} <= sys.stdlib_module_names


@pytest.mark.parametrize("table", ELEMENTS)
def test_it_knows_every_field_of_the_model_with_its_default(table):
    model = {f.name.removesuffix("_bus"): f.default for f in fields(ELEMENTS[table])}
    assert model.keys() == checker.DEFAULTS[table].keys() | checker.OTHER_KEYS.get(table, set())
    for key, default in checker.TABLES[table].items():
        assert model[key] == (MISSING if default in (str, float) else default) or key == "id"


def test_the_hash_follows_the_content_and_not_its_spelling():
    document = json.loads((PROJECT / "examples" / "two-buses.json").read_text())
    original = digest(document)
    document["name"], document["base_mva"] = "renamed", 1
    document["lines"][0] |= {"tap": 1.0, "b_pu": -0.0, "i_max_pu": None}
    assert digest(document) == original
    seen = {original}
    for table in ("sources", "buses", "lines", "users"):
        row = document[table][-1]
        row |= {"kind": "continuous"} if table == "users" else {}
        for key in checker.TABLES[table]:
            if not (key in checker.TEXTS or key.startswith(("p_min", "q_min"))):
                row[key] = 2 if key in ("cost_exponent", "v_max_pu") else 0.123
                assert digest(document) not in seen, key
                seen.add(digest(document))


def test_certificates_fit_their_schema():
    schema = json.loads((PROJECT / "docs" / "schemas" / "certificate.schema.json").read_text())
    validator = jsonschema.Draft202012Validator(schema)
    ranged = [search(hard_case(k, ranged=True), epsilon=0.01, certify=True) for k in (1, 2, 6)]
    stored = [each["certificate"] for each in STORED]
    for certificate in (
        stored + [solved(k)[1] for k in range(20)] + [each.certificate for each in ranged]
    ):
        validator.validate(certificate)
    assert not validator.is_valid({**branched()[1], "signature": ""})


def alone(*paths):
    command = [sys.executable, "-I", "-S", checker.__file__, *paths]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return done.returncode, done.stdout, done.stderr


@pytest.fixture
def files(tmp_path):
    case, certificate = branched()
    save_case(case, tmp_path / "case.json")
    save_certificate(certificate, tmp_path / "proof.json")
    return tmp_path / "case.json", tmp_path / "proof.json"


@pytest.mark.parametrize("run", [alone, lambda *paths: opfcert("check", *paths)])
def test_the_exit_code_says_proved_rejected_or_unreadable(files, run):
    case, proof = files
    code, out, _ = run(case, proof)
    assert code == 0
    assert "The plan 'best' is feasible and costs at most 0.8." in out
    assert "'u2': 0" in out
    assert "No feasible plan costs less than 0.79999" in out
    certificate = json.loads(proof.read_text())
    certificate["bound"]["cost_at_least"] = 0.81
    save_certificate(certificate, proof)
    code, out, _ = run(case, proof)
    assert (code, "Rejected" in out, "Proved" in out) == (1, True, False)
    for text in ('{"format": ', "[" * 100_000, '{"plans": [], "plans": []}', "9" * 10_000):
        proof.write_text(text)
        assert run(case, proof)[0] == 2
    assert run(case, case)[0] == 2
    assert run(case, proof.with_name("absent.json"))[0] == 2
    save_certificate(certificate, proof)
    case.write_text(case.read_text().replace("s_max_mva", "s_max"))
    assert run(case, proof)[0] == 2


def test_check_reads_the_case_with_its_flags(files):
    code, out, _ = opfcert("check", *files, "--v-min", "0.9", "--json")
    assert code == 1
    assert "another case" in json.loads(out)["reason"]
    answer = json.loads(opfcert("check", *files, "--json").out)
    assert answer["upper_bound"] == 0.8
    assert answer["plans"][0]["decisions"] == {"u0": 1, "u1": 1, "u2": 0}
