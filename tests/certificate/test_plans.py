"""Proofs about one plan agree with the power flow, which shares no code with the checker."""

import random
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Line, Plan, Source, User, evaluate
from opf_verify.certificate import certify_plan, check_certificate, checker, merge_certificates
from opf_verify.certificate.documents import feeder_of
from opf_verify.errors import InputError
from opf_verify.search import search
from tests.certificate.genuine import switch_case
from tests.random_cases import random_case
from tests.search.hard_cases import ALL_KINDS, random_plan


def proved(case, plan):
    certificate = certify_plan(case, plan)
    return None if certificate is None else check_certificate(case, certificate)


def test_every_random_plan_gets_the_verdict_and_the_cost_of_its_power_flow():
    seen = Counter()
    for seed in range(300):
        case = random_case(seed, kinds=ALL_KINDS)
        plan = random_plan(case, random.Random(seed))
        found, proof = evaluate(case, plan), proved(case, plan)
        assert proof.plan_infeasible != found.feasible, seed
        if found.feasible:
            assert float(proof.upper) == pytest.approx(found.objective, rel=1e-9, abs=1e-15), seed
        seen[found.feasible] += 1
    assert min(seen[True], seen[False]) > 50


@pytest.mark.parametrize("field", ["s_max_mva", "i_max_pu", "i_max_to_pu"])
@pytest.mark.parametrize("seed", range(12))
def test_a_rating_binds_where_the_power_flow_says(seed, field):
    case = random_case(seed).with_voltage_limits(0.5, 1.5)
    lines = [replace(line, s_max_mva=None, i_max_pu=None) for line in case.lines]
    plan = Plan.full(case)
    for k, flow in enumerate(evaluate(replace(case, lines=lines), plan).flow.lines):
        value = {
            "s_max_mva": max(abs(flow.from_mva), abs(flow.to_mva)),
            "i_max_pu": max(flow.i_from_pu, flow.i_to_pu),
            "i_max_to_pu": flow.i_to_pu,
        }[field]
        for factor in (1 - 1e-7, 1 + 1e-7) if value > 1e-6 * case.base_mva else ():
            rated = [*lines[:k], replace(lines[k], **{field: value * factor}), *lines[k + 1 :]]
            assert proved(replace(case, lines=rated), plan).plan_infeasible == (factor < 1)


@pytest.mark.parametrize("base_mva", [1.0, 3.0, 0.07])
def test_decimals_are_read_as_written(base_mva):
    case = switch_case([0.1, 0.2], 0.3, base_mva)
    assert proved(case, Plan.full(case)).upper == 0
    assert proved(case, Plan(np.array([0.0, 1.0]))).upper == Fraction(1, 10)


def test_a_voltage_exactly_on_its_limit_is_within_it():
    case = replace(switch_case([0.1], 0.3), sources=[Source("0", 1.05)])
    assert proved(case, Plan.full(case)).upper == 0


def test_an_excess_that_the_power_flow_lets_through_is_proved_neither_way():
    case = switch_case([0.1, 0.2 + 1e-11], 0.3)
    assert evaluate(case, Plan.full(case)).feasible
    assert proved(case, Plan.full(case)) is None
    case = switch_case([0.1, 0.2 + 1e-9], 0.3)
    assert proved(case, Plan.full(case)).plan_infeasible


@pytest.mark.parametrize("share", [0.5, -1.0, 2.0])
def test_a_share_that_the_user_cannot_take_is_infeasible(share):
    assert proved(switch_case([0.1], 0.3), Plan(np.array([share]))).plan_infeasible


def test_a_share_that_is_no_number_has_no_certificate():
    assert proved(switch_case([0.1], 0.3), Plan(np.array([np.nan]))) is None


def test_a_box_user_at_its_least_is_within_its_range():
    user = User("pump", "1", "box", p_mw=0.3, p_min_mw=0.1, shed_cost=3.0)
    case = replace(switch_case([], 0.1), users=[user])
    assert float(proved(case, Plan(np.array([user.lowest_share]))).upper) == pytest.approx(2)


@pytest.mark.parametrize(("p_mw", "infeasible"), [(2.49, False), (2.6, True)])
def test_either_side_of_voltage_collapse(p_mw, infeasible):
    """A resistance r carries at most 1/(4r) = 2.5 MW."""
    buses, users = [Bus("0"), Bus("1", v_min_pu=0)], [User("load", "1", "fixed", p_mw)]
    case = Case(sources=[Source("0")], buses=buses, lines=[Line("0", "1", 0.1, 0)], users=users)
    assert proved(case, Plan.full(case)).plan_infeasible == infeasible


@pytest.mark.parametrize(("p_mw", "infeasible"), [(0.0, False), (1e-4, False), (50.0, True)])
def test_a_long_path_needs_no_recursion_and_no_long_numbers(p_mw, infeasible):
    count = 1500
    case = Case(
        sources=[Source("0")],
        buses=[Bus(str(j)) for j in range(count)],
        lines=[Line(str(j), str(j + 1), 1e-3, 1e-3) for j in range(count - 1)],
        users=[User("far", str(count - 1), p_mw=p_mw)],
    )
    assert proved(case, Plan.full(case)).plan_infeasible == infeasible


def test_proofs_of_one_case_merge_into_one_certificate():
    case = switch_case([0.2, 0.3], 0.3)
    claimed = certify_plan(case, Plan.full(case), label="claimed")
    best = search(case, epsilon=0, certify=True).certificate
    both = check_certificate(case, merge_certificates(claimed, None, best))
    assert [(plan.label, plan.upper) for plan in both.plans] == [
        ("claimed", None),
        ("best", Fraction(1, 5)),
    ]
    assert float(both.lower) == pytest.approx(0.2)
    assert merge_certificates(None) is None
    other = switch_case([0.2], 0.3)
    with pytest.raises(InputError, match="different cases"):
        merge_certificates(best, certify_plan(other, Plan.full(other)))


@pytest.mark.parametrize("field", ["s_max_mva", "i_max_pu", None])
@pytest.mark.parametrize("seed", range(25))
def test_the_bounds_on_the_current_hold_with_every_limit_binding(seed, field):
    case = random_case(seed)
    plan = Plan.full(case)
    flow = evaluate(case, plan).flow
    buses = [replace(b, v_min_pu=v, v_max_pu=v) for b, v in zip(case.buses, flow.v_pu, strict=True)]
    lines = []
    for line, state in zip(case.lines, flow.lines, strict=True):
        limits = {
            "s_max_mva": max(abs(state.from_mva), abs(state.to_mva)),
            "i_max_pu": max(state.i_from_pu, state.i_to_pu),
        }
        lines.append(replace(line, **{k: v if k == field else None for k, v in limits.items()}))
    with checker.exactly():
        most = checker.Choices(feeder_of(replace(case, buses=buses, lines=lines))).most_ell
    for branch in (branch for branch in case.grid.branches if branch.z):
        ell = flow.current_squared[branch.child] * case.base_mva**2
        assert ell <= float(most[branch.child]) * (1 + 1e-9)
