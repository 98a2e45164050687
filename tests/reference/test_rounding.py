from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from opf_reference import OPF, rotated, rounding
from opf_reference.rounding import Rounding
from tests.reference.instances import fixed, knapsack, line, mixed, one_line, user


def p2(opf, x, relaxed=None):
    x = np.array(x, dtype=float)
    return Rounding(opf).p2(
        x, opf.per_user.s_bar * x, opf.per_user.discrete if relaxed is None else relaxed
    )


def papers_rows(opf):
    """One row of coefficients of x for each of P2's sums, by walking the paths."""

    def path(node):
        return {node - 1} | path(opf.lines[node - 1].parent) if node else set()

    rows = [[k.s_bar.real * (k.node == 0) for k in opf.users]]
    for j in range(1, opf.m + 1):
        shared = [sum(opf.lines[e].z for e in path(j) & path(k.node)) for k in opf.users]
        turned = np.array([k.s_bar * opf.turn * (j - 1 in path(k.node)) for k in opf.users])
        rows += [(np.conj(shared) * opf.per_user.s_bar).real, turned.real, turned.imag]
    return np.array(rows)


@pytest.mark.parametrize("seed", range(6))
def test_p2_is_the_papers(seed):
    random = np.random.default_rng(seed)
    users = tuple(
        user(random.uniform(0.1, 1) * np.exp(1j * random.uniform(-0.5, 1)), random.uniform(), k % 5)
        for k in range(40)
    )
    opf = rotated(replace(mixed(), users=users))
    x, relaxed, rows = random.uniform(size=40), random.uniform(size=40) < 0.9, papers_rows(opf)
    bounds = [(0, 1) if free else (share, share) for free, share in zip(relaxed, x, strict=True)]
    expected = linprog(-opf.per_user.f_bar, rows, rows @ x, bounds=bounds).x
    assert p2(opf, x, relaxed) == pytest.approx(expected, abs=1e-8)


def test_identical_users_end_at_a_vertex():
    vertex = p2(knapsack(1, *[(1, 1)] * 20), [0.525] * 20)
    assert sorted(vertex) == pytest.approx([0] * 9 + [0.5] + [1] * 10)


@pytest.mark.parametrize(("size", "cost"), [(1e-12, 1e-12), (1e12, 1e30), (1, 0)])
def test_the_scale_does_not_matter(size, cost):
    users = user(size, cost), user(size, 2 * cost), user(size, cost, 0), user(size, 3 * cost, 0)
    vertex = p2(one_line(0.01 / size, *users), [0.75, 0.5, 0.25, 0.5])
    assert vertex == pytest.approx([0.25, 1, 0, 0.75]) if cost else vertex[:2].sum() <= 1.25


def test_each_sum_is_measured_by_the_most_it_can_be():
    lines = line(0.3 + 0.4j), line(0.1, 1), line(0.1, 1)
    users = user(3), user(4j, node=2), fixed(100), user(0.5, node=0)
    flow, drop = [7, 4, 1], [3.5, 3.9, 3.5]
    assert Rounding(OPF(1.0, lines, users)).unit == pytest.approx([*flow, *flow, *drop, 0.5])


@pytest.mark.parametrize(("share", "expected"), [(0.125, 0.25), (0.5, 0.5)])
def test_the_voltage_may_not_rise_unless_it_already_did(share, expected):
    # Without A3. Served in full, the capacitor would lift the voltage above the source's.
    opf = one_line(1j, user(-1j, 1), fixed(0.25j))
    assert p2(opf, [share, 1]) == pytest.approx([expected, 1])


def test_a_failed_solve_gives_none(monkeypatch):
    monkeypatch.setattr(rounding, "HIGHS", {"maxiter": 0, "presolve": False})
    assert p2(knapsack(1, (1, 1), (2, 3), (3, 4)), [0.5] * 3) is None
