import json

import pytest

from opf_verify.case import Cost
from opf_verify.formats import save_case
from opf_verify.theorems import reference_data
from tests.cli.running import opfcert
from tests.theorems.feeders import forked, knapsack, load, one_line


@pytest.fixture
def verify(tmp_path):
    def run(case, *flags):
        save_case(case, tmp_path / "case.json")
        return opfcert("verify", tmp_path / "case.json", *flags)

    return run


def verdicts(outcome):
    return {each["name"]: each["verdict"] for each in json.loads(outcome.out)["findings"]}


def test_the_baran_wu_feeder():
    pytest.importorskip("pandapower")
    outcome = opfcert("verify", "pandapower:case33bw", "--v-min", 0.95, "--epsilon", 0.5, "--json")
    document = json.loads(outcome.out)
    assert (outcome.code, document["verdict"]) == (0, "holds")
    assert all(each["verdict"] == "holds" for each in document["assumptions"])
    # Both figures were found apart from this project, by SCIP 10 and by a cone solver.
    assert document["findings"][-1]["evidence"]["optimum_at_most"] == pytest.approx(0.605)
    assert document["result"]["lower_bound"] == pytest.approx(0.5666, abs=1e-4)


def test_the_text_has_a_line_for_each_assumption_and_claim(verify):
    outcome = verify(forked())
    starts = [line.split()[:2] for line in outcome.out.splitlines()]
    names = "A0 A1 A2 A3 A4 C1 C2 rotation exactness fractional guesses ratio Verdict:"
    assert (outcome.code, [name for name in names.split() if [name, "holds"] not in starts]) == (
        0,
        [],
    )


@pytest.mark.parametrize(
    "case",
    [
        one_line(load("a", 1.0, cost=1.9), r=0.01, x=0.01, cost=Cost(0, 0, 1)),
        one_line(load("a", 1.0, cost=1.07), r=0.04, x=0.01, cost=Cost(0, 1)),
    ],
)
def test_only_the_printed_algorithm_is_refuted(verify, case):
    printed = verify(case, "--as-printed", "--json")
    assert (printed.code, verdicts(printed)["ratio"], verify(case).code) == (1, "refuted", 0)


def test_a_run_cut_short_refutes_nothing(verify):
    outcome = verify(knapsack(4, (3, 5), (2, 3), (2, 3)), "--time-limit", 1e-9, "--json")
    assert (outcome.code, verdicts(outcome)["ratio"]) == (3, "undecided")
    assert "the run was cut short" in outcome.out


def test_an_infeasible_case(verify):
    outcome = verify(one_line(load("a", 2.0, kind="fixed"), s_max_mva=1.0))
    assert (outcome.code, outcome.out.splitlines()[-1]) == (1, "Verdict: the case is infeasible")


def test_a_case_without_users(verify):
    assert verify(one_line(r=0.1)).code == 0


def test_a_fault_in_the_reference_is_refuted(verify, monkeypatch):
    monkeypatch.setattr(reference_data.paper, "recover", lambda opf, point: point)
    outcome = verify(forked(), "--json")
    assert (outcome.code, verdicts(outcome)["exactness"]) == (1, "refuted")


def test_every_guess_can_be_forced_and_the_document_saved(verify, tmp_path):
    outcome = verify(forked(), "--no-early-stop", "--json", "-o", tmp_path / "out.json")
    document = json.loads((tmp_path / "out.json").read_text(encoding="utf-8"))
    assert document == json.loads(outcome.out)
    assert (document["guesses_tried"], document["result"]["guarantee"]) == (8, "theorem")


def test_bad_input(verify, tmp_path):
    beyond = verify(one_line(tap=1.1))
    assert (beyond.code, "line '0-1': tap" in beyond.err) == (2, True)
    assert verify(forked(), "-o", tmp_path / "case.json").code == 2


@pytest.mark.parametrize("shortfall", [0, 1e-12, 5e-10, 2e-9, 1e-8, 1e-7, 1e-6])
def test_a_plan_on_the_edge_of_a_limit_refutes_nothing(verify, shortfall):
    outcome = verify(knapsack(4 * (1 - shortfall), (3, 1), (2, 3), (2, 4)), "--no-early-stop")
    assert outcome.code == 0, outcome.out
