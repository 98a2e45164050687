"""The repaired algorithm against SCIP, on cases where guessing alone cannot find the optimum."""

import math

from hypothesis import Phase, find, given, settings, target

from opf_verify.conformance.strategies import paper_cases, ratio_problems
from opf_verify.oracle import enumerated_optimum, scip_optimum
from opf_verify.solvers.reference import result_of, run_reference, solve_reference
from opf_verify.theorems import verify_guesses, verify_ratio
from opf_verify.theorems.reference_data import ReferenceSubject
from opf_verify.verdict import Verdict
from tests.theorems.tally import (
    THOROUGH,
    Tally,
    binding_limits,
    case_traits,
    check_strata,
    examples,
)


def check(case, epsilon, tally):
    """Run every guess, check the ratio and the proof's inequalities, and return the ratio."""
    run = run_reference(case, epsilon=epsilon, early_stop=False, trace_limit=math.inf)
    result, optimum = result_of(case, run), scip_optimum(case, time_limit=120)
    ratio = verify_ratio(case, result, epsilon, optimum=optimum)
    assert ratio.holds, ratio.summary
    shed = 0
    if result.status != "infeasible":
        assert not run.broken
        assert result.lower_bound <= optimum.upper * (1 + 1e-6)
        # A failed solve voids the theorem. How rare that must be is asserted on the tally.
        assert (result.guarantee == "theorem") == (run.failed == 0)
        subject = ReferenceSubject(case)
        records = [subject.record(trial) for trial in run.trace if trial.status != "failed"]
        chain = verify_guesses(case, records, known=optimum.best)
        assert chain.holds, chain.summary
        shed = (optimum.best.plan.served[case.user_arrays.of_kind["discrete"]] == 0).sum()
    traits = {
        "the optimum sheds over ⌈4m/ε⌉": shed > math.ceil(4 * len(case.lines) / epsilon),
        "no solver failed": run.failed == 0,
        "infeasible": optimum.infeasible,
        "optimum 0": optimum.upper == 0,
        "the answer is not optimal": (ratio.evidence.get("ratio") or 1) > 1 + 1e-4,
        **binding_limits(case, optimum.best),
        **case_traits(case),
    }
    measured = ratio.evidence.get("ratio") or 1
    tally.add((case, epsilon), traits, ratio=measured, share_of_epsilon=(measured - 1) / epsilon)
    return measured


def test_ratio_where_rounding_decides(capsys):
    tally = Tally("ratio")
    count = examples(quick=96, thorough=2_400)
    check_strata(ratio_problems, lambda problem: check(*problem, tally), count)
    tally.require(
        capsys,
        cases=examples(quick=50, thorough=2_000),
        shares={
            "the optimum sheds over ⌈4m/ε⌉": 0.25,
            "a voltage limit binds": 0.15,
            "a power limit binds": 0.15,
            "a current limit binds": 0.15,
            "φ > 0": 0.25,
            "continuous users": 0.25,
            "supply cost": 0.25,
            "no solver failed": 0.9,
        },
    )


def test_ratio_when_pushed_toward_its_worst(capsys):
    tally = Tally("ratio, targeted")

    @settings(max_examples=examples(quick=15, thorough=300))
    @given(ratio_problems())
    def ratio_holds(problem):
        target(check(*problem, tally))

    ratio_holds()
    tally.require(capsys, cases=8)


def test_ratio_for_a_small_epsilon_on_larger_networks(capsys):
    tally = Tally("ratio, ε = 0.01")

    @settings(max_examples=examples(quick=25, thorough=300))
    @given(paper_cases(max_lines=5, max_users=4))
    def ratio_holds(case):
        check(case, 0.01, tally)

    ratio_holds()
    tally.require(capsys, cases=15)


def test_hypothesis_finds_a_counterexample_to_the_printed_algorithm():
    def verdict(case, *, as_printed):
        result = solve_reference(case, epsilon=0.01, as_printed=as_printed)
        return verify_ratio(case, result, 0.01, optimum=enumerated_optimum(case)).verdict

    case = find(
        paper_cases(max_lines=2, max_users=3, enumerable=True),
        lambda case: verdict(case, as_printed=True) is Verdict.REFUTED,
        settings=settings(max_examples=3_000, phases=[Phase.generate] + [Phase.shrink] * THOROUGH),
    )
    assert verdict(case, as_printed=False) is Verdict.HOLDS
