"""The strategies keep their promises, reach the corners, and shrink to round numbers."""

import pytest
from hypothesis import Phase, find, given, settings

from opf_verify.case import Line, Plan, evaluate
from opf_verify.conformance.strategies import (
    crowded_cases,
    paper_cases,
    ratio_problems,
    relaxed_points,
)
from opf_verify.errors import InputError
from opf_verify.oracle import enumerated_optimum
from opf_verify.theorems import assumption_findings
from opf_verify.theorems.point import violations, worst
from tests.theorems.tally import case_traits


@settings(max_examples=100)
@given(paper_cases() | crowded_cases() | ratio_problems().map(lambda problem: problem[0]))
def test_the_assumptions_hold_by_construction(case):
    assert [each.summary for each in assumption_findings(case) if not each.holds] == []


@settings(max_examples=50)
@given(relaxed_points())
def test_relaxed_points_are_feasible(example):
    assert worst(violations(*example), but=("slack",)).value < 1e-12


@settings(max_examples=20)
@given(paper_cases(having=["leading", "continuous", "supply_cost", "current"]))
def test_having(case):
    traits = case_traits(case)
    assert all(traits[name] for name in ("φ > 0", "continuous users", "supply cost"))
    assert all(line.i_max_pu is not None and line.s_max_mva is None for line in case.lines)


def test_a_misspelt_trait_is_refused():
    with pytest.raises(InputError, match="did you mean 'voltage'"):
        find(paper_cases(having=["voltag"]), lambda case: True)


CORNERS = {
    "infeasible": lambda case: enumerated_optimum(case).infeasible,
    "optimum 0": lambda case: enumerated_optimum(case).upper == 0,
    **{
        name: lambda case, name=name: case_traits(case)[name]
        for name in (
            *("tied costs", "a zero cost", "zero impedance", "path", "star"),
            *("load at the source", "watts", "megawatts"),
        )
    },
}


@pytest.mark.parametrize("corner", CORNERS)
def test_each_corner_is_reached(corner):
    search = settings(max_examples=2_000, phases=[Phase.generate])
    assert CORNERS[corner](find(paper_cases(enumerable=True), CORNERS[corner], settings=search))


def test_a_failing_case_shrinks_to_round_numbers():
    case = find(paper_cases(), lambda case: not evaluate(case, Plan.full(case)).feasible)
    assert [(user.p_mw, user.q_mvar, user.shed_cost) for user in case.users] == [(1, 0, 1)]
    assert case.lines == (Line("0", "1", 0.1, 0.0, s_max_mva=0.11),)
