"""Without an assumption the conclusion really fails, and then no theorem is claimed."""

from dataclasses import replace

import numpy as np
import pytest

from opf_verify.case import Cost, Plan, evaluate
from opf_verify.theorems import FlowPoint, slack_point, verify_exactness
from opf_verify.theorems.point import violations, worst
from opf_verify.theorems.verification import verify_paper
from tests.theorems.feeders import load, one_line


def opposed(**line):
    """A dear reactor of 10 MVAr that can run only if capacitors cancel it, as 6 + 4 do.

    P1 prefers the three small capacitors and a fraction of another. Rounding that down unbalances
    the line, so the only guess that survives sheds the reactor. The optimum sheds the small ones.
    """
    sizes_and_costs = [(10, 1000), (-6, 1), (-4, 1), (-2.8, 1.5), (-2.8, 1.5), (-2.8, 1.5)]
    users = (load(f"u{k}", 0.001, q, cost) for k, (q, cost) in enumerate(sizes_and_costs))
    return one_line(*users, **line)


@pytest.mark.parametrize(
    ("case", "broken"),
    [
        (opposed(s_max_mva=0.1), ["A4"]),
        (opposed(x=0.001, v_min=0.9999, v_max=1.0001), ["A3", "A4"]),
    ],
)
def test_the_ratio_fails_when_demands_can_cancel(case, broken):
    checked = verify_paper(case, epsilon=4)
    ratio = checked.findings[-1]
    assert [f.name for f in checked.assumptions if not f.holds and f.name < "B"] == broken
    assert checked.result.guarantee == "none"
    assert evaluate(case, checked.result.plan(case)).feasible
    assert ratio.evidence["optimum_at_most"] == pytest.approx(4.5)
    assert checked.result.objective > 1000
    assert ratio.verdict == "undecided"
    assert "the theorem promises nothing here" in ratio.summary


@pytest.mark.parametrize(
    ("case", "broken"),
    [
        (one_line(load("pv", -1.0, kind="fixed"), r=0.1), "C2"),
        (one_line(load("a", 1.0, 0.0), r=0.01, x=-0.1, v_max=0.98), "A1"),
        (one_line(load("a", 0.1, 0.0), r=0.1, v_max=0.98), "A2"),
    ],
)
def test_exactness_fails_where_wasted_current_hides_a_high_voltage(case, broken):
    points = (FlowPoint.of(case, Plan.full(case), {"1": ell}) for ell in np.arange(1, 20, 0.25))
    relaxed = next(p for p in points if worst(violations(case, p), but=("slack",)).value < 1e-12)
    assert evaluate(case, Plan.full(case)).worst["v_max"].broken
    finding = verify_exactness(case, relaxed)
    assert finding.verdict == "undecided"
    assert broken in finding.summary


def test_a_relaxation_that_is_not_exact_gives_no_answer_rather_than_a_false_one():
    case = one_line(load("pv", -1.0, kind="fixed"), r=0.1, v_max=1.09)  # it reaches 1.0916
    result = verify_paper(case, epsilon=1).result
    assert (result.status, result.guarantee, result.served) == ("undecided", "none", None)


def test_a_plan_that_breaks_c2_is_still_found_and_the_bound_is_still_true():
    case = one_line(load("pv", -1.0, kind="fixed"), load("a", 0.5), r=0.01)
    case = replace(case, users=[*case.users, load("b", 90.0, cost=2.0)])
    result = verify_paper(case, epsilon=0.01).result
    assert (result.served, result.objective) == ({"pv": 1, "a": 1, "b": 0}, 2)
    assert (2 / 1.01 < result.lower_bound <= 2, result.guarantee) == (True, "gap")


def test_exactness_fails_where_export_makes_the_supply_cost_fall():
    case = one_line(load("pv", -1.0, 0.5, kind="fixed"), r=0.01, x=0.04, cost=Cost(0, 0, 1))
    finding = verify_exactness(case, slack_point(case, Plan.full(case)))
    assert finding.evidence["objective"] > finding.evidence["relaxed_objective"]
    assert (finding.verdict, "A0" in finding.summary) == ("undecided", True)
