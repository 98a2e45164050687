from dataclasses import replace
from math import inf

import numpy as np
import pytest

from opf_reference import Relaxation, Relaxed, guess, rotated, try_guesses
from opf_reference.algorithm import algorithm_1, with_i1
from opf_reference.rounding import Rounding
from tests.reference.instances import (
    TWO_BUSES_OPTIMUM,
    continuous,
    fixed,
    knapsack,
    mixed,
    one_line,
    two_buses,
    user,
)


def trial(opf, i0=(), *, as_printed=False):
    (only,) = try_guesses(rotated(opf), as_printed, [i0])
    return only


def programs(opf):
    return guess.Programs(opf, inf, 1e-6)


def test_algorithm_1_yields_the_cheapest_solution_so_far():
    opf = knapsack(4, (3, 5), (2, 3), (2, 3))
    guesses = [with_i1(opf, i0) for i0 in [(), (0,), (1,)]]
    found = algorithm_1(opf, guesses, programs(opf), repaired=False)
    assert [opf.objective(best) for best in found] == [6, 5, 5]


def test_a_rounded_plan_that_is_not_feasible_stays_in_the_trace(monkeypatch):
    monkeypatch.setattr(Rounding, "p2", lambda *_: np.ones(1))
    found = trial(knapsack(1, (2, 1)))
    assert (found.status, found.rounded, found.x_rounded.tolist()) == ("failed", None, [1])


def test_i1_is_the_discrete_users_costlier_than_the_cheapest_in_i0():
    opf = one_line(0, *(user(1, cost) for cost in (2, 5, 2, 3, 1, 4)), continuous(1, 9))
    assert with_i1(opf, ()) == ((), ())
    assert with_i1(opf, (0, 1)) == ((0, 1), (3, 5))


def test_the_trace_of_a_guess():
    found = trial(knapsack(4, (1, 5), (2, 9), (2, 4), (1, 3)), (0,))
    assert (found.i0, found.i1, found.status) == ((0,), (1,), "solved")
    assert (found.p1_value, found.p1_bound) == pytest.approx((7, 7))
    assert [*found.x_relaxed, *found.x_vertex] == pytest.approx([0, 1, 0.5, 1] * 2)
    assert found.s_relaxed == pytest.approx([0, 2, 1, 1])
    assert (found.rounded.x.tolist(), found.rounded_cost) == ([0, 1, 0, 1], 9)
    assert (found.repaired, found.repaired_cost) == (None, None)


def test_an_infeasible_guess():
    found = trial(one_line(0, user(1, 1), user(3, 2), continuous(1), s_max=2), (0,))
    assert (found.i0, found.i1, found.status, found.p1_bound) == ((0,), (1,), "infeasible", inf)


def test_the_repair_serves_whom_rounding_drops():
    printed, repaired = trial(two_buses(), as_printed=True), trial(two_buses())
    assert (printed.rounded_cost, printed.repaired) == (1.9, None)
    assert (repaired.rounded_cost, repaired.repaired_cost) == (
        1.9,
        pytest.approx(TWO_BUSES_OPTIMUM),
    )


def test_the_repair_chooses_the_continuous_users_again():
    found = trial(one_line(0, user(1, 1), user(1, 9), continuous(2, 4), s_max=2.5), (1,))
    assert found.rounded.x == pytest.approx([0, 0, 1])
    assert (found.repaired.x, found.repaired_cost) == (
        pytest.approx([1, 0, 0.75]),
        pytest.approx(10),
    )


def test_the_repair_chooses_the_reactive_power_of_a_box_whose_share_is_fixed():
    found = trial(one_line(0, user(3, 1), fixed(1, q_min=0.0, q_max=9.0), s_max=5))
    assert found.repaired_cost == 0
    assert 0 <= found.repaired.s[1].imag <= 3


def test_with_nothing_to_choose_the_repair_needs_no_solver(monkeypatch):
    solves, p1 = [], Relaxation.p1
    monkeypatch.setattr(Relaxation, "p1", lambda *given: solves.append(1) or p1(*given))
    found = trial(one_line(0, user(2, 1), user(3, 1), fixed(1, q_min=0.5, q_max=0.5)), (0,))
    assert (found.repaired.s.tolist(), len(solves)) == ([0, 3, 1 + 0.5j], 1)


def test_a_repair_that_is_infeasible_is_no_failure():
    found = trial(one_line(0, user(2, 1), continuous(1, 1), s_max=1.5))
    assert (found.status, found.repaired) == ("solved", None)


def test_a_failed_solve_in_the_repair_is_reported(monkeypatch):
    p1 = Relaxation.p1

    def fail_in_the_repair(self, i0, i1):
        return Relaxed("failed", -inf) if i1 else p1(self, i0, i1)

    monkeypatch.setattr(Relaxation, "p1", fail_in_the_repair)
    found = trial(one_line(0, user(1, 1), continuous(1, 1)))
    assert (found.status, found.rounded_cost) == ("failed", 0)


def test_a_failed_p2_is_tried_once_more_and_then_reported(monkeypatch):
    given = []
    monkeypatch.setattr(Rounding, "p2", lambda self, x, s, relaxed: given.append(x[0]))
    found = trial(knapsack(2, (1, 1)))
    assert (found.status, found.x_vertex, found.repaired_cost) == ("failed", None, 0)
    assert given == [1, pytest.approx(1 - 1e-6, abs=1e-9)]


def test_users_that_fill_the_line_exactly_are_all_served():
    found = trial(knapsack(0.6, (0.1, 1), (0.2, 1e3), (0.3, 1e6)), as_printed=True)
    assert (found.x_relaxed.tolist(), found.rounded_cost) == ([1, 1, 1], 0)


def test_a_share_just_under_one_is_not_served_if_that_breaks_a_limit():
    found = trial(knapsack(2 - 1e-7, (1, 2), (1, 1)))
    assert (found.status, found.rounded.x.tolist(), found.repaired) == ("solved", [1, 0], None)


def test_a_share_of_the_vertex_just_under_one_is_served(monkeypatch):
    monkeypatch.setattr(Rounding, "p2", lambda *_: np.array([1 - 1e-8]))
    assert trial(knapsack(2, (1, 1))).rounded_cost == 0


def test_the_second_attempt_rounds_strictly(monkeypatch):
    monkeypatch.setattr(Rounding, "p2", lambda *_: np.array([1 - 1e-8]))
    assert trial(knapsack(1 - 1e-8, (1, 1))).rounded_cost == 1


def test_continuous_users_end_exactly_at_the_ends_of_their_ranges():
    users = continuous(1, 9), continuous(1, 0.1, x_min=0.25)
    assert trial(one_line(0.01, *users, f0=(0.0, 1.0, 0.0))).rounded.x.tolist() == [1, 0.25]


@pytest.mark.parametrize(("error", "pull"), [(0, 0), (2e-8, 1e-7), (2e-6, 1e-5), (1e-3, None)])
def test_continuous_users_are_pulled_inside_a_limit(error, pull):
    opf = one_line(0, user(1, 1), continuous(2, 1, x_min=0.25, q_max=0.1), s_max=2.5)
    x = np.array([1, 0.75 + error])
    source = replace(Relaxation(opf).p1().point, x=x, s=opf.per_user.s_bar * x - 1e-3j)
    point = programs(opf)._settled(x, source)
    if pull is None:
        assert point is None
    else:
        assert point.x == pytest.approx([1, x[1] - pull * (x[1] - 0.25)], abs=1e-15)
        assert point.s.tolist() == (opf.per_user.s_bar * point.x).tolist()


def test_a_box_keeps_its_reactive_power_within_its_range():
    opf = one_line(0, user(1 + 1j), continuous(1, q_min=0.1, q_max=0.5), continuous(1, q_max=0.5))
    source = replace(Relaxation(opf).p1().point, x=np.full(3, 0.5), s=np.array([0.5j, 0.3j, 9j]))
    assert programs(opf)._demands(np.ones(3), source) == pytest.approx([1 + 1j, 1 + 0.3j, 1 + 0.5j])


def test_a_trial_is_the_same_in_any_batch():
    opf, guesses = rotated(mixed(v_min=0.99)), [(), (0,), (2, 3)]
    together = try_guesses(opf, False, guesses)
    guess._programs.cache_clear()
    (alone,) = try_guesses(opf, False, guesses[-1:])
    assert alone.status == "solved"
    assert (alone.p1_value, alone.rounded_cost) == (
        together[-1].p1_value,
        together[-1].rounded_cost,
    )


def test_programs_are_built_once():
    for _ in range(2):
        try_guesses(two_buses(), False, [])
    assert guess._programs.cache_info()[:2] == (1, 1)


def test_a_plan_that_needs_the_tolerance_is_found_though_p1_is_infeasible(monkeypatch):
    monkeypatch.setattr(Relaxation, "p1", lambda *_: Relaxed("infeasible", inf))
    assert trial(knapsack(2 - 1e-9, (1, 1), (2, 9)), (0,)).repaired_cost == 1


def test_the_reactive_power_of_a_box_is_apart_from_its_share():
    opf = one_line(0, continuous(1 + 1j, q_max=2))
    source = replace(Relaxation(opf).p1().point, x=np.array([0.5]), s=np.array([0.5 + 0.75j]))
    assert programs(opf)._demands(np.ones(1), source).tolist() == [1 + 1.25j]


def test_an_infeasible_guess_is_not_solved_again_for_the_repair(monkeypatch):
    answers = [Relaxed("infeasible", inf)]
    monkeypatch.setattr(Relaxation, "p1", lambda *_: answers.pop())
    assert trial(one_line(0, user(1), continuous(1))).status == "infeasible"
