import csv
import json
import subprocess
import sys

import jsonschema
import pytest

from opf_verify.audit import folder
from opf_verify.formats import save_case
from tests.audit.claims import ROOT, one_line, pump
from tests.cli.running import opfcert

SCHEMA = json.loads((ROOT / "docs" / "schemas" / "audit.schema.json").read_text(encoding="utf-8"))
FORMULA = '=SUM(1,2)&"é".json'
CLAIMS = {
    "a-off.json": '{"served": {"pump": 0}, "objective": 1.000}',
    "b-broken.json": '{"served": ',
    "c-table.csv": "user,served\npump,no\n",
    "d-on.json": '{"served": {"pump": 1}}',
    "e-nothing.json": '{"status": "time_limit"}',
    FORMULA: '{"served": {"pump": 0}}',
}
VERDICTS = ["holds", "holds", "unreadable", "holds", "refuted", "undecided"]
AUDIT = ("audit", "claims/case.json", "claims")


@pytest.fixture
def claims(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (place := tmp_path / "claims").mkdir()
    save_case(one_line(pump(0.6)), place / "case.json")
    for name, text in {**CLAIMS, "notes.pdf": "", ".hidden.json": ""}.items():
        (place / name).write_text(text)
    return place


def verdicts(out):
    return [row["verdict"] for row in json.loads(out)["claims"]]


def test_one_unreadable_claim_loses_none_of_the_others(claims):
    code, out, _ = opfcert(*AUDIT, "--json", "--report", "summary.html")
    document = json.loads(out)
    jsonschema.validate(document, SCHEMA)
    assert (code, verdicts(out)) == (1, VERDICTS)
    assert document["skipped"] == ["case.json", "notes.pdf"]
    assert "not valid JSON" in document["claims"][2]["reason"]
    page = (claims.parent / "summary.html").read_text(encoding="utf-8")
    assert all(row["sha256"] in page for row in document["claims"])


def test_the_exit_code_is_that_of_the_gravest_row(claims):
    for name, code in (("d-on.json", 2), ("b-broken.json", 3), ("e-nothing.json", 0)):
        (claims / name).unlink()
        assert opfcert(*AUDIT).code == code


def test_cells_stay_text_and_a_second_run_passes_over_its_own_summary(claims):
    for _ in range(2):
        assert opfcert(*AUDIT, "-o", "claims/summary.csv").code == 1
        with open(claims / "summary.csv", encoding="utf-8-sig", newline="") as stream:
            rows = list(csv.DictReader(stream))
        assert [row["verdict"] for row in rows] == VERDICTS
    assert rows[0]["claim"] == "'" + FORMULA
    assert (float(rows[1]["objective"]), rows[4]["refuted"]) == (1, "voltage_limits")


def test_the_summary_never_replaces_a_claim(claims):
    assert opfcert(*AUDIT, "-o", "claims/c-table.csv").code == 2
    assert (claims / "c-table.csv").read_text() == CLAIMS["c-table.csv"]


def test_the_table_does_not_depend_on_where_it_is_made(claims):
    pytest.importorskip("distributed")
    from tests.parallel.tasks import local_cluster

    command = (*AUDIT, "--epsilon", 0.01, "--json")
    alone = opfcert(*command)
    assert opfcert(*command, "--jobs", 2) == alone
    with local_cluster() as cluster:
        assert opfcert(*command, "--scheduler", cluster.scheduler_address).out == alone.out


@pytest.mark.parametrize(
    ("error", "code", "expected"),
    [
        (ZeroDivisionError, 4, [*VERDICTS[:4], "failed", "undecided"]),
        (KeyboardInterrupt, 2, [*VERDICTS[:4], "undecided", "undecided"]),
    ],
)
def test_a_defect_or_an_interrupt_keeps_the_rows_so_far(claims, monkeypatch, error, code, expected):
    real = folder.audit

    def failing(case, claim, **options):
        if claim.served == {"pump": 1}:
            raise error
        return real(case, claim, **options)

    monkeypatch.setattr(folder, "audit", failing)
    outcome = opfcert(*AUDIT, "--json")
    assert (outcome.code, verdicts(outcome.out)) == (code, expected)


def test_an_empty_folder_and_a_certificate_are_refused(claims):
    (claims / "empty").mkdir()
    assert "holds no claim" in opfcert("audit", "claims/case.json", "claims/empty").err
    assert opfcert(*AUDIT, "--certificate", "proof.json").code == 2


def test_a_folder_of_tables_can_be_one_claim(claims):
    (tables := claims / "tables").mkdir()
    (tables / "users.csv").write_text("user,served\npump,no\n")
    (tables / "voltages.csv").write_text("bus,voltage (pu)\n1,0.970\n")
    code, out, _ = opfcert("audit", "claims/case.json", tables, "--one-claim", "--json")
    assert (code, json.loads(out)["findings"][-1]["name"]) == (1, "voltages")


def test_a_workbook_summary_keeps_names_as_text_and_is_no_claim_the_next_time(claims):
    openpyxl = pytest.importorskip("openpyxl")
    for _ in range(2):
        assert opfcert(*AUDIT, "-o", "claims/summary.xlsx").code == 1
    rows = list(openpyxl.load_workbook(claims / "summary.xlsx").active.iter_rows(min_row=2))
    assert [row[1].value for row in rows] == VERDICTS
    assert (rows[0][0].value, rows[0][0].data_type) == (FORMULA, "s")


KILLED_AT_THE_FOURTH = """
import os, signal, sys
from opf_verify.audit import folder
from opf_verify.cli.main import main
real = folder.audit
def audit(case, claim, **options):
    if claim.served == {"pump": 1}:
        os.kill(os.getpid(), signal.SIGTERM)
    return real(case, claim, **options)
folder.audit = audit
main()
"""


@pytest.fixture
def audited(monkeypatch):
    """The claims that are audited in this process from now on."""
    seen, real = [], folder.audit

    def counting(case, claim, **options):
        seen.append(claim)
        return real(case, claim, **options)

    monkeypatch.setattr(folder, "audit", counting)
    return seen


def test_a_killed_run_resumes_and_redoes_only_what_has_changed(claims, journals, audited):
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_FOURTH, *AUDIT], check=False)
    assert killed.returncode not in range(5)
    (claims / "a-off.json").write_text('{"served": {"pump": 0}, "objective": 7.000}')
    resumed = opfcert(*AUDIT, "--json")
    assert "an earlier run finished 2 of 6" in resumed.err
    assert len(audited) == 3
    assert verdicts(resumed.out) == ["holds", "refuted", *VERDICTS[2:]]
    assert list(journals.iterdir()) == []
    assert opfcert(*AUDIT, "--json").out == resumed.out


@pytest.mark.parametrize("change", [("--tolerance", 0.5), ("--v-min", 0.5), "case"])
def test_other_settings_or_another_case_resume_nothing(claims, monkeypatch, change):
    real = folder.audit

    def interrupted(case, claim, **options):
        if claim.status:
            raise KeyboardInterrupt
        return real(case, claim, **options)

    with monkeypatch.context() as patched:
        patched.setattr(folder, "audit", interrupted)
        assert "the same command resumes it" in opfcert(*AUDIT).err
    if change == "case":
        save_case(one_line(pump(0.1)), claims / "case.json")
    again = opfcert(*AUDIT, "--json", *(() if change == "case" else change))
    assert "resuming" not in again.err
    assert verdicts(again.out)[4] == "holds"


def test_a_journal_that_cannot_be_written_does_not_stop_the_run(claims, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(claims / "notes.pdf"))
    code, out, err = opfcert(*AUDIT, "--json")
    assert (code, verdicts(out), err.count("could not resume")) == (1, VERDICTS, 1)
