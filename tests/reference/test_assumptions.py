from cmath import exp

import numpy as np
import pytest

from opf_reference import OPF, broken_assumptions, c1, c2
from tests.reference.instances import continuous, line, mixed, one_line, user


def lines(*impedances):
    return tuple(line(z, e, "abcd"[e]) for e, z in enumerate(impedances))


@pytest.mark.parametrize(
    "opf",
    [
        mixed,
        lambda: one_line(0, user(0)),
        lambda: one_line(1j, user(1, 0.5), user(0.5j), f0=(0.0, 0.5, 0.5)),
        lambda: one_line(3e-3 + 6e-3j, user(0.2 - 0.1j), user(0.7 + 1.4j)),  # right angles
        lambda: one_line(1e6j, user(1e6 - 1e-7j), user(1j)),  # 1e-13 past a right angle
    ],
)
def test_the_assumptions_hold(opf):
    assert broken_assumptions(opf()) == {}


A2 = {"A2": "v₀ is not inside the limits at the end of line a"}


def a3(name):
    return {"A3": f"user u is over 90° from the impedance of line {name}"}


@pytest.mark.parametrize(
    ("opf", "faults"),
    [
        (one_line(0, user(1), f0=(0, -0.1, 1)), {"A0": "the supply cost has a negative term"}),
        (one_line(0, user(1, -0.1)), {"A0": "user u has a negative cost"}),
        (one_line(1 - 0.1j, user(1)), {"A1": "line a has a negative resistance or reactance"}),
        (one_line(-0.1 + 1j, user(1j)), {"A1": "line a has a negative resistance or reactance"}),
        (one_line(0, user(1), v_min=1.0), A2),
        (one_line(0, user(1), v_max=1.0), A2),
        (OPF(1.0, lines(1 + 1j, 1 + 3j, 0, 1), (user(2 - 1j),)), a3("b")),
        (OPF(1.0, lines(1, 1 + 3j), (continuous(2, x_min=0.5, q_min=-0.5),)), a3("b")),
        (one_line(1e-6j, user(1e-6 - 1e-17j)), a3("a")),
        (
            one_line(1, user(1 + 1j, name="p"), user(1), user(1 - 1.001j, name="q")),
            {"A4": "the demands of users q and p are over 90° apart"},
        ),
        (
            OPF(1.0, lines(0, 1 + 1j, 1, 1j), (user(-0.1 + 1j),)),
            a3("c") | {"A4": "user u generates active power"},
        ),
    ],
)
def test_a_broken_assumption_names_what_is_at_fault(opf, faults):
    assert broken_assumptions(OPF(opf.v0, opf.lines, opf.users, opf.f0)) == faults


def test_without_a1_every_line_is_checked_for_a3():
    opf = OPF(1.0, lines(exp(-2.4j), exp(-0.1j), exp(2.4j)), (user(-1),))
    assert broken_assumptions(opf)["A3"] == a3("b")["A3"]


def test_c2_counts_the_line_itself_and_c1_does_not():
    opf = one_line(0.001 + 0.01j, user(1))
    s = np.array([1 - 0.2j])
    assert c1(opf, s) is None
    assert c2(opf, s) == "the demand behind line a is over 90° from the impedance of line a"


def test_the_conditions_are_on_sums_and_on_lines_below():
    opf = OPF(1.0, lines(0.01, 0.01j), (user(1, node=1), user(1, node=2)))
    fault = "the demand behind line a is over 90° from the impedance of line b"
    assert c1(opf, np.array([1 - 1j, 0.5j])) == c2(opf, np.array([1 - 1j, 0.5j])) == fault
    assert c1(opf, np.array([-1, 2 + 1j])) is c2(opf, np.array([-1, 2 + 1j])) is None


def test_c1_bounds_the_lossless_voltage():
    opf = one_line(0.25 + 0.125j, user(1), v_max=1.5)
    assert c1(opf, np.array([-0.5 - 1j])) is None  # v̂ = 1 + 2·(0.125 + 0.125) exactly
    fault = "the lossless voltage at the end of line a is over its limit"
    assert c1(opf, np.array([-0.5 - 1.01j])) == fault


def test_a4_reaches_the_outermost_corner_of_each_box():
    leading = continuous(2, name="p", x_min=0.5, q_min=-1.1)
    lagging = continuous(2, name="q", x_min=0.5, q_max=1)
    opf = one_line(0, leading, lagging, user(1 - 1j), user(1 + 0.8j))
    assert broken_assumptions(opf) == {"A4": "the demands of users p and q are over 90° apart"}
