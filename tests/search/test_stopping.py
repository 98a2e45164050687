"""However the search ends, what it says is true and its certificate passes."""

import json
import math
import time
from itertools import count

import numpy as np
import pytest

from opf_verify.case import Plan
from opf_verify.errors import InputError
from opf_verify.formats import save_case
from opf_verify.oracle import enumerated_optimum
from opf_verify.search import bounding, engine, linear, relaxation, search
from opf_verify.search import outcome as outcome_module
from opf_verify.search.columns import Relaxed
from opf_verify.search.pricing import Weights
from opf_verify.solvers.solving import solve
from tests.certificate.genuine import switch_case
from tests.cli.running import opfcert
from tests.random_cases import random_case
from tests.search.test_search import assert_within, checked, overvoltage

# The loads come to 2.72 MW, and by enumeration the most that fit the switch are 0.99 MW.
KNAPSACK, OPTIMUM = switch_case([0.21, 0.28, 0.33, 0.39, 0.45, 0.5, 0.56], 0.995), 1.73


def test_the_knapsack_has_that_optimum():
    assert enumerated_optimum(KNAPSACK).upper == pytest.approx(OPTIMUM)
    assert checked(KNAPSACK, 0).result.objective == pytest.approx(OPTIMUM)


@pytest.mark.parametrize("steps", [0, 1, 2, 4, 7, 11])
def test_ctrl_c_leaves_a_plan_a_bound_and_their_proof(steps):
    calls = count()

    def interrupt(_):
        if next(calls) == steps:
            raise KeyboardInterrupt

    outcome = checked(KNAPSACK, 0, progress=interrupt)
    assert (outcome.result.status, outcome.result.guarantee) == ("time_limit", "none")
    assert outcome.interrupted
    assert outcome.lower_bound <= OPTIMUM <= outcome.result.objective + 1e-12


def test_it_stops_once_the_bound_asked_for_is_reached():
    outcome = checked(KNAPSACK, 0, stop_at_bound=1.7)
    assert 1.7 <= outcome.lower_bound <= OPTIMUM
    assert (outcome.nodes, outcome.result.status, outcome.result.notes) == (1, "undecided", [])


@pytest.mark.parametrize("below", [2.0, math.inf])
def test_it_stops_with_a_plan_as_cheap_as_asked_for(below):
    outcome = checked(KNAPSACK, 0, stop_below=below)
    assert outcome.result.objective < below
    assert outcome.nodes == 1


def test_a_solver_that_crashes_leaves_the_best_plan(monkeypatch):
    class Panic(BaseException):
        pass

    def crash(*_):
        raise Panic

    monkeypatch.setattr(engine.Engine, "_choose", crash)
    result = checked(KNAPSACK, 0).result
    assert (result.status, "crashed" in result.notes[0]) == ("undecided", True)
    assert result.lower_bound <= OPTIMUM <= result.objective + 1e-12


def test_the_time_limit_covers_the_certificate(monkeypatch):
    """On this clock a solve takes one second, and a certificate five."""
    now, write = [0.0], outcome_module._certificate

    def passing(seconds, value=None):
        now[0] += seconds
        return value

    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(outcome_module, "_certificate", lambda *given: passing(5, write(*given)))
    loads = [0.1 + 0.37 * k**0.5 % 1 for k in range(30)]
    outcome = checked(switch_case(loads, 7.0), 0, time_limit=40, progress=lambda _: passing(1))
    assert outcome.result.status == "time_limit"
    assert 30 < now[0] <= 40


def test_a_start_is_kept_only_if_feasible():
    good = Plan(np.array([1.0, 1, 0, 0, 0, 1, 0]))
    assert checked(KNAPSACK, 0, start=good, time_limit=0).best.plan is good
    for bad in (Plan.full(KNAPSACK), Plan(np.full(7, 0.1))):
        assert checked(KNAPSACK, 0, start=bad).result.objective == pytest.approx(OPTIMUM)


def test_a_tree_at_its_limit_is_undecided(monkeypatch):
    monkeypatch.setattr(engine, "_MOST_NODES", 2)
    result = checked(KNAPSACK, 0).result
    assert (result.status, result.guarantee) == ("undecided", "none")
    assert "limit of 2 nodes" in result.notes[0]


def test_a_gap_that_stays_open_is_undecided(monkeypatch):
    monkeypatch.setattr(bounding, "_MOST_RANGE_SPLITS", 0)
    monkeypatch.setattr(bounding, "_MOST_TIGHTENINGS", 0)
    result = checked(overvoltage("continuous"), 0.01).result
    assert (result.status, result.guarantee) == ("undecided", "none")


@pytest.mark.parametrize("answer", [None, Relaxed(Weights([], [], []), math.inf, None)])
@pytest.mark.parametrize("failing", [["linear"], ["conic"], ["linear", "conic"]])
def test_a_solver_that_fails_or_lies_is_never_believed(monkeypatch, failing, answer):
    for name in failing:
        solver = (linear.LinearProgram, "solve") if name == "linear" else (relaxation, "cheapest")
        monkeypatch.setattr(*solver, lambda *_: answer)
    for seed in range(6):
        case = random_case(seed, kinds=("discrete", "fixed"))
        outcome, optimum = checked(case, 0), enumerated_optimum(case)
        assert_within(outcome, optimum)
        assert outcome.result.status == ("infeasible" if optimum.infeasible else "solved")


@pytest.mark.parametrize("epsilon", [-0.1, math.nan, math.inf])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(InputError, match="epsilon"):
        search(KNAPSACK, epsilon=epsilon)


def test_auto_is_the_search():
    result = solve(KNAPSACK)
    assert (result.method, result.status, result.epsilon) == ("search", "solved", 0.01)


@pytest.mark.parametrize(
    ("case", "flags", "code", "status", "has_bound"),
    [
        (KNAPSACK, [], 0, "solved", True),
        (KNAPSACK, ["--time-limit", "1e-9"], 3, "time_limit", True),
        (KNAPSACK, ["--method", "scip"], 0, "solved", False),
        (overvoltage("fixed"), [], 1, "infeasible", False),
    ],
)
def test_solve_writes_a_certificate_that_check_accepts(
    tmp_path, case, flags, code, status, has_bound
):
    path, proof = tmp_path / "case.json", tmp_path / "proof.json"
    save_case(case, path)
    solved = opfcert("solve", path, "--certificate", proof, "--json", *flags)
    result = json.loads(solved.out)
    assert (solved.code, result["status"]) == (code, status)
    answer = json.loads(opfcert("check", path, proof, "--json").out)
    assert answer["case_infeasible"] == (status == "infeasible")
    assert answer["lower_bound"] == (result["lower_bound"] if has_bound else None)
    assert answer["upper_bound"] == pytest.approx(result.get("objective"))


def test_a_certificate_is_never_written_over_the_case(tmp_path):
    save_case(KNAPSACK, path := tmp_path / "case.json")
    before = path.read_text()
    assert opfcert("solve", path, "--certificate", path).code == 2
    assert path.read_text() == before
