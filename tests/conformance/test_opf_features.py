"""For each feature of a general OPF, a solver that gets it wrong is caught."""

from dataclasses import replace

import pytest

from opf_verify.case import Cost
from opf_verify.conformance import conform
from opf_verify.generators.features import OPF_FEATURES, chosen_features, features_of
from opf_verify.generators.recipes import recipe_case, recipes
from opf_verify.generators.right_answers import right_answer
from opf_verify.result import Result
from tests.conformance.helpers import trial_of


def changed(table, change):
    return lambda case: replace(
        case, **{table: [replace(row, **change(row)) for row in getattr(case, table)]}
    )


NO_LIMITS = dict.fromkeys(("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"))
MISREAD = {
    "source-limits": changed("sources", lambda _: NO_LIMITS),
    "source-voltage": changed("sources", lambda _: {"v_min_pu": None, "v_max_pu": None}),
    "dispatchable": changed("users", lambda u: {"p_min_mw": u.p_min_mw * 0.8}),
    "pv-buses": changed(
        "users", lambda u: {"q_min_mvar": None, "q_max_mvar": None} if u.v_set_pu else {}
    ),
    "zip-loads": changed("users", lambda _: {"zip_p": (0.0, 0.0), "zip_q": (0.0, 0.0)}),
    "piecewise-cost": changed(
        "sources", lambda s: {"cost": replace(s.cost, points=s.cost.points[:2])}
    ),
    "reactive-cost": changed("sources", lambda _: {"q_cost": Cost()}),
    "negative-cost": changed(
        "sources", lambda s: {"cost": replace(s.cost, linear=max(s.cost.linear, 0))}
    ),
}


def decisions_for(case):
    answer = right_answer(case)
    keys = ("status", "served", "served_p_mw", "served_q_mvar", "source_v_pu")
    return Result(**{key: getattr(answer, key) for key in keys})


@pytest.mark.parametrize("feature", OPF_FEATURES)
def test_a_solver_that_misreads_a_feature_is_caught(feature):
    drawn = recipes(chosen_features(feature, ()), 80, 0)
    trials = (
        trial_of(lambda case: decisions_for(MISREAD[feature](case)), recipe_case(each, ""))
        for each in drawn
    )
    assert feature in features_of(next(each for each in trials if each.failed_checks).case)


def test_a_failure_is_shrunk_and_explained():
    solver = lambda case: decisions_for(MISREAD["source-limits"](case))  # noqa: E731
    (failure,) = conform(solver, epsilon=0.01, features="source-limits").failures
    assert (len(failure.case.lines), len(failure.case.users)) == (1, 1)
    assert failure.likely_cause == "the source's P and Q limits left out"


def test_right_answers_hold():
    assert conform(right_answer, epsilon=0, features="opf", examples=12)


def test_a_power_flow_is_tested_on_pv_buses_and_zip_loads():
    def flow(misread):
        solver = lambda case: {"v_pu": right_answer(misread(case)).v_pu}  # noqa: E731
        return conform(solver, power_flow=True, features="opf", examples=20)

    report = flow(lambda case: case)
    assert report, report
    assert set(report.features) & set(OPF_FEATURES) == {"pv-buses", "zip-loads"}
    assert flow(MISREAD["zip-loads"]).verdict == "refuted"
    assert flow(MISREAD["pv-buses"]).verdict == "refuted"
