"""Findings and tables, on made-up records whose answers can be worked out by eye."""

import math

import pytest

from opf_verify.study.cells import Record
from opf_verify.study.design import Cell, Draw
from opf_verify.study.findings import findings
from opf_verify.study.optima import by_case
from opf_verify.study.tables import mean_interval, tables

LINES = 10


def record(method="ptas", *, seed=0, users=100, epsilon=None, status="solved", **values):
    return Record(Cell(Draw("CM", users, seed), method, epsilon), status, **values)


def judged(name, records):
    return {each.name: each for each in findings(by_case(records), LINES)}[name]


def with_ratio(objective, lower, upper, seed=0):
    return [
        record(seed=seed, objective=objective, bound=lower),
        record("search", seed=seed, objective=upper, bound=lower),
    ]


def test_no_finding_is_decided_without_data():
    assert {each.verdict for each in findings([], LINES)} == {"undecided"}


@pytest.mark.parametrize(
    ("objective", "lower", "upper", "near", "below"),
    [
        (120, 100, 100, "holds", "holds"),
        (101, 100, 100, "refuted", "holds"),
        (120, 100, 119, "undecided", "holds"),
        (180, 100, 100, "refuted", "refuted"),
        (190, 100, 110, "refuted", "undecided"),
        (120, 0, 100, "undecided", "undecided"),
    ],
)
def test_a_ratio_is_judged_at_both_bounds_on_the_optimum(objective, lower, upper, near, below):
    records = with_ratio(objective, lower, upper)
    assert judged("ratio_near_1_2", records).verdict == near
    assert judged("ratio_below_1_8", records).verdict == below


def test_half_the_cases_are_not_most():
    records = with_ratio(120, 100, 100) + with_ratio(100, 100, 100, seed=1)
    assert judged("ratio_near_1_2", records).verdict == "refuted"


def test_scips_plan_narrows_the_bounds_but_its_bound_does_not():
    (case,) = by_case([record(objective=200, bound=100), record("scip", objective=150, bound=150)])
    assert case.bounds == (100, 150)


def test_a_lost_cell_could_have_any_ratio():
    records = [record(status="lost"), record("search", objective=1, bound=1)]
    assert judged("ratio_below_1_8", records).verdict == "undecided"


def test_optima_of_zero_are_counted_apart_and_none_is_dropped():
    records = [
        *with_ratio(120, 100, 110),
        record(seed=1, objective=0.0, bound=0.0),
        record(seed=2, objective=5.0, bound=0.0, full_load_cost=0.0),
        record(seed=3, status="infeasible"),
    ]
    row = tables(by_case(records), LINES)["ratio"][0]
    counts = [row[key] for key in ("cases", "zero_optimum", "zero_optimum_missed", "no_plan_known")]
    assert counts == [4, 2, 1, 1]
    assert (row["worst_at_least"], row["worst_at_most"]) == (120 / 110, 1.2)


@pytest.mark.parametrize(
    ("objective", "seconds", "verdict"),
    [(109, 1, "holds"), (120, 1, "undecided"), (120, 100, "refuted")],
)
def test_sampling_is_refuted_only_after_the_papers_time(objective, seconds, verdict):
    sampled = record("sampled", epsilon=0.1, objective=objective, bound=100, cpu_seconds=seconds)
    best = record("search", objective=100, bound=100)
    assert judged("ratio_within_epsilon", [sampled, best]).verdict == verdict


@pytest.mark.parametrize(
    ("count", "verdict"), [(4, "holds"), (1, "refuted"), (12, "refuted"), (None, "undecided")]
)
def test_fractional_components_are_a_fraction_of_4m(count, verdict):
    records = [record(objective=1.0, fractional_p1=count)]
    assert judged("fractional_near_10_percent", records).verdict == verdict


@pytest.mark.parametrize(
    ("sizes", "power", "verdict"),
    [((10, 30, 90), 1, "holds"), ((10, 30, 90), 1.5, "refuted"), ((10, 11, 12), 1, "undecided")],
)
def test_time_is_fitted_over_a_wide_range_of_sizes(sizes, power, verdict):
    records = [record(users=users, cpu_seconds=users**power) for users in sizes]
    assert judged("time_linear", records).verdict == verdict


@pytest.mark.parametrize(
    ("seconds", "status", "verdict"),
    [
        (3, "solved", "holds"),
        (3, "time_limit", "holds"),
        (1, "solved", "refuted"),
        (1, "time_limit", "undecided"),
    ],
)
def test_a_time_out_of_scip_only_bounds_its_time(seconds, status, verdict):
    records = [record(cpu_seconds=2), record("scip", status=status, cpu_seconds=seconds)]
    assert judged("faster_than_exact", records).verdict == verdict


def test_the_interval_is_students():
    # Tables of t give 4.303 for two degrees of freedom; the standard deviation of 1, 2, 3 is 1.
    reach = 4.303 / math.sqrt(3)
    expected = {"mean": 2, "low_95": 2 - reach, "high_95": 2 + reach}
    assert mean_interval([1, 2, 3]) == pytest.approx(expected, abs=1e-3)


def test_means_are_compared_over_the_same_cases():
    records = [
        record(objective=10.0, bound=8.0),
        record("scip", status="time_limit", no_load_cost=50.0),
        record(seed=1, objective=30.0, bound=20.0),
    ]
    found = tables(by_case(records), LINES)
    means = {
        name: {row["series"]: (row["mean"], row["without_plan"]) for row in found[name]}
        for name in ("objective", "objective-common")
    }
    assert means["objective"] == {"ptas": (20, 0), "bound": (14, 0)}
    assert means["objective-common"] == {"ptas": (10, 0), "bound": (8, 0), "scip": (50, 1)}


@pytest.mark.parametrize(
    ("linear", "quadratic", "verdict"),
    [(101, 102, "refuted"), (101, 120, "undecided"), (120, 125, "holds")],
)
def test_a_verdict_must_be_the_same_under_both_pricings(linear, quadratic, verdict):
    records = [*with_ratio(linear, 100, 100), record("ptas-quadratic", objective=quadratic)]
    finding = judged("ratio_near_1_2", records)
    medians = {
        key: each["evidence"]["median"][0] for key, each in finding.evidence["pricings"].items()
    }
    assert (finding.verdict, medians) == (
        verdict,
        {"linear": linear / 100, "quadratic": quadratic / 100},
    )
    assert "With linear pricing, " in finding.summary
    assert "With quadratic pricing, " in finding.summary


def test_a_pricing_that_was_not_run_is_named():
    summary = judged("ratio_near_1_2", with_ratio(101, 100, 100)).summary
    assert summary.startswith("With linear pricing, does not reproduce: ")
    assert summary.endswith("The quadratic pricing was not run.")
