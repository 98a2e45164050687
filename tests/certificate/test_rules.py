"""Each rule of the checker, on proofs small enough to work out on paper."""

from dataclasses import replace

import numpy as np
import pytest

from opf_verify.case import Line, Plan, User
from opf_verify.certificate import CertificateRejected, certify_plan, check_certificate, checker
from opf_verify.certificate.documents import feeder_of
from tests.certificate.genuine import switch_case


def with_bound(case, bound, nodes, cuts=(), sums=()):
    header = {"format": checker.FORMAT, "case_sha256": feeder_of(case).digest, "plans": []}
    proof = {"cost_at_least": bound, "cuts": list(cuts), "sums": list(sums), "nodes": nodes}
    return {**header, "bound": proof}


FREE_SUPPLY = {"supply": [0], "branches": [], "ratings": []}
RATING = {"branches": [], "ratings": [[0, 0, 0, 1, 1, 0]]}  # 2·P − 1 ≤ 1


@pytest.mark.parametrize(
    ("bound", "nodes", "sums", "message"),
    [
        (1e-9, [{"cuts": [[0, 0]]}], [], "does not reach"),
        (1e-9, [{"cuts": [[0, -1]]}], [], "outside its cone"),
        (1e-9, [{}], [], "does not reach"),
        (1e-9, [], [], "out of range"),
        (1e-9, [{"sweeps": 500}], [], "does not reach"),
        (0.50000000001, [{"cuts": [[0, 1], [1, 0.5]]}], [], "does not reach"),
        ("infinity", [{"cuts": [[0, 1]]}], [], "cannot prove infeasibility"),
        ("infinity", [{"cuts": [[1, 1]]}], [], "does not reach"),
        (0.6, [{"split": {"sum": 0, "at": 0}, "children": [1, 2]}], [[[0, 1]]], "not whole"),
        (0.6, [{"split": {"variable": 0, "at": 2}, "children": [1, 2]}], [], "outside the range"),
    ],
)
def test_a_false_bound_on_a_continuous_user_is_rejected(bound, nodes, sums, message):
    """Half of 2 MW fits, so the optimum is 0.5 × 1."""
    case = replace(switch_case([], 1.0), users=[User("u", "1", "continuous", 2.0, shed_cost=1.0)])
    cuts = [FREE_SUPPLY, RATING]
    true = with_bound(case, 0.5, [{"cuts": [[0, 1], [1, 0.25]]}], cuts)
    assert check_certificate(case, true).lower == 0.5
    with pytest.raises(CertificateRejected, match=message):
        check_certificate(case, with_bound(case, bound, nodes, cuts, sums))


def test_a_plan_that_fills_a_rating_exactly_is_not_priced_out():
    case = replace(switch_case([], 1.0), users=[User("u", "1", "fixed", 1.0)])
    for node in ({"cuts": [[0, 1]]}, {"sweeps": 5}):
        with pytest.raises(CertificateRejected, match="does not reach"):
            check_certificate(case, with_bound(case, "infinity", [node], [RATING]))


def test_a_split_on_a_sum_leaves_out_no_count():
    """One of three equal users fits, so two are shed; no proof may skip over that count."""
    case = switch_case([0.6] * 3, 1.0)
    few, many = {"cuts": [[1, 1]], "sums": [[0, 1.2]]}, {"cuts": [[0, 1]], "sums": [[0, -0.6]]}

    def certificate(bound, at):
        nodes = [{"split": {"sum": 0, "at": at}, "children": [1, 2]}, few, many]
        return with_bound(case, bound, nodes, [FREE_SUPPLY, RATING], [[[0, 1], [1, 1], [2, 1]]])

    assert float(check_certificate(case, certificate(1.2, 1)).lower) == 1.2
    for at in (0, 1, 1.5, 2, 3):
        with pytest.raises(CertificateRejected):
            check_certificate(case, certificate(1.2000001, at))


@pytest.mark.parametrize(
    ("bound", "nodes", "message"),
    [
        (10**5000, [{}], "too large"),
        (1e101, [{}], "too large"),
        (0, [{}] * (checker.MAX_ITEMS + 1), "too long"),
        (0, [{"sweeps": 10**9}], "out of range"),
    ],
    ids=["digits", "size", "nodes", "sweeps"],
)
def test_oversized_numbers_and_trees_are_refused(bound, nodes, message):
    case = switch_case([0.1], 1.0)
    with pytest.raises(CertificateRejected, match=message):
        check_certificate(case, with_bound(case, bound, nodes))


@pytest.mark.parametrize(
    ("nodes", "cuts", "message"),
    [([{}] * 10**6, [], "tree is too large"), ([{}], [RATING] * 10**6, "too many cuts")],
)
def test_a_proof_too_large_for_its_case_is_refused_unread(nodes, cuts, message):
    case = switch_case([0.1] * 5000, 1.0)
    buses = [*case.buses, *(replace(case.buses[1], id=f"b{j}") for j in range(30))]
    lines = [*case.lines, *(replace(case.lines[0], to_bus=bus.id) for bus in buses[2:])]
    case = replace(case, buses=buses, lines=lines)
    with pytest.raises(CertificateRejected, match=message):
        check_certificate(case, with_bound(case, 0, nodes, cuts))


def test_a_quadratic_cost_is_bounded_at_its_least_and_no_higher():
    """Half of 2 MW fits, so the optimum is 0.5²."""
    user = User("u", "1", "continuous", 2.0, shed_cost=1.0, cost_exponent=2)
    case = replace(switch_case([], 1.0), users=[user])
    proof = [{"cuts": [[0, 1], [1, 0.25]]}], [FREE_SUPPLY, RATING]
    assert check_certificate(case, with_bound(case, 0.25, *proof)).lower == 0.25
    with pytest.raises(CertificateRejected, match="does not reach"):
        check_certificate(case, with_bound(case, 0.25000001, *proof))


def test_a_second_split_on_one_variable_loses_no_plan():
    case, split = switch_case([0.1], 1.0), {"variable": 0, "at": 0}
    nodes = [{"split": split, "children": [2 * k + 1, 2 * k + 2]} for k in range(3)] + [{}] * 4
    with pytest.raises(CertificateRejected, match="does not reach"):
        check_certificate(case, with_bound(case, 5, nodes))


def test_a_switch_has_no_cone_to_price():
    case = replace(switch_case([], 2.0), users=[User("u", "1", "fixed", 1.0)])
    cut = {"branches": [[1, 0, 1, 1, 0]], "ratings": []}
    with pytest.raises(CertificateRejected, match="without impedance"):
        check_certificate(case, with_bound(case, "infinity", [{"cuts": [[0, 1]]}], [cut]))


def over_a_resistance(p_mw):
    users = [User("u", "1", "fixed", p_mw)]
    return replace(switch_case([], 1.0), lines=[Line("0", "1", 0.1, 0.0)], users=users)


def with_plan(case, **proof):
    plan = {"label": "claimed", "decisions": [1], **proof}
    return {"format": checker.FORMAT, "case_sha256": feeder_of(case).digest, "plans": [plan]}


@pytest.mark.parametrize(
    ("p_mw", "box", "message"),
    [
        (0.9, [0.8, 0.82], "voltage limit"),  # 0.9 pu
        (-1.1, [1.2, 1.22], "voltage limit"),  # 1.1 pu
        (-21.0, [0.99, 1.0], "a current is past"),  # a fixed point only with ℓ cut off
    ],
)
def test_a_box_that_maps_into_itself_is_not_enough(p_mw, box, message):
    case = over_a_resistance(p_mw)
    with pytest.raises(CertificateRejected, match=message):
        check_certificate(case, with_plan(case, cost_at_most=0, box=[[1, 1], box]))


def test_a_solution_that_no_power_flow_finds_still_counts():
    """With V = −1 pu, 20 pu of current flow, and the plant's 20 MW are all lost in the line."""
    case = over_a_resistance(-20.0)
    assert certify_plan(case, Plan.full(case)) is None
    with pytest.raises(CertificateRejected, match="not shown to be infeasible"):
        check_certificate(case, with_plan(case, sweeps=50))


@pytest.mark.parametrize(
    ("fields", "share", "q_mvar"),
    [
        ({"kind": "continuous", "min_share": 0.5}, 0.4, {}),
        ({"kind": "continuous"}, 1.1, {}),
        ({"kind": "fixed"}, 0.0, {}),
        ({"kind": "box", "p_min_mw": 0.05}, 0.4, {}),
        ({"kind": "box"}, 1.0, {0: 0.06}),
        ({"kind": "box"}, 1.0, {0: -0.01}),
    ],
)
def test_a_decision_outside_its_range_is_infeasible(fields, share, q_mvar):
    case = replace(switch_case([], 1.0), users=[User("u", "1", p_mw=0.1, q_mvar=0.05, **fields)])
    certificate = certify_plan(case, Plan(np.array([share]), q_mvar))
    assert check_certificate(case, certificate).plan_infeasible
