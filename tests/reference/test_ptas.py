"""The run in the paper's plain enumeration."""

import importlib
import pickle
from dataclasses import replace
from functools import partial
from itertools import count
from math import inf, nan

import pytest

from opf_reference import OPF, Relaxation, Relaxed, all_guesses, guess_size, ptas
from tests.reference.instances import (
    TWO_BUSES_OPTIMUM,
    continuous,
    fixed,
    knapsack,
    line,
    one_line,
    two_buses,
    user,
)

plain = partial(ptas, prune=False)


def whole():
    """P1's optimum is whole: it sheds the first user, for 4."""
    return knapsack(4, (3, 4), (2, 3), (2, 2.9))


def outcome(run):
    return run.objective, run.stop, run.guarantee, run.tried


@pytest.mark.parametrize(
    ("epsilon", "repaired", "printed"), [(3, 3, 2), (4, 2, 2), (9, 1, 0), (0.5, 9, 9), (0, 9, 9)]
)
def test_the_size_of_guesses(epsilon, repaired, printed):
    opf = OPF(1.0, (line(0), line(0)), (user(1),) * 9 + (fixed(1),))
    assert guess_size(opf, epsilon) == repaired
    assert guess_size(opf, epsilon, as_printed=True) == printed


def test_guesses_are_sets_of_discrete_users_smallest_first():
    opf = one_line(0, user(1), fixed(1), user(1), user(1))
    assert list(all_guesses(opf, 2)) == [(0,), (2,), (3,), (0, 2), (0, 3), (2, 3)]


@pytest.mark.parametrize("epsilon", [-0.1, inf, nan])
def test_a_bad_epsilon_is_refused(epsilon):
    with pytest.raises(ValueError, match=r"^epsilon must be finite and not negative"):
        plain(two_buses(), epsilon)


def test_the_repair_finds_what_the_printed_algorithm_misses():
    assert outcome(plain(two_buses(), 0)) == (
        pytest.approx(TWO_BUSES_OPTIMUM),
        "exhausted",
        "theorem",
        2,
    )
    assert outcome(plain(two_buses(), 0.001, as_printed=True)) == (1.9, "exhausted", "none", 2)


def test_as_printed_guesses_fewer_users():
    assert plain(whole(), 3, early_stop=False).tried == 7
    assert plain(whole(), 3, early_stop=False, as_printed=True).tried == 4


def test_the_early_stop():
    run = plain(whole(), 0.01)
    assert (outcome(run), run.lower_bound) == ((4, "gap", "gap", 1), pytest.approx(4))
    assert outcome(plain(whole(), 0.01, early_stop=False)) == (4, "exhausted", "theorem", 8)


def loose():
    """P1 serves the first user and half of the second, for 4.5. Shedding the first costs 5."""
    return knapsack(4, (3, 5), (2, 3), (2, 3))


def test_the_early_stop_waits_for_the_gap():
    assert outcome(plain(loose(), 0.34)) == (6, "gap", "gap", 1)
    assert outcome(plain(loose(), 0.33)) == (5, "gap", "gap", 2)
    assert outcome(plain(loose(), 0.11)) == (5, "exhausted", "theorem", 8)


def test_guesses_chosen_by_the_caller_claim_no_theorem():
    assert outcome(plain(loose(), 0.1, guesses=())) == (6, "exhausted", "none", 1)
    assert outcome(plain(loose(), 0.1, guesses=[(1,), (0,)])) == (5, "exhausted", "none", 3)


def test_the_time_limit(monkeypatch):
    module = importlib.import_module("opf_reference.ptas")
    monkeypatch.setattr(module, "monotonic", count(100).__next__)
    assert outcome(plain(loose(), 0.1, time_limit=0)) == (6, "time_limit", "none", 1)
    assert outcome(plain(loose(), 0.1, time_limit=2)) == (5, "time_limit", "none", 3)


def test_the_mapper_gets_batches_and_a_function_that_pickles():
    batches = []

    def mapper(function, items):
        for batch in items:
            batches.append(len(batch))
            yield pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(function))(batch)))

    run = plain(loose(), 0.1, mapper=mapper, batch_size=3)
    assert (outcome(run), batches) == (outcome(plain(loose(), 0.1)), [3, 3, 1])
    plain(loose(), 0.2, mapper=mapper)
    assert batches[3:] == [1]


def test_the_trace_and_the_observer():
    seen = []
    run = plain(loose(), 0.1, trace_limit=2, observe=lambda run: seen.append(run.objective))
    assert [trial.i0 for trial in run.trace] == [(), (0,)]
    assert seen == [6] + [5] * 7
    assert len(plain(loose(), 0.1).trace) == 8


def test_of_equal_plans_the_first_is_kept():
    run = plain(knapsack(1, (1, 1), (1, 1)), 0.1, guesses=[(0,), (1,), (0,)], early_stop=False)
    assert run.point.x is run.trace[0].rounded.x


def test_the_answer_is_turned_back():
    run = plain(one_line(0, user(2 - 1j, 1)), 0.1)
    assert run.opf.phi > 0
    assert (run.point.S[0], run.point.s0) == pytest.approx((2 - 1j, -2 + 1j))


def test_an_optimum_of_zero_stops_at_once():
    run = plain(knapsack(9, (1, 1), (2, 1)), 0)
    assert (outcome(run), run.lower_bound) == ((0, "gap", "gap", 1), 0)
    assert plain(knapsack(9, (1, 1), f0=(2.0, 0.0, 0.0)), 0).stop == "gap"
    assert plain(one_line(0, user(1, 0), f0=(0.0, 1.0, 0.0)), 0).lower_bound == 0
    assert plain(one_line(0, fixed(-1), f0=(0.0, 0.0, 0.0)), 0).lower_bound == 0


@pytest.mark.parametrize(
    "opf",
    [
        one_line(0, fixed(-1), user(1, 0), f0=(0.0, 1.0, 0.0)),
        one_line(-0.01, fixed(1j), f0=(0.0, 1.0, 0.0)),
        one_line(0, continuous(1, -1)),
        one_line(0, continuous(1, 0), f0=(0.0, -1.0, 0.0)),
    ],
)
def test_the_bound_goes_under_zero_if_costs_can(opf):
    seen = []
    run = plain(replace(opf), 0.1, observe=lambda run: seen.append(run.lower_bound))
    assert seen[0] <= run.objective < 0
    assert run.guarantee == "none"


def test_the_bound_is_never_over_the_objective():
    run = plain(knapsack(1 - 5e-10, (1, 1)), 0.1)  # feasible only within the tolerance
    assert run.lower_bound == run.objective == 0


def test_an_infeasible_instance():
    run = plain(one_line(0, fixed(2), user(1), s_max=1), 0.1, early_stop=False)
    assert (outcome(run), run.point, run.lower_bound) == ((inf, "infeasible", "none", 1), None, inf)


def test_infeasibility_without_a_proof_is_not_claimed():
    run = plain(one_line(0, fixed(2), s_max=1, v_min=0.0), 0.1)
    assert outcome(run) == (inf, "exhausted", "none", 1)


def test_outside_the_assumptions_there_is_no_theorem():
    run = plain(knapsack(4, (3, 5), (2, 3), (2, 3), v_max=1.0), 0.1)
    assert (outcome(run), list(run.broken)) == ((5, "exhausted", "none", 8), ["A2"])


@pytest.mark.parametrize(("cost", "guarantee"), [(0, "theorem"), (2e-9, "theorem"), (1e-9, "none")])
def test_a_cost_too_small_to_weigh_voids_the_theorem(cost, guarantee):
    assert plain(knapsack(4, (3, 5), (2, 3), (2, 3), (1, cost)), 0.1).guarantee == guarantee


def test_a_failed_solve_voids_the_theorem(monkeypatch):
    p1 = Relaxation.p1

    def flaky(self, i0, i1):
        return Relaxed("failed", -inf) if len(i0) == 2 else p1(self, i0, i1)

    monkeypatch.setattr(Relaxation, "p1", flaky)
    run = plain(loose(), 0.1)
    assert (outcome(run), run.failed) == ((5, "exhausted", "none", 8), 3)


def test_if_every_solve_fails_all_that_can_be_shed_is(monkeypatch):
    monkeypatch.setattr(Relaxation, "p1", lambda *_: Relaxed("failed", -inf))
    boxes = [continuous(2, 4, x_min=0.25, q_min=q, q_max=q + 0.2) for q in (0.1, -0.3, -0.1)]
    run = plain(one_line(0, user(1, 1), *boxes), 0.1)
    assert outcome(run) == (10, "exhausted", "none", 2)
    assert run.point.s == pytest.approx([0, 0.5 + 0.1j, 0.5 - 0.1j, 0.5])


def test_guesses_stop_short_of_all_users_as_soon_as_they_may():
    assert guess_size(one_line(0, *(user(1),) * 9), 0.5) == 8


def test_a_run_that_ends_infeasible_offers_no_plan(monkeypatch):
    monkeypatch.setattr(Relaxation, "p1", lambda *_: Relaxed("infeasible", inf))
    assert plain(knapsack(1, (2, 1)), 0.1).point is None


def test_a_discrete_users_exponent_does_not_spoil_the_theorem():
    # Priced by (1 − x)², P1 would shed a little of everyone, and rounding would shed far more.
    users = (user(1, 1 + k / 1e4, exponent=2) for k in range(30))
    opf = one_line(0, *users, s_max=28.5)
    run = plain(opf, 4)
    assert (run.objective, run.lower_bound) == pytest.approx((2, 1.5), rel=1e-3)


def test_quadratic_pricing_claims_no_theorem():
    assert plain(replace(loose(), quadratic_pricing=True), 0.01).guarantee == "none"


def test_the_trace_keeps_as_many_failed_guesses_as_first_ones(monkeypatch):
    p1 = Relaxation.p1

    def flaky(self, i0, i1):
        return Relaxed("failed", -inf) if len(i0) == 2 else p1(self, i0, i1)

    monkeypatch.setattr(Relaxation, "p1", flaky)
    run = plain(loose(), 0.1, trace_limit=2)
    assert [trial.i0 for trial in run.trace] == [(), (0,), (0, 1), (0, 2)]
