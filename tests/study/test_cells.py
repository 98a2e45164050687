import itertools
import math
from dataclasses import replace

import pytest

from opf_verify.case import Plan
from opf_verify.oracle import enumerated_optimum
from opf_verify.study import baseline, cells, generate
from opf_verify.study.cells import case_of, run_cell, sampled_guesses
from opf_verify.study.design import Cell, Draw, Experiments, Settings
from tests.study.feeders import small_feeder

DRAW = Draw("UI", 7, 1)


@pytest.fixture
def case():
    return case_of(small_feeder(), Settings(), DRAW)


@pytest.mark.parametrize("method", ["ptas", "scip", "search"])
def test_each_method_bounds_the_enumerated_optimum(case, method):
    optimum = enumerated_optimum(case).upper
    record = run_cell(small_feeder(), Settings(), Cell(DRAW, method))
    assert record.status == "solved"
    assert 0 < record.bound <= optimum * (1 + 1e-6)
    assert optimum <= record.objective <= optimum * (math.inf if method == "ptas" else 1.0001)
    assert record.full_load_cost is None
    assert record.no_load_cost == pytest.approx(sum(user.shed_cost for user in case.users))


def test_sampling_stops_at_the_gap_or_else_at_the_time_limit():
    loose, tight = (
        run_cell(small_feeder(), Settings(time_limit=0.2), Cell(DRAW, "sampled", epsilon))
        for epsilon in (10.0, 1e-6)
    )
    assert (loose.status, loose.steps) == ("solved", 1)
    assert tight.status == "time_limit"
    assert tight.objective <= loose.objective
    assert loose.fractional_p1 >= loose.fractional_p2 >= 1


def test_sampled_guesses_are_seeded_sets_of_every_allowed_size():
    first, again = (list(itertools.islice(sampled_guesses(DRAW, 3, math.inf), 60)) for _ in "12")
    assert first == again
    assert {len(set(guess)) for guess in first} == {1, 2, 3}
    assert {user for guess in first for user in guess} == set(range(DRAW.users))


def test_scip_runs_with_default_tolerance_and_its_answer_is_rechecked(case, monkeypatch):
    def overloading(model, solution):
        assert model.scip.getParam("numerics/feastol") == 1e-6
        return Plan.full(case)

    monkeypatch.setattr(baseline.ScipModel, "plan", overloading)
    found = baseline.solve_baseline(case, 0.01, 10)
    assert (found.objective, found.broke_limit) == (None, True)


def test_scip_is_stopped_once_it_has_had_its_cpu_time():
    found = baseline.solve_baseline(generate(small_feeder(), "CR", 2000), 0.0, 0.1)
    assert found.status == "time_limit"


def test_an_interrupted_search_is_not_recorded_and_a_starved_one_gets_more_time(case, monkeypatch):
    solved, limits = cells.search(case, epsilon=0.1), []

    def starved(case, *, time_limit, **_):
        limits.append(time_limit)
        cells.time.sleep(0.05)
        return replace(solved, result=replace(solved.result, status="time_limit"))

    monkeypatch.setattr(cells, "search", starved)
    cells.timed_search(case, 0.1, 0.05, certify=False)
    assert limits[1] > limits[0] == 0.05
    monkeypatch.setattr(cells, "search", lambda *_, **__: replace(solved, interrupted=True))
    with pytest.raises(KeyboardInterrupt):
        cells.timed_search(case, 0.1, 1, certify=False)


def test_the_default_grid_is_the_papers_and_no_cell_is_doubled():
    draws = {cell.draw for cell in Experiments().cells()}
    assert (max(draw.users for draw in draws), len({draw.seed for draw in draws})) == (3500, 40)
    doubled = Experiments(scenarios=["CR", "CR"], users=[5, 5], repetitions=1, epsilons=[1, 1.0])
    assert [cell.name for cell in doubled.cells()] == [
        *(f"CR-5-0-{method}" for method in ("ptas", "ptas-quadratic", "scip", "search")),
        *(f"CR-500-0-{method}-1.0" for method in ("sampled", "sampled-quadratic", "search")),
    ]


def test_only_the_correlated_scenarios_have_a_second_pricing():
    grid = Experiments(scenarios=["CI", "UI"], users=[5], repetitions=1, methods=["ptas"])
    assert [cell.method for cell in grid.cells()] == ["ptas", "ptas-quadratic", "ptas"]
    assert [cell.method for cell in replace(grid, pricings=["linear"]).cells()] == ["ptas"] * 2


def test_quadratic_pricing_gives_a_weaker_bound_and_more_fractional_components():
    cells = (Cell(Draw("CI", 12, 0), method) for method in ("ptas", "ptas-quadratic"))
    linear, quadratic = (run_cell(small_feeder(), Settings(), cell) for cell in cells)
    assert 0 < quadratic.bound < 0.9 * linear.bound
    assert quadratic.fractional_p1 > linear.fractional_p1


def test_no_cell_reuses_the_programs_that_an_earlier_one_compiled():
    from opf_reference.guess import _programs

    for _ in range(2):
        run_cell(small_feeder(), Settings(), Cell(DRAW, "ptas"))
    assert _programs.cache_info().hits == 0
