"""Bounds for the wider model and by secants: checked, closed, and never above an oracle's plan."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Cost, Line, Source, User
from opf_verify.certificate import check_certificate
from opf_verify.oracle import enumerated_optimum, scip_optimum
from opf_verify.search import bounding, search
from tests.certificate.genuine import unit
from tests.opf_cases import opf_case
from tests.search.loose_cases import loose_case
from tests.search.test_search import assert_within, checked


@pytest.mark.parametrize("feature", ["source_limits", "pv_bus", "zip_load", "costs"])
def test_it_closes_on_the_enumerated_optimum(feature):
    endings = Counter()
    for seed in range(1, 11):
        case = opf_case(seed, [feature])
        outcome = checked(case, 1e-3)
        assert_within(outcome, enumerated_optimum(case), slack=1e-9)
        endings[outcome.result.status] += 1
    assert endings.keys() <= {"solved", "infeasible"}
    assert endings["solved"] >= 3


@pytest.mark.parametrize("seed", range(6))
def test_a_continuous_opf_closes_within_scips_bounds(seed):
    features = ["dispatchable", "source_voltage", "costs"]
    case = opf_case(seed, features, kinds=("fixed", "continuous"))
    outcome = checked(case, 0.01)
    assert outcome.result.status in ("solved", "infeasible")
    assert_within(outcome, scip_optimum(case, gap=0.01), slack=1e-6)


def paid_to_import():
    """The cone would burn all that the line can carry, and be paid for it."""
    users = [User("load", "1", "fixed", 1.0, 0.2), unit("plant", "1", (-2, 0), (-0.3, 0.3))]
    return Case(
        sources=[Source("0", cost=Cost(linear=-10), v_min_pu=0.98, v_max_pu=1.02)],
        buses=[Bus("0"), Bus("1", 0.9, 1.1)],
        lines=[Line("0", "1", 0.03, 0.04)],
        users=users,
    )


@pytest.mark.parametrize("case", [paid_to_import(), *(loose_case(k, 4) for k in (3, 6, 7, 10, 14))])
def test_secants_close_what_the_cone_leaves_open(case, monkeypatch):
    outcome = checked(case, 1e-3)
    assert outcome.result.status == "solved"
    assert any("secants" in cut for cut in outcome.certificate["bound"]["cuts"])
    assert outcome.certificate["format"] == "opfcert-certificate/2"
    assert_within(outcome, scip_optimum(case, gap=1e-3), slack=1e-6)
    monkeypatch.setattr(bounding, "_MOST_RANGE_SPLITS", 0)
    monkeypatch.setattr(bounding, "_MOST_TIGHTENINGS", 0)
    assert checked(case, 1e-3).result.status == "undecided"


def test_splits_alone_close_it_too(monkeypatch):
    monkeypatch.setattr(bounding, "trims", lambda *_: [])
    assert checked(paid_to_import(), 1e-4).result.status == "solved"


def test_a_threshold_may_be_one_of_numpys_numbers():
    threshold = np.float64(checked(paid_to_import(), 1e-4).lower_bound)
    outcome = search(paid_to_import(), epsilon=0, certify=True, stop_at_bound=threshold)
    assert check_certificate(paid_to_import(), outcome.certificate).lower >= threshold - 1e-12


@pytest.mark.parametrize("no_limit", [None, 1e9])
def test_units_without_limits_are_bounded_by_the_network(no_limit):
    q_mvar = (no_limit and -no_limit, no_limit)
    plants = [
        unit(f"plant{k}", bus, (q_mvar[0], 0), q_mvar, p_cost=Cost(0, -k - 1, 0.5))
        for k, bus in enumerate("11")
    ]
    users = [User("load", "1", "fixed", 3.0, 1.0), *plants, unit("var", "0", (0, 0), q_mvar)]
    case = replace(paid_to_import(), sources=[Source("0", cost=Cost(linear=4))], users=users)
    outcome = checked(case, 1e-4)
    assert outcome.result.status == "solved"
    assert_within(outcome, scip_optimum(case, gap=1e-4), slack=1e-6)


def test_a_unit_that_nothing_limits_gets_a_plan_and_no_bound():
    users = [unit("plant", "0", (None, 0), p_cost=Cost(0, -1, 0.5))]
    case = replace(paid_to_import(), sources=[Source("0", cost=Cost(linear=4))], users=users)
    outcome = search(case, epsilon=0.01, certify=True)
    assert (outcome.result.status, outcome.lower_bound) == ("undecided", -math.inf)
    assert outcome.result.objective == pytest.approx(-4.5, rel=1e-4)
    assert "nothing limits" in outcome.result.notes[0]
    assert check_certificate(case, outcome.certificate).lower is None
