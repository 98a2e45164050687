"""The harness and its verdicts. No test here depends on how fast anything runs."""

import json
from dataclasses import replace

import pytest

from opf_verify.benchmark import measures
from opf_verify.benchmark.cases import matpower_case, tree_case
from opf_verify.benchmark.markdown import markdown
from opf_verify.benchmark.targets import targets
from opf_verify.case import Plan, evaluate
from opf_verify.formats import save_case
from opf_verify.study import generate
from tests.cli.running import opfcert
from tests.study.feeders import small_feeder

ABOUT = {"feeder": "f", "buses": 123, "scenario": "CR", "users": 3500, "seed": 0}


def contest(row, seconds, scip_seconds, scip="solved", *, closed=True, check_seconds=0.1):
    status = "solved" if closed else "time_limit"
    search = {
        "seconds": seconds,
        "closed": closed,
        "status": status,
        "check_seconds": check_seconds,
    }
    beside = scip and {"seconds": scip_seconds, "status": scip}
    return {"rows": [row], **ABOUT, "gap": 0.01, "search": search, "scip": beside}


def scaled(users, seconds, peak=1e9, closed=True):
    measured = {"users": users, "seconds": seconds, "peak_bytes": peak, "closed": closed}
    return {"rows": ["users"], **ABOUT, **measured}


def tree(buses, flow, audit):
    seconds = {"power_flow_seconds": flow, "audit_seconds": audit}
    return {"rows": ["buses"], "shape": "path", "buses": buses, "closed": True, **seconds}


@pytest.mark.parametrize(
    ("name", "runs", "verdict"),
    [
        ("speedup", [contest("speedup", 1, 10), contest("speedup", 1, 260)], "holds"),
        ("speedup", [contest("speedup", 1, 10), contest("speedup", 1, 240)], "refuted"),
        ("speedup", [contest("speedup", 1, 40, "time_limit")], "undecided"),
        ("speedup", [contest("speedup", 1, 60, "time_limit")], "holds"),
        ("speedup", [contest("speedup", 1, 60, closed=False)], "refuted"),
        ("speedup", [contest("speedup", 1, 0, None)], "undecided"),
        ("race", [contest("race", 1, 2), contest("race", 1, 1.5, "time_limit")], "holds"),
        ("speedup", [contest("speedup", 1, 0, "crashed")], "undecided"),
        ("race", [contest("race", 1, 0, "crashed")], "undecided"),
        ("race", [contest("race", 1, 2), contest("race", 1, 0.9)], "refuted"),
        ("race", [contest("race", 60, 9, closed=False)], "refuted"),
        ("race", [contest("race", 60, 61, "time_limit", closed=False)], "undecided"),
        ("race", [contest("race", 2, 1, "time_limit")], "undecided"),
        ("matpower", [contest("matpower", 59, 1)], "holds"),
        ("matpower", [contest("matpower", 61, 1)], "refuted"),
        ("matpower", [contest("matpower", 1, 1, closed=False)], "refuted"),
        ("check", [contest("race", 0.1, 1, check_seconds=0.9)], "holds"),
        ("check", [contest("race", 5, 1, check_seconds=9)], "holds"),
        ("check", [contest("race", 0.5, 1, check_seconds=1.1)], "refuted"),
        ("check", [contest("race", 5, 1, check_seconds=None)], "refuted"),
        ("users", [scaled(3500, 1), scaled(35_000, 11.9), scaled(10**6, 9999)], "holds"),
        ("users", [scaled(3500, 1), scaled(35_000, 2), scaled(350_000, 24.2)], "refuted"),
        ("users", [scaled(3500, 1), scaled(35_000, 2, closed=False)], "refuted"),
        ("users", [scaled(3500, 1)], "undecided"),
        ("memory", [scaled(10**6, 1, 1.9e9)], "holds"),
        ("memory", [scaled(10**6, 1, 2.1e9)], "refuted"),
        ("memory", [scaled(10**6, 1, None)], "undecided"),
        ("power_flow", [tree(1000, 1, 1), tree(10_000, 11, 100)], "holds"),
        ("audit", [tree(1000, 1, 1), tree(10_000, 11, 100)], "refuted"),
    ],
)
def test_targets_follow_from_the_measurements(name, runs, verdict):
    def judged(unfinished):
        return {each.name: each.verdict for each in targets(runs, unfinished)}[name]

    assert judged([]) == verdict
    assert judged(runs[0]["rows"]) == "undecided"


def test_a_run_is_closed_only_if_its_certificate_proves_the_gap(monkeypatch):
    case = generate(small_feeder(), "UI", 7, 1)
    outcome, _ = measures.timed_search(case, 0.01, 60, certify=True)
    genuine = outcome.certificate

    def measured(certificate):
        forged = replace(outcome, certificate=certificate)
        monkeypatch.setattr(measures, "timed_search", lambda *_, **__: (forged, 1.0))
        return measures._certified_search(case, 0.01, 60)

    assert measured(genuine)["closed"]
    assert not measured(genuine | {"plans": []})["closed"]
    rejected = measured(genuine | {"case_sha256": "0"})
    assert (rejected["closed"], "another case" in rejected["rejected"]) == (False, True)


@pytest.mark.parametrize("name", ["case33bw", "case22", "case18"])
def test_the_voltage_limit_of_a_matpower_case_binds(name):
    case, _ = matpower_case(name)
    assert evaluate(case, Plan.full(case)).worst["v_min"].broken


@pytest.mark.parametrize(("shape", "parents"), [("path", 400), ("bushy", 100)])
def test_the_trees_have_their_shape_and_a_real_voltage_drop(shape, parents):
    case = tree_case(shape, 401)
    assert len({branch.parent for branch in case.grid.branches}) == parents
    assert 0.95 < min(evaluate(case, Plan.full(case)).flow.v_pu) < 0.99


def test_the_command_measures_every_row_and_saves_what_it_prints(tmp_path):
    feeder, output = tmp_path / "feeder.json", tmp_path / "benchmark.json"
    save_case(replace(small_feeder(), name="a|b"), feeder)
    sizes = ["--users", 7, "--scale-users", 50, "--scale-buses", 20, "--matpower", "case12da"]
    ran = opfcert("benchmark", feeder, "--scenarios", "UI", *sizes, "-o", output, "--json")
    document = json.loads(ran.out)
    assert document == json.loads(output.read_text())
    assert ran.code in (1, 3)  # one size cannot show growth
    runs = document["measurements"]
    assert [run["rows"][0] for run in runs] == [
        "speedup",
        "race",
        "matpower",
        "users",
        *["buses"] * 2,
    ]
    assert all(run.get("search", run)["closed"] for run in runs)
    assert runs[0]["scip"]["objective"] == pytest.approx(runs[0]["search"]["objective"], rel=0.01)
    assert 1e7 < runs[-1]["peak_bytes"] < 1e9
    assert len(document["targets"]) == 8
    assert "| a\\|b UI 7 1% seed 0 |" in markdown(document)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rows", "race"], "needs a FEEDER"),
        (["a.csv", "b.csv", "--base-mva", 5], "one for each"),
        (["--matpower", "case0"], "case0"),
        (["matpower:case33bw", "--seeds", -1], "seed"),
        (["--scale-buses", 10**7], "buses"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    ran = opfcert("benchmark", *arguments)
    assert (ran.code, message in ran.err) == (2, True), ran.err
