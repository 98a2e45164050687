"""The bridge to the paper's model, and the results that come back over it."""

import math
from dataclasses import replace

import pytest

import opf_reference as paper
from opf_verify.case import Bus, Cost, Level, Line, Plan, Source, User, evaluate
from opf_verify.errors import UnsupportedError
from opf_verify.formats import load_case
from opf_verify.parallel import open_executor
from opf_verify.solvers import paper_model as bridge
from opf_verify.solvers.reference import run_reference, solve_reference
from opf_verify.theorems.verification import verify_paper
from tests.theorems.feeders import forked, knapsack, load, one_line


def test_both_power_flows_agree_across_the_bridge():
    case = forked()
    opf = paper.rotated(bridge.to_paper(case))
    x = opf.per_user.x_min / 2 + 0.5
    point = paper.power_flow(opf, x, opf.per_user.s_bar * x + 1j * opf.per_user.q_min)
    evaluation = evaluate(case, bridge.to_plan(case, point.x, point.s))
    assert evaluation.plan.q_mvar == {2: -0.5}
    assert opf.objective(point) == pytest.approx(evaluation.objective, rel=1e-12)
    assert point.v == pytest.approx(evaluation.flow.v[1:], rel=1e-12)
    angles = paper.phase_angles(opf, point) * 180 / math.pi
    assert angles == pytest.approx(evaluation.flow.angle_deg[1:], rel=1e-9)
    assert [(line.s_max, line.l_max) for line in opf.lines[:2]] == [
        (1.4, math.inf),
        (math.inf, 0.36),
    ]


def test_parallel_lines_count_as_one_that_is_full_when_either_is():
    lines = [
        Line("0", "1", 0.01, 0, 3.0, id="p"),
        Line("1", "0", 0.03, 0, 9.0, 9.0, i_max_to_pu=0.5, id="q"),
    ]
    (line,) = bridge.to_paper(replace(one_line(load("a", 1)), lines=lines)).lines
    assert (line.z, line.s_max, line.l_max) == pytest.approx((0.0075, 4, 4))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"lines": [Line("0", "1", 0, 0, b_pu=0.1)]}, "line '0-1': b_pu"),
        ({"lines": [Line("0", "1", 0, 0, g_pu=0.1)]}, "line '0-1': g_pu"),
        ({"lines": [Line("0", "1", 0, 0, tap=1.1)]}, "line '0-1': tap"),
        ({"lines": [Line("0", "1", 0, 0, shift_deg=30)]}, "line '0-1': shift_deg"),
        ({"buses": [Bus("0"), Bus("1", shunt_mw=1)]}, "bus '1': shunt_mw"),
        ({"buses": [Bus("0"), Bus("1", shunt_mvar=1)]}, "bus '1': shunt_mvar"),
        ({"sources": [Source("0"), Source("1")], "lines": []}, "source '1'"),
        ({"users": [User("a", "1", "levels", levels=[Level(1)])]}, "user 'a': kind.*unless P = NP"),
        ({"sources": [Source("0", p_min_mw=1.0)]}, "source '0': .*P or Q .--ignore source-limits"),
        ({"sources": [Source("0", v_min_pu=1.0, v_max_pu=1.02)]}, "source voltage"),
        ({"sources": [Source("0", cost=Cost(0, -1))]}, "negative term"),
        ({"users": [User("g", "1", "dispatchable", p_max_mw=1.0)]}, "user 'g': .*dispatchable"),
        ({"users": [load("a", 1, zip_p=(1.0, 0.0))]}, "user 'a': .*ZIP"),
        ({"buses": [Bus("0")], "lines": []}, "lines: the paper's model needs at least one"),
    ],
)
def test_what_is_beyond_the_paper_is_refused_by_name(change, words):
    with pytest.raises(UnsupportedError, match=words):
        bridge.to_paper(replace(one_line(), **change))


def test_a_source_limit_that_no_plan_can_reach_is_no_reason_to_refuse():
    case = replace(LOOSE, sources=[Source("0", p_min_mw=0.0, p_max_mw=7.0)])
    checked = verify_paper(case, epsilon=0.01)
    assert (checked.verdict, checked.result.objective) == ("holds", 5)


def test_too_many_lines_are_refused(monkeypatch):
    monkeypatch.setattr(bridge, "MAX_REFERENCE_LINES", 2)
    with pytest.raises(UnsupportedError, match="there are 3, past the reference's limit of 2"):
        bridge.to_paper(forked())


def test_a_case_without_users():
    result = solve_reference(one_line(r=0.1, cost=Cost(2.0)), epsilon=0.1)
    assert (result.status, result.objective, result.served) == ("solved", 2, {})


def test_a_continuous_user_at_a_binding_limit_is_truly_feasible():
    case = one_line(load("a", 1.0, kind="continuous"), r=0.1)
    result = solve_reference(case, epsilon=1e-6)
    assert evaluate(case, result.plan(case)).feasible
    assert result.served["a"] == pytest.approx(0.95 * 0.05 / 0.1, rel=1e-7)
    assert not evaluate(case, Plan.full(case)).feasible


LOOSE = knapsack(4, (3, 5), (2, 3), (2, 3))


def test_a_run_cut_short_says_so_and_keeps_its_best_plan():
    said = []
    result = solve_reference(LOOSE, epsilon=0.1, time_limit=0, progress=said.append)
    assert (result.status, result.guarantee, result.objective) == ("time_limit", "none", 6)
    assert result.lower_bound == pytest.approx(4.5)
    assert result.notes == ("the run was cut short after 1 of its guesses",)
    assert said == ["guess 1: best 6, bound 4.5"]


def test_the_printed_algorithm_never_claims_the_theorem():
    assert solve_reference(LOOSE, epsilon=0.1).guarantee == "theorem"
    assert solve_reference(LOOSE, epsilon=0.1, as_printed=True).guarantee == "none"


@pytest.mark.parametrize("prune", [False, True])
def test_workers_give_the_very_same_run(prune):
    case = replace(
        forked(), users=[*forked().users, *(load(f"k{k}", k, bus="b") for k in (2, 3, 4))]
    )

    def trace(executor):
        run = run_reference(case, epsilon=0.01, early_stop=prune, executor=executor, trace_limit=99)
        return run.objective, [(t.i0, t.p1_value, t.rounded_cost) for t in run.trace]

    with open_executor(jobs=2) as executor:
        assert trace(executor) == trace(None)


def test_an_interrupt_keeps_the_best_plan_and_claims_no_theorem():
    def interrupt(_):
        raise KeyboardInterrupt

    case = load_case("examples/errata/identical-users.json")
    result = solve_reference(case, epsilon=0.01, progress=interrupt)
    # Two of the five users fit, and P1 serves two and a half.
    assert (result.status, result.guarantee, result.objective) == ("time_limit", "none", 3)
    assert result.lower_bound == pytest.approx(2.5)
