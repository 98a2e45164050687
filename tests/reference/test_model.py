import ast
from cmath import exp
from dataclasses import replace
from math import atan, inf
from pathlib import Path

import numpy as np
import pytest

import opf_reference
from opf_reference import OPF, Point, rotate, rotated, rotation_angle, unrotate
from tests.reference.instances import continuous, line, mixed, one_line, user


def test_the_reference_never_imports_the_verifiers():
    for path in Path(opf_reference.__file__).parent.glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
        assert "opf_verify" not in " ".join(map(ast.unparse, imports))


@pytest.mark.parametrize(("lines", "users"), [((), (user(1),)), ((line(0),), ())])
def test_an_empty_instance_is_refused(lines, users):
    with pytest.raises(ValueError, match=r"^OPF needs at least one line and one user$"):
        OPF(1.0, lines, users)


@pytest.mark.parametrize("parent", [-1, 2])
def test_lines_out_of_tree_order_are_refused(parent):
    with pytest.raises(ValueError, match=r"^each line must come after the line that feeds its"):
        OPF(1.0, (line(0), line(0, parent)), (user(1),))


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (user(1, node=2), "is not at a node from 0 to 1"),
        (user(1, node=-1), "is not at a node from 0 to 1"),
        (user(1, x_min=0.5), "has a range of x or q, so it is not discrete"),
        (user(1, q_max=0.5), "has a range of x or q, so it is not discrete"),
        (continuous(1, exponent=3), "has the exponent 3; use 1 or 2"),
    ],
)
def test_a_user_that_p1_would_misread_is_refused(odd, words):
    with pytest.raises(ValueError, match=f"^user u {words}$"):
        one_line(0, odd)


def test_the_columns_keep_their_released_names():
    opf = mixed()
    assert (opf.line, opf.user) == (opf.per_line, opf.per_user)


def test_sums_over_the_tree():
    opf = mixed()
    assert opf.subtree.toarray().tolist() == [
        [1, 1, 1, 0],
        [0, 1, 1, 0],
        [0, 0, 1, 0],
        [0, 0, 0, 1],
    ]
    assert (opf.path @ np.array([1, 2, 4, 8])).tolist() == [1, 3, 7, 8]
    assert opf.downstream(2 ** np.arange(8)).tolist() == [55, 51, 34, 192]
    assert opf.sending(np.array([0.9, 0.8, 0.7, 0.6])).tolist() == [opf.v0, 0.9, 0.8, opf.v0]


def test_columns_have_their_own_types_even_from_whole_numbers():
    opf = OPF(
        1,
        (opf_reference.Line("a", 0, 1, 0, 2, 3, 4),),
        (opf_reference.User("u", 1, 1, 2, 1, 0, 1, 0, 0),),
    )
    kinds = [
        "".join(each.dtype.kind for each in vars(table).values())
        for table in (opf.per_line, opf.per_user)
    ]
    assert kinds == ["icffff", "icfbfiff"]


def test_a_box_has_four_corners_and_its_size_is_the_farthest():
    box = continuous(4, x_min=0.5, q_min=-3, q_max=1)
    assert box.corners == [2 - 3j, 2 + 1j, 4 - 3j, 4 + 1j]
    assert one_line(0, box).size.tolist() == [5]


def point(flow=1 + 0j, v=1.0, ell=1.0, x=(1.0,)):
    return Point(
        -flow, np.array([1j]), np.array(x), np.array([flow]), np.array([v]), np.array([ell])
    )


def test_the_objective_is_the_same_in_the_rotated_problem():
    opf = one_line(0, user(1, 7), continuous(1, 8, exponent=2), f0=(1.0, 2.0, 5.0))
    at = point(3 + 4j, x=(0.5, 0.25))
    expected = 1 + 2 * 3 + 5 * 9 + 7 * 0.5 + 8 * 0.75**2
    assert opf.objective(at) == expected
    assert replace(opf, phi=0.4).objective(rotate(at, 0.4)) == pytest.approx(expected)


def test_cost_span():
    assert one_line(0, user(3, 7), user(4j, 8), f0=(1.0, 2.0, 5.0)).cost_span == 15 + 14 + 245


@pytest.mark.parametrize(
    ("limits", "at"),
    [
        (lambda f: {"v_min": 0.9 * f**2}, point(v=0.9)),
        (lambda f: {"v_max": 1.1 / f**2}, point(v=1.1)),
        (lambda f: {"l_max": 3 / f**2}, point(ell=3.0)),
        (lambda f: {"s_max": 5 / f}, point(3 + 4j)),
        (lambda f: {"s_max": 5 / f}, point(-2.7 - 3.6j, ell=2.0)),  # at the far end only
    ],
)
def test_each_limit_is_kept_to_a_billionth(limits, at):
    for factor, within in ((1 + 0.9e-9, True), (1 + 1.1e-9, False)):
        opf = replace(one_line(0.15 + 0.2j, user(1), **limits(factor)), phi=0.7)
        assert opf.within_limits(rotate(at, 0.7)) is within


def test_limits_of_zero_and_infinity_are_met_with_equality():
    opf = one_line(0, user(1), v_min=0, v_max=0, s_max=0, l_max=0)
    assert opf.within_limits(point(0j, v=0.0, ell=0.0))
    assert one_line(0, user(1), v_max=inf).within_limits(point(1e9 + 0j, v=1e9, ell=1e9))


def test_phi_is_the_least_turn_over_all_users():
    assert rotation_angle(one_line(0, user(1 + 1j), user(0))) == 0
    assert rotated(mixed()).phi == pytest.approx(atan(0.5))
    box = continuous(1, x_min=0.25, q_min=-0.5)
    assert rotation_angle(one_line(0, user(2 - 1j), box)) == pytest.approx(atan(2))


def test_rotation_turns_flows_and_supply_only():
    at = point(3 + 4j)
    turned = rotate(at, 0.3)
    assert (turned.s0, turned.S[0]) == pytest.approx((at.s0 * exp(0.3j), at.S[0] * exp(0.3j)))
    assert (turned.s, turned.x, turned.v, turned.ell) == (at.s, at.x, at.v, at.ell)
    back = unrotate(turned, 0.3)
    assert (back.s0, back.S[0]) == pytest.approx((at.s0, at.S[0]))
