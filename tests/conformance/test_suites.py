"""The pytest helpers, for whole solvers, power flows and single steps."""

import cmath
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import distribution

import numpy as np
import pytest

from opf_reference.rotation import rotated
from opf_reference.rounding import Rounding
from opf_verify.conformance import (
    power_flow_suite,
    recovery_suite,
    rotation_suite,
    rounding_suite,
    solver_suite,
)
from opf_verify.generators.right_answers import right_answer
from opf_verify.solvers.paper_model import to_paper
from opf_verify.theorems import FlowPoint
from tests.conformance import faulty


def rotate(point, phi):
    turn = cmath.exp(1j * phi)
    power = {bus: flow * turn for bus, flow in point.power.items()}
    return replace(point, supply=point.supply * turn, power=power)


def recover_roughly(case, point):
    exact = FlowPoint.of(case, point.plan(case))
    return replace(exact, ell={bus: ell + 1e-7 for bus, ell in exact.ell.items()})


def solve_p2(case, relaxed):
    opf, x = rotated(to_paper(case)), np.array(list(relaxed.values()))
    vertex = Rounding(opf).p2(x, x * opf.user.s_bar, opf.user.discrete)
    return dict(zip(relaxed, vertex, strict=True))


TestRotation = rotation_suite(rotate, examples=15)
TestRecovery = recovery_suite(recover_roughly, examples=30)
TestRounding = rounding_suite(solve_p2, examples=30)
TestPowerFlow = power_flow_suite(right_answer, features="all", examples=20)


def outcomes(suite):
    """What pytest would report for each test of the class."""
    found = {}
    for name in (name for name in vars(suite) if name.startswith("test_")):
        try:
            getattr(suite(), name)()
            found[name] = "passed"
        except (pytest.fail.Exception, pytest.skip.Exception) as outcome:
            found[name] = f"{type(outcome).__name__}: {outcome}"
    return found


def test_a_suite_fails_only_the_check_at_fault_and_shows_the_case():
    found = outcomes(solver_suite(faulty.SquaredVoltagesReported(), epsilon=0.0, examples=10))
    assert found["test_figures"].startswith("Failed: FAILED figures")
    assert '"format": "opfcert-case/1"' in found["test_figures"]
    assert found["test_ratio"] == found["test_feasibility"] == "passed"
    assert found["test_lower_bound"].startswith("Skipped")


def test_known_failures_are_expected_failures(tmp_path):
    (tmp_path / "known").write_text("figures")
    suite = solver_suite(
        faulty.SquaredVoltagesReported(), examples=3, known_failures=tmp_path / "known"
    )
    assert outcomes(suite)["test_figures"].startswith("XFailed")


def test_a_solver_that_always_gives_up_fails_its_suite():
    found = outcomes(solver_suite(lambda _: {"status": "undecided"}, examples=3))
    assert found["test_feasibility"].startswith("Failed: undecided")


@pytest.mark.parametrize(
    ("power_flow", "test"),
    [
        (lambda case: {"v_pu": {k: v**0.9 for k, v in right_answer(case).v_pu.items()}}, "figures"),
        (lambda case: {"status": "infeasible"}, "figures"),
        (lambda case: {"losses_mw": right_answer(case).losses_mw}, "output"),
    ],
)
def test_a_wrong_power_flow_fails(power_flow, test):
    assert outcomes(power_flow_suite(power_flow, examples=3))[f"test_{test}"].startswith("Failed")


@pytest.mark.parametrize(
    ("suite", "step"),
    [
        (
            rotation_suite(lambda point, phi: replace(rotate(point, phi), supply=point.supply)),
            "rotation",
        ),
        (recovery_suite(lambda case, point: point), "recovery"),
        (rounding_suite(lambda case, relaxed: relaxed), "rounding"),
        (rounding_suite(lambda case, relaxed: {}), "rounding"),
    ],
)
def test_a_wrong_step_fails_with_its_case(suite, step):
    with pytest.raises(AssertionError, match=f"(?s){step}: .*opfcert-case/1"):
        getattr(suite(), f"test_{step}")()


def test_other_pytest_runs_pay_nothing():
    assert not distribution("opfcert").entry_points.select(group="pytest11")
    code = (
        "import sys; from opf_verify.conformance import *; import opf_verify.conformance.adapters; "
        "print([name for name in ('pytest', 'cvxpy', 'pandapower') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
