import itertools
import math
import random
from dataclasses import replace

import pytest

import opf_verify.search
from opf_verify.audit import audit
from opf_verify.case import Plan, User, evaluate
from opf_verify.certificate import check_certificate
from opf_verify.oracle import enumerated_optimum
from opf_verify.solvers.solving import solve
from tests.audit.claims import BEST_SHED, claim, faults, harbour, one_line, pump, shedding
from tests.random_cases import random_case

CASE = harbour()
BEST = shedding(CASE, *BEST_SHED)
WASTEFUL = shedding(CASE, *BEST_SHED, "school")


@pytest.fixture(scope="module")
def optimum():
    bracket = enumerated_optimum(CASE)
    assert bracket.best.plan.served.tolist() == list(BEST.values())
    return bracket.upper


@pytest.fixture
def stalled_search(monkeypatch):
    """A search that runs out of time having learnt nothing."""
    real = opf_verify.search.search
    monkeypatch.setattr(
        opf_verify.search,
        "search",
        lambda case, **_: replace(
            real(case, epsilon=1), best=None, lower_bound=-math.inf, certificate=None
        ),
    )


def test_the_best_plan_is_proved_so(optimum):
    outcome = audit(CASE, claim(served=BEST), epsilon=0.01)
    assert outcome
    assert outcome.finding("optimality").proved
    proved = check_certificate(CASE, outcome.certificate)
    assert optimum / 1.01 <= proved.lower <= optimum <= proved.upper
    assert audit(CASE, claim(served=BEST), epsilon=0)


def test_a_wasteful_plan_is_refuted_by_a_better_one(optimum):
    outcome = audit(CASE, claim(served=WASTEFUL), epsilon=0.01)
    found = outcome.finding("optimality")
    assert faults(outcome) == {"optimality": "refuted"}
    assert found.proved
    assert (found.evidence["shed_needlessly"], found.evidence["shed_instead"]) == (["school"], [])
    assert outcome.best.objective == pytest.approx(optimum)
    assert [plan.label for plan in check_certificate(CASE, outcome.certificate).plans] == [
        "claimed",
        "best",
    ]


def test_a_claims_own_guarantee_and_bound_are_judged_or_counted_as_not_judged():
    boast = claim(served=WASTEFUL, lower_bound=1700, guarantee="gap", epsilon=0.01)
    assert faults(audit(CASE, boast)) == {"lower_bound": "refuted", "guarantee": "refuted"}
    outcome = audit(CASE, boast, prove=False)
    assert outcome
    assert outcome.unjudged == 2
    assert set(outcome.not_judged) == {"optimality", "lower_bound", "guarantee"}
    assert not {each.name for each in outcome.findings} & set(outcome.not_judged)


def test_the_true_cost_is_compared_and_not_the_claimed_one(optimum):
    outcome = audit(CASE, claim(served=WASTEFUL, objective=optimum), epsilon=0.01)
    assert faults(outcome) == {"objective": "refuted", "optimality": "refuted"}


def test_an_infeasible_plan_is_not_optimal_however_cheap(optimum):
    outcome = audit(CASE, epsilon=0.001)
    assert outcome.finding("optimality").verdict == "refuted"
    assert outcome.best.objective == pytest.approx(optimum)


def test_an_open_bracket_is_undecided(stalled_search):
    outcome = audit(CASE, claim(served=WASTEFUL, lower_bound=1000), epsilon=0.01)
    assert faults(outcome) == {"optimality": "undecided"}
    assert "lower_bound" in outcome.not_judged
    assert faults(audit(CASE, claim(status="infeasible"))) == {"infeasibility": "undecided"}


def test_a_bound_that_the_checker_rejects_is_not_believed(monkeypatch):
    real = opf_verify.search.search

    def boasting(case, **_):
        outcome = real(case, epsilon=0.01, certify=True)
        outcome.certificate["bound"]["cost_at_least"] = 1e4
        return replace(outcome, best=None, lower_bound=1e4)

    monkeypatch.setattr(opf_verify.search, "search", boasting)
    assert faults(audit(CASE, claim(served=WASTEFUL), epsilon=0.01)) == {"optimality": "undecided"}


@pytest.mark.parametrize("epsilon", [0, 0.01, 1000])
def test_an_optimum_of_zero(epsilon):
    case = one_line(pump(0.1))
    assert audit(case, claim(served={"pump": 1}), epsilon=epsilon).finding("optimality").proved
    assert faults(audit(case, claim(served={"pump": 0}), epsilon=epsilon)) == {
        "optimality": "refuted"
    }


@pytest.mark.parametrize(
    ("epsilon", "verdict"),
    [(0, "refuted"), (0.2, "refuted"), (0.3, "holds"), (1, "holds"), (3, "holds")],
)
def test_an_optimum_below_zero(epsilon, verdict):
    # Without losses the export earns 0.4 with the pump on, and 0.5 − 0.2 with it off: 25% less.
    users = pump(0.1, shed_cost=0.2), User("solar", "1", "fixed", -0.5)
    case = one_line(*users, r_pu=0.0, cost=(0, 1))
    assert audit(case, claim(served={"pump": 0}), epsilon=epsilon).verdict == verdict
    assert audit(case, claim(served={"pump": 1}), epsilon=epsilon)


def test_claimed_bounds_are_judged(optimum):
    def judged(served, **members):
        outcome = audit(CASE, claim(served=served, **members), epsilon=1)
        assert not outcome.not_judged
        return faults(outcome)

    assert judged(BEST, lower_bound=round(optimum, 1), guarantee="gap", epsilon=0.001) == {}
    assert judged(WASTEFUL, lower_bound=optimum + 1) == {"lower_bound": "refuted"}
    assert judged(WASTEFUL, guarantee="theorem", epsilon=0.1) == {"guarantee": "refuted"}


def test_a_bound_above_the_claims_own_cost_needs_no_search(optimum):
    outcome = audit(CASE, claim(served=BEST, lower_bound=optimum + 1), prove=False)
    assert faults(outcome) == {"lower_bound": "refuted"}


@pytest.mark.parametrize(("kind", "verdict"), [("fixed", "holds"), ("discrete", "refuted")])
def test_a_claim_of_infeasibility(kind, verdict):
    case = one_line(pump(0.6, kind))
    outcome = audit(case, claim(status="infeasible"))
    assert (outcome.verdict, outcome.finding("infeasibility").proved) == (verdict, True)
    assert check_certificate(case, outcome.certificate).case_infeasible is (kind == "fixed")


@pytest.mark.parametrize("method", ["search", "scip"])
def test_every_result_is_a_claim_that_holds(method):
    for seed in range(8):
        case = random_case(seed, kinds=("discrete", "continuous", "box", "levels"))
        outcome = audit(case, solve(case, method=method, epsilon=0.01), epsilon=0.02)
        assert outcome.verdict != "refuted", (seed, faults(outcome))
        assert set(faults(outcome)) <= {"optimality", "infeasibility"}, seed


def feasible_plans(case):
    choices = {"discrete": (0, 1), "fixed": (1,), "levels": (0, 1, 2)}
    for shares in itertools.product(*(choices[user.kind] for user in case.users)):
        served = {user.id: share for user, share in zip(case.users, shares, strict=True)}
        evaluation = evaluate(case, Plan.from_ids(case, served))
        if evaluation is not None and evaluation.feasible:
            yield served, evaluation


def test_verdicts_agree_with_enumeration():
    seen = []
    for seed in range(60):
        case, draw = random_case(seed), random.Random(seed)
        plans = list(feasible_plans(case))
        if not plans:
            seen.append(audit(case, claim(status="infeasible")).verdict)
            assert seen[-1] == "holds", seed
            continue
        least = min(evaluation.objective for _, evaluation in plans)
        (served, evaluation), epsilon = draw.choice(plans), draw.choice([0, 0.01, 0.5, 2])
        outcome = audit(case, claim(served=served), epsilon=epsilon)
        within = evaluation.objective <= least + epsilon * abs(least) + 1e-9 * abs(least)
        assert outcome.verdict == ("holds" if within else "refuted"), seed
        assert check_certificate(case, outcome.certificate).upper >= least - 1e-9 * abs(least)
        seen.append(outcome.verdict)
    assert min(seen.count("holds"), seen.count("refuted")) >= 10


# Printed as 0.1 MW, the hospital is 0.04% short of its load, which costs 399,840.
HOSPITAL = User("hospital", "1", "continuous", 0.10004, shed_cost=1e9)


def test_a_cost_has_the_tolerance_of_the_plan_that_gives_it():
    case = one_line(HOSPITAL, User("lamp", "1", "discrete", 0.01, shed_cost=0.2))
    lamp_off = {"hospital": 0.1, "lamp": 0}
    outcome = audit(case, claim(served_p_mw=lamp_off, objective=0.2001))
    assert outcome.recomputed.objective == pytest.approx(0.2001, abs=6e-5)
    assert outcome.finding("objective").evidence["tolerance"] < 6e-5
    assert faults(audit(case, claim(served_p_mw=lamp_off, objective=0.1999))) == {
        "objective": "undecided"
    }
    assert faults(audit(case, claim(served_p_mw=lamp_off), epsilon=0)) == {
        "optimality": "undecided"
    }


def test_a_plan_that_is_optimal_only_by_its_rounding_says_so():
    case = one_line(HOSPITAL)
    found = audit(case, claim(served_p_mw={"hospital": 0.1}), epsilon=0).finding("optimality")
    assert (found.verdict, found.evidence["excused_by"]) == ("holds", "rounding")
    assert "as printed, it costs 399840" in found.summary
    for members, epsilon in (({"hospital": 0.10004}, 0), ({"hospital": 0.1}, 1)):
        priced = one_line(HOSPITAL, cost=(1e6,))
        found = audit(priced, claim(served_p_mw=members), epsilon=epsilon).finding("optimality")
        assert found.holds
        assert "excused_by" not in found.evidence


@pytest.mark.parametrize(
    ("served", "bound", "verdict"),
    [(0, 512.25, "undecided"), (0, 1512.25, "refuted"), (0, 0, "holds"), (1, 512.25, "refuted")],
)
def test_a_costly_plan_excuses_no_bound_far_below_it(served, bound, verdict):
    case = one_line(pump(0.1, shed_cost=1e9))
    outcome = audit(case, claim(served={"pump": served}, lower_bound=bound))
    assert outcome.finding("lower_bound").verdict == verdict
