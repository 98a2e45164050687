"""A solver that errs or fails may cost an answer, but never makes one false."""

from math import inf
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from opf_reference import Relaxation, conic, rotated
from tests.reference.instances import mixed


@pytest.fixture
def tamper(monkeypatch):
    """Replace fields of Clarabel's answers, one dict of functions for each call in turn."""

    def install(*changes):
        honest, calls = CLARABEL.solve_via_data, []

        def solve(self, data, warm_start, verbose, options, cache=None):
            raw = honest(self, data, warm_start, verbose, options, cache)
            names = ("status", "x", "z", "obj_val", "solve_time", "iterations")
            fields = {name: getattr(raw, name) for name in names}
            for name, change in changes[min(len(calls), len(changes) - 1)].items():
                fields[name] = change(fields[name])
            calls.append((warm_start, options))
            return SimpleNamespace(**fields)

        monkeypatch.setattr(CLARABEL, "solve_via_data", solve)
        return calls

    return install


def status(name):
    return {"status": lambda _: name}


def smallest(offset=5.0):
    """min offset + u² + 2u over u ≥ 1, which is offset + 3, with a multiplier of 4."""
    u = cp.Variable()
    return cp.Problem(cp.Minimize(offset + cp.square(u) + 2 * u), [u >= 1]), u


def test_the_bound_is_a_hair_under_the_optimum(tamper):
    calls = tamper({})
    problem, u = smallest()
    verdict, bound = conic.minimise(problem, 10)
    assert (verdict, u.value) == ("solved", pytest.approx(1))
    assert 8 - 1e-8 < bound < 8
    assert calls == [(False, conic.ACCURACY)]


@pytest.mark.parametrize(("y", "expected"), [(4, 8), (3, 7 - 10), (6, 10 - 2 * 10)])
def test_the_bound_from_wrong_multipliers(tamper, y, expected):
    # The formula of the module's docstring at û = 1, less 1e-12 of each of its terms.
    tamper({"z": lambda _: [y], "x": lambda _: [1.0], "obj_val": lambda _: 3.0})
    _, bound = conic.minimise(smallest()[0], 10)
    assert bound == pytest.approx(expected - 1e-12 * (1 + y + 8), abs=1e-14)


@pytest.mark.parametrize("name", ["NumericalError", "MaxIterations", "AlmostPrimalInfeasible"])
def test_a_failure_is_not_infeasibility(tamper, name):
    tamper(status(name))
    assert conic.minimise(smallest()[0], 10) == ("failed", -inf)


def test_a_stalled_solve_is_tried_again_without_scaling(tamper):
    calls = tamper(status("NumericalError"), {})
    assert conic.minimise(smallest()[0], 10) == ("solved", pytest.approx(8))
    assert calls[1] == (False, conic.ACCURACY | {"equilibrate_enable": False})


def test_multipliers_that_are_not_numbers_give_no_bound(tamper):
    tamper({"z": lambda _: [np.nan]})
    assert conic.minimise(smallest()[0], 10) == ("solved", -inf)


@pytest.mark.parametrize(
    ("offset", "gap", "expected"),
    [(5, 7e-7, "solved"), (5, 9e-7, "failed"), (-3, 0.8e-7, "solved"), (-3, 1.2e-7, "failed")],
)
def test_an_almost_solved_answer_is_used_only_if_its_gap_is_small(tamper, offset, gap, expected):
    tamper(status("AlmostSolved") | {"obj_val": lambda value: value + gap})
    assert conic.minimise(smallest(offset)[0], 10) == (
        expected,
        pytest.approx(offset + 3, abs=1e-8),
    )


def test_a_ray_proves_infeasibility_whatever_the_status(tamper):
    tamper(status("NumericalError") | {"z": lambda _: [1e-3, 1e-3]})
    u = cp.Variable()
    assert conic.minimise(cp.Problem(cp.Minimize(u), [u >= 2, u <= 1]), 10) == ("infeasible", inf)


def test_multipliers_of_zero_prove_nothing(tamper):
    tamper(status("NumericalError") | {"z": lambda _: [0.0]})
    assert conic.minimise(smallest()[0], 10) == ("failed", -inf)


def test_a_bound_from_a_solve_cut_short_is_still_a_bound(monkeypatch, tamper):
    opf = rotated(mixed(s_max=1.2))
    relaxation = Relaxation(opf)
    optimum = opf.objective(relaxation.p1().point)
    tamper(status("AlmostSolved"))
    for iterations in (1, 3, 5):
        monkeypatch.setattr(conic, "ACCURACY", {"max_iter": iterations})
        solved = relaxation.p1()
        assert (solved.status, solved.point) == ("failed", None)
        assert -inf < solved.bound < optimum
    assert solved.bound > 0.8 * optimum
