from dataclasses import replace

from opf_verify.case import Bus, Plan
from opf_verify.powerflow.interval_sweep import rules_out
from tests.powerflow.test_power_flow import full_load, one_line
from tests.random_cases import random_case


def test_rules_out_exactly_the_infeasible_plans_of_ordinary_cases():
    cases = [random_case(seed) for seed in range(300)]
    feasible = [full_load(case).feasible for case in cases]
    assert 30 < sum(feasible) < 270
    assert [not rules_out(case, Plan.full(case)) for case in cases] == feasible


def test_collapse_is_ruled_out_even_without_a_lower_voltage_limit():
    case = one_line(2.6, v_min=0.0)
    assert full_load(case) is None
    assert rules_out(case, Plan.full(case))


def test_a_plan_on_its_limit_is_not_ruled_out():
    case = one_line(0.9, v_min=0.9, s_max_mva=1.0, i_max_pu=1.0)
    assert not rules_out(case, Plan.full(case))


def test_a_low_voltage_solution_within_the_limits_is_not_ruled_out():
    # V·(1 − V) = 0.21 has the roots 0.7 and 0.3, and only the second is allowed.
    case = replace(one_line(2.1), buses=[Bus("0"), Bus("1", 0.2, 0.4)])
    assert not full_load(case).feasible
    assert not rules_out(case, Plan.full(case))
