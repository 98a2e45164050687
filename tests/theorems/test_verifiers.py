"""Each verifier accepts a right answer, catches planted faults, and knows when it cannot tell."""

import cmath
import math
from dataclasses import replace

import pytest

from opf_verify.case import Cost, Plan
from opf_verify.errors import InputError
from opf_verify.oracle import Bracket, enumerated_optimum
from opf_verify.result import Result
from opf_verify.theorems import (
    FlowPoint,
    GuessRecord,
    fractional,
    slack_point,
    verify_exactness,
    verify_fractional_bound,
    verify_guesses,
    verify_ratio,
    verify_rotation,
)
from opf_verify.theorems.point import violations, worst
from opf_verify.verdict import Verdict
from tests.theorems.feeders import forked, knapsack, load, one_line

CASE = forked()
TIGHT = FlowPoint.of(CASE, Plan.full(CASE))
SLACK = slack_point(CASE, Plan.full(CASE))


def assert_is(finding, verdict, words):
    assert (finding.verdict, words in finding.summary) == (verdict, True), finding.summary


def scaled(values, factor):
    return {key: value * factor for key, value in values.items()}


@pytest.mark.parametrize(
    ("constraint", "place", "change"),
    [
        ("supply", "s", {"supply": TIGHT.supply + 0.01j}),
        ("balance", "a", {"served": {**TIGHT.served, "mill": 0.9}}),
        ("voltage_drop", "b", {"v": {**TIGHT.v, "b": 0.9}}),
        ("cone", "b", {"ell": {**TIGHT.ell, "b": 0.1}}),
        ("slack", "b", {"ell": {**TIGHT.ell, "b": 0.2}}),
        ("v_min", "a", {"v": {**TIGHT.v, "a": 0.8}}),
        ("v_max", "a", {"v": {**TIGHT.v, "a": 1.11}}),
        ("power", "m", {"power": {**TIGHT.power, "m": 1.41}}),
        ("reverse_power", "m", {"power": {**TIGHT.power, "m": -1.39}}),
        ("current", "a", {"ell": {**TIGHT.ell, "a": 0.37}}),
        ("demand", "heat", {"served": {**TIGHT.served, "heat": 0.49}}),
        ("demand", "heat", {"served_q_mvar": {"heat": 0.51}}),
    ],
)
def test_each_constraint_is_evaluated(constraint, place, change):
    assert worst(violations(CASE, TIGHT)).value < 1e-12
    assert violations(CASE, replace(TIGHT, **change))[constraint, place] > 1e-4


@pytest.mark.parametrize("verifier", [verify_rotation, verify_exactness])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"v": {"m": 1.0, "a": 1.0}}, "bus 'b': v"),
        ({"ell": {**TIGHT.ell, "a": math.nan}}, "bus 'a': ell"),
        ({"served": {**TIGHT.served, "mill": math.inf}}, "user 'mill'"),
        ({"served": {}}, "no served fraction is given"),
    ],
)
def test_a_malformed_point_is_bad_input(verifier, change, words):
    with pytest.raises(InputError, match=words):
        verifier(CASE, replace(TIGHT, **change))


def turn(point, phi, *, supply=True):
    factor = cmath.exp(1j * phi)
    return replace(point, power=scaled(point.power, factor), supply=point.supply * factor**supply)


def test_the_papers_rotation_holds_on_feasible_and_infeasible_points():
    finding = verify_rotation(CASE, TIGHT, rotate=turn)
    assert finding.holds
    assert finding.evidence["angles_deg"] == pytest.approx([math.degrees(math.atan(0.5)), 30])
    assert finding.evidence["infeasible_points"] == 3


@pytest.mark.parametrize(
    "maps",
    [
        {"rotate": lambda point, phi: point},
        {"rotate": lambda point, phi: turn(point, -phi)},
        {"rotate": lambda point, phi: turn(point, phi * 1.000001)},
        {"rotate": lambda point, phi: turn(point, phi, supply=False)},
        {"rotate": turn, "unrotate": turn},
        {"rotate": lambda point, phi: turn(TIGHT, phi), "unrotate": lambda point, phi: TIGHT},
        {"rotate": lambda point, phi: replace(turn(point, phi), supply=math.nan)},
    ],
)
def test_a_wrong_rotation_is_refuted(maps):
    assert verify_rotation(CASE, TIGHT, **maps).verdict is Verdict.REFUTED


def test_a_wrong_rotation_is_refuted_even_where_phi_is_zero():
    case = one_line(load("a", 1.0), r=0.01)
    point = FlowPoint.of(case, Plan.full(case))
    assert_is(verify_rotation(case, point, rotate=lambda point, phi: point), "refuted", "30°")


def test_exactness_holds_from_a_slack_point():
    finding = verify_exactness(CASE, SLACK)
    assert finding.holds
    assert finding.evidence["cone_slack"] > 0.3
    assert finding.evidence["objective"] < finding.evidence["relaxed_objective"]


def one_sweep_short(point):
    return FlowPoint.of(CASE, point.plan(CASE), scaled(TIGHT.ell, 1 - 1e-8))


def shedding_the_pump(point):
    return FlowPoint.of(CASE, Plan.from_ids(CASE, {**point.served, "pump": 0}))


@pytest.mark.parametrize(
    ("recovery", "words"),
    [
        (SLACK, "misses slack"),
        (one_sweep_short, "misses cone"),
        (shedding_the_pump, "other demands"),
        (lambda point: replace(point, ell=TIGHT.ell), "misses"),
        (lambda point: None, "no point"),
    ],
)
def test_a_wrong_recovery_is_refuted(recovery, words):
    assert_is(verify_exactness(CASE, SLACK, recovery), "refuted", words)


@pytest.mark.parametrize(
    ("options", "words"), [({"v_min": 0.5}, "v_min"), ({"v_min": 0.1, "cost": Cost(0, 1)}, "costs")]
)
def test_recovering_the_low_voltage_solution_is_refuted(options, words):
    case = one_line(load("a", 0.16), r=1.0, **options)  # V is 0.8 or 0.2, so I is 0.2 or 0.8
    relaxed, low = (FlowPoint.of(case, Plan.full(case), {"1": ell}) for ell in (0.05, 0.64))
    assert_is(verify_exactness(case, relaxed, low), "refuted", words)


def test_exactness_says_nothing_of_an_infeasible_point():
    halved = FlowPoint.of(CASE, Plan.full(CASE), scaled(TIGHT.ell, 0.5))
    assert_is(verify_exactness(CASE, halved), "undecided", "does not apply")


def test_a_solvers_error_does_not_refute_exactness():
    case = one_line(load("a", 1 + 5e-8), s_max_mva=1.0)
    finding = verify_exactness(case, FlowPoint.of(case, Plan.full(case)))
    assert_is(finding, "undecided", "within solver error")
    assert slack_point(case, Plan.full(case)) is None


IDENTICAL = knapsack(2.5, *[(1, 1)] * 5)
HALVES = dict.fromkeys("abcde", 0.5)


def shares(*values):
    return dict(zip("abcde", values, strict=False))


def test_a_vertex_holds():
    finding = verify_fractional_bound(IDENTICAL, HALVES, shares(1, 1, 0.5, 0, 0))
    assert (finding.holds, finding.evidence["fractional"]) == (True, 1)


@pytest.mark.parametrize(
    ("vertex", "words"),
    [
        (HALVES, "5 of 5 components fractional (4m = 4)"),  # what an interior-point solver gives
        (shares(1, 0.75, 0.75, 0, 0), "not a vertex"),
        (shares(1, 1, 0.25, 0, 0), "not a vertex"),
        (shares(1, 1, 0, 0, 0), "better by 0.1"),
        (shares(1, 1, 1, 0, 0), "active power at bus '1' is broken"),
        (shares(1, 1.5, 0, 0, 0), "not between 0 and 1"),
        (shares(1, 1, math.nan, 0, 0), "not between 0 and 1"),
    ],
)
def test_a_wrong_solution_of_p2_is_refuted(vertex, words):
    assert_is(verify_fractional_bound(IDENTICAL, HALVES, vertex), "refuted", words)


@pytest.mark.parametrize(
    ("users", "words"),
    [
        ([load("a", 1, 0), load("b", 1, 1)], "reactive power"),
        ([load("a", 1, 0, bus="1"), load("b", 1, 0, bus="0")], "source's own users"),
    ],
)
def test_each_row_of_p2_is_checked(users, words):
    finding = verify_fractional_bound(one_line(*users), shares(1, 0), shares(0, 1))
    assert_is(finding, "refuted", words)


def test_a_p2_too_large_to_rebuild_is_undecided(monkeypatch):
    monkeypatch.setattr(fractional, "MAX_P2_ENTRIES", 10)
    assert_is(
        verify_fractional_bound(IDENTICAL, HALVES, shares(1, 1, 0.5, 0, 0)), "undecided", "large"
    )


# The optimum sheds a, for 5. Serving a alone costs 6.
LOOSE = knapsack(4, (3, 5), (2, 3), (2, 3))


@pytest.mark.parametrize(
    ("solution", "epsilon", "verdict", "words"),
    [
        (shares(0, 1, 1), 0, "holds", "1 × the optimum 5"),
        (shares(1, 0, 0), 0.2, "holds", "1.2 × the optimum 5"),
        (shares(1, 0, 0), 0.199, "refuted", "over 1 + ε"),
        (Result(objective=5.0, served=shares(0, 0, 0)), 0.5, "refuted", "objective 11"),
        (shares(1, 1, 0), 9, "refuted", "breaks the power limit"),
        (shares(1, 0.5, 0), 9, "refuted", "user 'b'"),
        (shares(1, math.nan, 0), 9, "refuted", "user 'b'"),
        (Result(status="infeasible"), 9, "refuted", "a plan costs 5"),
        (Result(status="time_limit"), 9, "undecided", "no plan"),
    ],
)
def test_the_ratio(solution, epsilon, verdict, words):
    assert_is(verify_ratio(LOOSE, solution, epsilon), verdict, words)


def test_an_optimum_of_zero_allows_no_cost_at_all():
    case = knapsack(9, (1, 1e6), (1, 1e-6))
    assert_is(verify_ratio(case, shares(1, 1), 0.1), "holds", "the optimum is 0")
    assert_is(verify_ratio(case, shares(1, 0), 1e3), "refuted", "the optimum is 0")


@pytest.mark.parametrize(
    ("lower", "epsilon", "verdict"),
    [(4, 0.5, "holds"), (4, 0.3, "undecided"), (4, 0.1, "refuted"), (-math.inf, 9, "undecided")]
    + [(lower, 9, "undecided") for lower in (7, math.inf)],  # an oracle that is wrong
)
def test_an_open_bracket_settles_only_what_it_can(lower, epsilon, verdict):
    bracket = Bracket(lower, enumerated_optimum(LOOSE).best, timed_out=True)
    assert verify_ratio(LOOSE, shares(1, 0, 0), epsilon, optimum=bracket).verdict == verdict


def test_a_negative_optimum_has_no_ratio():
    case = one_line(load("a", -1.0, kind="fixed"), cost=Cost(0, 1))
    assert_is(verify_ratio(case, {}, 0.1), "undecided", "negative")


# With c guessed to be shed, a is dearer and so served, which leaves room for half of b.
RECORD = GuessRecord(
    shed=["c"],
    kept=["a"],
    p1_value=4.5,
    relaxed=shares(1, 0.5, 0),
    vertex={"b": 0.5},
    rounded=shares(1, 0, 0),
)


def test_the_proofs_inequalities_hold():
    finding = verify_guesses(LOOSE, [RECORD], known=enumerated_optimum(LOOSE).best)
    assert (finding.holds, finding.evidence["largest_rounding_loss"]) == (True, 1.5)
    assert verify_guesses(LOOSE, []).verdict is Verdict.UNDECIDED


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kept": ["a", "b"]}, "I₁ is not"),
        ({"shed": ["b"], "kept": [], "prefix": True}, "not a split of the users"),
        ({"kept": ["a", "c"], "prefix": True}, "not a split of the users"),
        ({"shed": ["a"], "kept": [], "p1_value": 5.5, "pruned": True}, "over a plan's cost"),
        ({"vertex": {}}, "P2 is not over"),
        ({"rounded": shares(0, 0, 0)}, "did not keep"),
        ({"vertex": {"b": 0.4}}, "sheds more"),
        ({"rounded": shares(1, 1, 0)}, "not rounded down"),
        ({"vertex": {"b": 1}, "rounded": shares(1, 1, 0)}, "not feasible"),
        ({"p1_value": 4.0}, "over P1's value plus rounding"),
        ({"p1_value": math.nan}, "over P1's value plus rounding"),
        ({"shed": ["a"], "kept": [], "p1_value": None}, "said to be infeasible"),
        ({"shed": [], "kept": [], "p1_value": 5.5}, "over a plan's cost"),
    ],
)
def test_a_wrong_step_of_a_guess_is_refuted(change, words):
    records = [RECORD, replace(RECORD, **change)]
    assert_is(
        verify_guesses(LOOSE, records, known=enumerated_optimum(LOOSE).best), "refuted", words
    )


@pytest.mark.parametrize(
    ("shortfall", "relaxed", "verdict"),
    [(1e-8, 1, "holds"), (1e-8, 1 - 1e-7, "refuted"), (1e-5, 1, "refuted")],
)
def test_only_numerical_noise_in_p1_excuses_a_rounded_plan(shortfall, relaxed, verdict):
    served = {"a": 1}
    record = GuessRecord(
        shed=[], kept=[], p1_value=0, relaxed={"a": relaxed}, vertex=served, rounded=served
    )
    assert verify_guesses(knapsack(1 - shortfall, (1, 1)), [record]).verdict == verdict


@pytest.mark.parametrize(("p_mw", "verdict"), [(0.25 + 1e-10, "undecided"), (1, "refuted")])
def test_a_rounded_plan_at_voltage_collapse_refutes_only_if_it_is_ruled_out(p_mw, verdict):
    served = {"a": 1}
    record = GuessRecord(
        shed=[], kept=[], p1_value=0, relaxed=served, vertex=served, rounded=served
    )
    assert verify_guesses(one_line(load("a", p_mw), r=1.0, v_min=0.1), [record]).verdict == verdict


def test_rounding_more_than_4m_users_is_refuted():
    case, ids = knapsack(5.4, *[(1, 1)] * 7), "bcdefg"
    spread = dict.fromkeys(ids, 0.9)
    relaxed, rounded = {"a": 0} | spread, dict.fromkeys("a" + ids, 0)
    record = replace(RECORD, shed=["a"], kept=[], relaxed=relaxed, vertex=spread, rounded=rounded)
    assert_is(verify_guesses(case, [record]), "refuted", "over 4m times")


def test_recovery_from_a_tight_point_could_not_have_failed():
    assert_is(verify_exactness(CASE, TIGHT), "holds", "already tight")
    assert verify_exactness(CASE, SLACK).evidence["could_not_fail"] == []
