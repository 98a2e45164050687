"""The figures in proofs_notes/. The examples printed there run in tests/test_docs.py."""

import json

import numpy as np
import pytest

import opf_reference as paper
from opf_verify.case import Bus, Case, Level, Line, Plan, Source, User, evaluate
from opf_verify.oracle import enumerated_optimum
from opf_verify.solvers.paper_model import to_paper
from opf_verify.theorems import assumption_findings
from tests.cli.running import opfcert


@pytest.mark.parametrize(
    ("name", "flags", "printed", "optimum"),
    [
        # It sheds the mill, for 2, and supplies the pump with its losses.
        ("either-reading", [], 3.8, 3.0101270),
        # With one user the optimum is the cheaper of shedding it and supplying it with its losses.
        ("quadratic-supply", [], 1.9, 1.0205166),
        ("linear-supply", [], 1.07, 1.0435659),
        # The line carries one of the two users, and the cheaper one to shed costs 1.
        ("continuous-user", [], 1.9, 1.0),
        ("floor", ["--epsilon", 5], 9.0, 1.0),
    ],
)
def test_the_printed_algorithm_is_refuted_and_the_repaired_one_holds(name, flags, printed, optimum):
    command = ["verify", f"examples/errata/{name}.json", "--json", *flags]
    for more, code, objective in [(["--as-printed"], 1, printed), ([], 0, optimum)]:
        outcome = opfcert(*command, *more)
        document = json.loads(outcome.out)
        assert outcome.code == code
        assert all(each["verdict"] == "holds" for each in document["assumptions"])
        assert document["result"]["objective"] == pytest.approx(objective, abs=5e-8)


@pytest.mark.parametrize("lines", range(1, 7))
def test_the_sharp_fractional_bound_is_attained(lines):
    nodes = range(1, lines + 1)
    case = Case(
        sources=[Source("0")],
        buses=[Bus(str(node)) for node in (0, *nodes)],
        lines=[Line(str(j - 1), str(j), 0.0, 0.0, s_max_mva=lines + 1 - j) for j in nodes],
        users=[User(f"p{j}", str(j), p_mw=1.0, q_mvar=-1.0, shed_cost=0.6 * j) for j in nodes]
        + [User(f"q{j}", str(j), p_mw=1.0, q_mvar=1.0, shed_cost=0.8 * j) for j in nodes],
    )
    (trial,) = paper.try_guesses(paper.rotated(to_paper(case)), False, [()])
    # The cost is flat to first order along the rating's circle, so x is less exact.
    assert trial.x_vertex * 2**0.5 == pytest.approx([0.6] * lines + [0.8] * lines, abs=1e-3)


@pytest.mark.parametrize(
    ("assumption", "line", "p_mw", "kind", "value"),
    [
        # v + 2·0.1 + 0.1²·2/v = 1
        ("A3", Line("0", "1", 0.0, 0.1), 1.0, "v_min", (0.4 + 0.14**0.5) ** 0.5),
        ("A4", Line("0", "1", 0.0, 0.0, s_max_mva=1.0), 0.3, "power", 1.09**0.5),
    ],
)
def test_shedding_can_break_a_limit_without_the_assumption(assumption, line, p_mw, kind, value):
    users = [User("lags", "1", p_mw=p_mw, q_mvar=1.0), User("leads", "1", p_mw=p_mw, q_mvar=-1.0)]
    case = Case(sources=[Source("0")], buses=[Bus("0"), Bus("1")], lines=[line], users=users)
    broken = [each.name for each in assumption_findings(case) if not each.holds]
    assert [name for name in broken if name.startswith("A")] == [assumption]
    assert evaluate(case, Plan.full(case)).feasible
    margin = evaluate(case, Plan(np.array([1.0, 0.0]))).worst[kind]
    assert (margin.broken, margin.value) == (True, pytest.approx(value))


@pytest.mark.parametrize(("numbers", "optimum"), [((3, 1, 4, 2), 0), ((3, 1, 4, 10), 1), ((1,), 1)])
def test_levels_can_ask_whether_numbers_split_into_equal_halves(numbers, optimum):
    users = [
        User(f"u{k}", "1", "levels", levels=[Level(a, a), Level(a, -a), Level(0, cost=1)])
        for k, a in enumerate(numbers)
    ]
    line = Line("0", "1", 0.0, 0.0, s_max_mva=sum(numbers))
    case = Case(sources=[Source("0")], buses=[Bus("0"), Bus("1")], lines=[line], users=users)
    assert all(each.holds for each in assumption_findings(case) if each.name.startswith("A"))
    assert enumerated_optimum(case).upper == optimum
