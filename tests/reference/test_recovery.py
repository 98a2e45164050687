from dataclasses import replace

import numpy as np
import pytest

from opf_reference import phase_angles, power_flow, recover, rotated, unrotate
from opf_reference.arrays import jacobian
from tests.reference.instances import mixed, one_line, user


def at_full_load(opf):
    return power_flow(opf, np.ones(len(opf.users)), opf.per_user.s_bar)


def test_the_solution_meets_ohm_and_kirchhoff_in_phasors():
    opf = rotated(mixed())
    turned = at_full_load(opf)
    point = unrotate(turned, opf.phi)
    voltage = np.append(opf.v0**0.5, np.sqrt(point.v) * np.exp(1j * phase_angles(opf, turned)))
    drawn = (opf.attached @ point.s / voltage).conj()
    current = opf.subtree @ drawn[1:]
    sending = voltage[opf.per_line.parent]
    assert sending - voltage[1:] == pytest.approx(opf.per_line.z * current, abs=1e-13)
    assert sending * current.conj() == pytest.approx(point.S, rel=1e-12)
    assert abs(current) ** 2 == pytest.approx(point.ell, rel=1e-12)
    assert -point.s0 == pytest.approx(voltage[0] * drawn.sum().conj(), rel=1e-12)


def test_recovery_keeps_the_demands_and_tightens_the_cones():
    opf = mixed()
    tight = at_full_load(opf)
    recovered = recover(opf, replace(tight, ell=2 * tight.ell))
    assert recovered.x is tight.x
    assert recovered.s is tight.s
    assert recovered.ell == pytest.approx(tight.ell)


@pytest.mark.parametrize("load", [0, 1e-9, 0.1, 0.24, 0.2499999])
def test_the_high_voltage_solution_is_found_up_to_collapse(load):
    # On a resistance of 1, V·(1 − V) = load.
    point = at_full_load(one_line(1, user(load)))
    assert point.v[0] ** 0.5 == pytest.approx(0.5 + (0.25 - load) ** 0.5, rel=1e-9)


@pytest.mark.parametrize("load", [0.2500001, 0.3, 0.5, 1e6, np.nan])
def test_there_is_no_solution_past_collapse(load):
    assert at_full_load(one_line(1, user(load))) is None


def test_the_jacobian_matches_finite_differences():
    opf = rotated(mixed())
    z, demand = opf.per_line.z * opf.turn, (opf.attached @ opf.per_user.s_bar)[1:] * opf.turn

    def sweep(ell):
        flow = opf.subtree @ (demand + z * ell)
        v = opf.v0 + opf.path @ (abs(z) ** 2 * ell - 2 * (z.conj() * flow).real)
        return abs(flow) ** 2 / opf.sending(v)

    point = at_full_load(opf)
    columns = [(sweep(point.ell + h) - sweep(point.ell - h)) / 2e-4 for h in 1e-4 * np.eye(4)]
    found = jacobian(opf, z, point.S, point.v)
    assert found == pytest.approx(np.transpose(columns), abs=1e-9)


def test_a_tiny_current_is_as_accurate_as_a_large_one():
    point = at_full_load(one_line(1e7, user(1e-8)))
    assert point.ell[0] == pytest.approx(abs(point.S[0]) ** 2, rel=1e-12, abs=0)
