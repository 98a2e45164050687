"""Pruning keeps the ratio and the bound on the number of guesses (proofs_notes/pruning.md)."""

from itertools import product
from math import comb, inf

import numpy as np
import pytest

from opf_reference import Relaxation, Relaxed, Trial, pruning, ptas
from opf_reference.pruning import Prefixes
from tests.reference.instances import (
    TWO_BUSES_OPTIMUM,
    continuous,
    fixed,
    knapsack,
    one_line,
    two_buses,
    user,
)


def loose(**more):
    """P1 serves the last user and half of another, for 4.4. Shedding the last costs 5."""
    return knapsack(4, (2, 3), (2, 2.9), (3, 5), **more)


def random_knapsack(seed, users=9):
    """Costs near the sizes, which is the hard kind, and the optimum by trying every plan."""
    random = np.random.default_rng(seed)
    size = random.uniform(1, 3, users)
    cost, capacity = size * random.uniform(1, 1.2, users), size.sum() * 0.6
    plans = np.array(list(product((0, 1), repeat=users)))
    optimum = ((1 - plans) @ cost)[plans @ size <= capacity].min()
    return knapsack(capacity, *zip(size, cost, strict=True)), optimum


def test_the_trace_of_a_small_run():
    seen = []
    run = ptas(loose(), 0.01, observe=lambda run: seen.append(run.lower_bound))
    # Serving the last user leaves P1 as it was, so that guess needs no solve.
    assert [(trial.i0, trial.i1, trial.status) for trial in run.trace] == [
        ((), (), "solved"),
        ((2,), (), "solved"),
        ((0,), (2,), "solved"),
        ((), (2, 0), "infeasible"),
        ((0, 1), (2,), "pruned"),
        ((0,), (2, 1), "infeasible"),
    ]
    assert seen == pytest.approx([4.4, 4.4, 4.4, 4.45, 4.45, 5])
    assert (run.objective, run.stop, run.guarantee, run.pruned) == (5, "exhausted", "theorem", True)
    assert all(trial.repaired is None for trial in run.trace)


@pytest.mark.parametrize(
    "options", [{"prune": False}, {"early_stop": False}, {"as_printed": True}, {"guesses": [(0,)]}]
)
def test_plain_enumeration_stays_available(options):
    run = ptas(loose(), 0.01, **options)
    assert (run.pruned, run.trace[1].i0, run.lower_bound) == (False, (0,), pytest.approx(4.4))


@pytest.mark.parametrize(("seed", "epsilon"), list(product(range(3), (0, 0.02, 0.1))))
def test_the_ratio_and_the_bound_hold(seed, epsilon):
    opf, optimum = random_knapsack(seed)
    seen = []
    run = ptas(opf, epsilon, observe=lambda run: seen.append(run.lower_bound))
    assert run.guarantee != "none"
    assert seen == sorted(seen)
    assert seen[-1] <= optimum * (1 + 1e-12)
    assert run.objective <= (1 + epsilon) * min(optimum, run.lower_bound) * (1 + 1e-8)
    assert run.tried < 2**9 / 3


def test_ties_are_broken_by_reduced_cost_and_keep_identical_users_together():
    opf = one_line(0, user(1, 2), user(2, 2), user(1, 2), user(3, 2), user(1, 3), user(1, 1))
    prefixes = Prefixes(opf, 6)
    prefixes.bound_after(Trial((), (), "solved", 0.0, reduced_costs=np.array([1, 3, 2, 0, 0, 9])))
    assert prefixes.order == [4, 1, 0, 2, 3, 5]


def test_identical_users_are_not_tried_in_every_order():
    run = ptas(knapsack(10.5, *[(1, 1)] * 20), 0.01)
    assert (run.objective, run.lower_bound, run.tried < 200) == (10, pytest.approx(10), True)


@pytest.mark.parametrize("other", [user(1, 1, node=0), user(0.9, 1), user(1 - 0.1j, 1), user(1, 2)])
def test_users_that_differ_in_anything_are_not_identical(other):
    prefixes = Prefixes(one_line(0, user(1, 1), other), 2)
    batch, tried = [((), ())], 0
    while batch:
        for guess in batch:
            prefixes.bound_after(Trial(*guess, "solved", 0.0))
        tried, batch = tried + len(batch), prefixes.next_round(inf)
    assert tried == 7


def test_a_full_prefix_does_the_work_of_the_repair():
    assert ptas(two_buses(), 0.001).objective == pytest.approx(TWO_BUSES_OPTIMUM)
    run = ptas(one_line(0, user(1, 1.9), continuous(1, 1, exponent=2), s_max=1), 0.001)
    assert (run.objective, run.guarantee) == (pytest.approx(1), "theorem")


@pytest.mark.parametrize(("users", "size"), [(6, 1), (6, 2), (7, 3), (4, 4)])
def test_with_nothing_pruned_there_are_at_most_twice_the_papers_guesses(users, size):
    prefixes = Prefixes(one_line(0, *(user(1, k) for k in range(users)), fixed(1)), size)
    tried, batch = [], [((), ())]
    while batch:
        for guess in batch:
            prefixes.bound_after(Trial(*guess, "failed", -inf))
        tried, batch = [*tried, *batch], prefixes.next_round(inf)
    assert len(set(tried)) == len(tried) == 1 + 2 * sum(comb(users, k + 1) for k in range(size))
    assert len({i0 for i0, _ in tried}) == sum(comb(users, k) for k in range(size + 1))


def test_rounds_grow_with_the_run_up_to_a_limit(monkeypatch):
    monkeypatch.setattr(pruning, "LARGEST_ROUND", 6)
    prefixes, batch, sizes = (
        Prefixes(one_line(0, *(user(1, k) for k in range(9))), 9),
        [((), ())],
        [],
    )
    for _ in range(24):
        for guess in batch:
            prefixes.bound_after(Trial(*guess, "solved", 0.0))
        sizes.append(len(batch := prefixes.next_round(1.0)))
    assert sizes == [2] * 8 + [4] * 4 + [6] * 12
    assert Prefixes(loose(), 3).next_round(inf) == [((), ())]


def test_a_guess_of_full_size_is_rounded_and_not_extended():
    # ε = 4 allows one shed user. P1 sheds the first user, and that guess must still be rounded.
    run = ptas(knapsack(1, (0.1, 1), (1, 9), (900, 0.001)), 4)
    assert max(len(trial.i0) for trial in run.trace) == 1
    assert (run.objective, run.guarantee) == (pytest.approx(1.001), "gap")


def test_without_the_assumptions_the_bounds_still_give_a_guarantee():
    run = ptas(loose(v_max=1.0), 0.01)
    assert (list(run.broken), run.guarantee, run.objective) == (["A2"], "gap", 5)


def test_a_failed_solve_prunes_nothing(monkeypatch):
    p1 = Relaxation.p1

    def flaky(self, i0, i1):
        return Relaxed("failed", -inf) if (i0, i1) == ((2,), ()) else p1(self, i0, i1)

    monkeypatch.setattr(Relaxation, "p1", flaky)
    run = ptas(loose(), 0.01)
    assert (run.objective, run.failed, run.guarantee) == (5, 1, "gap")


def test_infeasibility_that_only_guessing_shows():
    # The fixed generator must be absorbed to within 0.1, and the user is too large for that.
    run = ptas(one_line(0, fixed(-1), user(2, 1), s_max=0.1), 0.01)
    assert (run.stop, run.lower_bound, run.tried) == ("infeasible", inf, 3)


def test_the_run_is_the_same_in_batches_of_any_size():
    def trace(batch_size):
        run = ptas(random_knapsack(1)[0], 0.001, batch_size=batch_size)
        return run.point.x.tolist(), [(t.i0, t.i1, t.status, t.rounded_cost) for t in run.trace]

    assert trace(1) == trace(5)
