"""No change to a certificate, or to its case, makes a false statement pass."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opf_verify.case import Plan, evaluate
from opf_verify.case.plan import bus_demand_pu
from opf_verify.certificate import CertificateRejected, certify_plan, check_certificate, checker
from opf_verify.certificate.documents import feeder_of
from opf_verify.oracle import enumerated_optimum
from opf_verify.search import search
from tests.certificate.genuine import branched, solved
from tests.random_cases import random_case
from tests.search.hard_cases import ALL_KINDS, hard_case, random_plan

seeds, draws = st.integers(0, 39), st.integers().map(random.Random)


def assert_true_or_rejected(case, certificate, optimum):
    try:
        proved = check_certificate(case, certificate)
    except CertificateRejected:
        return
    if proved.case_infeasible:
        assert optimum.best is None
    if proved.lower is not None and optimum.best is not None:
        assert proved.lower <= optimum.upper + 1e-12 * abs(optimum.upper)
    for _, decisions, upper in proved.plans:
        plan = Plan(np.array(list(decisions.values()), dtype=float))
        if upper is not None:
            found = evaluate(case, plan)
            assert found.feasible
            assert found.objective <= upper + 1e-12 * abs(upper)


def places(value):
    """Every (container, key) within a JSON value."""
    keys = value if isinstance(value, dict) else range(len(value))
    for key in list(keys):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def spoil(part, draw):
    container, key = draw.choice(list(places(part)) or [(part, "new")])
    old = container.setdefault(key) if isinstance(container, dict) else container[key]
    changes = [None, [], {}, "1", True, 0, 1, -1, math.nan, math.inf, 1e300, 10**400]
    if type(old) in (int, float) and abs(old) < 1e200:
        changes += [-old, old + 1, old - 1, old * 2, old * 0.999, old * 1.001] * 4
    if draw.random() < 0.15:
        del container[key]
    else:
        container[key] = draw.choice(changes)


@given(seeds, draws)
def test_any_change_leaves_only_true_statements(seed, draw):
    for _ in range(8):
        case, certificate, optimum = solved(seed)
        for _ in range(draw.randint(1, 3)):
            spoil(certificate, draw)
        assert_true_or_rejected(case, certificate, optimum)


@given(seeds, draws, st.sampled_from([1e-8, 1e-3, 1.0, math.inf]))
def test_no_change_supports_a_raised_bound(seed, draw, rise):
    for changes in range(6):
        case, certificate, optimum = solved(seed)
        if optimum.best is None:
            return
        bound = certificate["bound"]
        for _ in range(changes):
            spoil(bound, draw)
        raised = optimum.upper + rise * (abs(optimum.upper) or 1)
        bound["cost_at_least"] = "infinity" if rise == math.inf else raised
        with pytest.raises(CertificateRejected):
            check_certificate(case, certificate)


@given(seeds, draws)
def test_another_case_with_the_hash_recomputed_gains_nothing(seed, draw):
    case, certificate, _ = solved(seed)
    scale = draw.choice([0.5, 0.9, 1.1, 2])
    users = [replace(u, p_mw=u.p_mw * scale, shed_cost=u.shed_cost / 2) for u in case.users]
    lines = [replace(line, r_pu=line.r_pu * scale) for line in case.lines]
    limits = case.with_voltage_limits(draw.choice([0.8, 0.99]), 1.2)
    other = draw.choice([replace(case, users=users), replace(case, lines=lines), limits])
    certificate["case_sha256"] = feeder_of(other).digest
    optimum = enumerated_optimum(other)
    assert_true_or_rejected(other, {**certificate, "plans": []}, optimum)
    assert_true_or_rejected(other, {**certificate, "bound": None}, optimum)


@given(seeds, draws)
def test_a_flipped_decision_passes_only_if_still_true(seed, draw):
    case, certificate, optimum = solved(seed)
    for plan in certificate["plans"]:
        k = draw.randrange(len(case.users))
        plan["decisions"][k] = 1 - plan["decisions"][k]
        plan["box"] = draw.choice([plan["box"], [[0.7, 1.3]] * len(case.buses)])
    assert_true_or_rejected(case, certificate, optimum)


@pytest.mark.parametrize("seed", range(60))
def test_a_cut_of_any_multipliers_holds_at_every_feasible_plan(seed):
    """The multipliers are genuine ones, shaken: a cut far from tight would show nothing."""
    draw = random.Random(seed)
    case = hard_case(seed) if seed % 3 == 0 else random_case(seed, kinds=ALL_KINDS)
    outcome = search(case, epsilon=0.01, certify=True)
    found = [evaluate(case, random_plan(case, draw)) for _ in range(10)] + [outcome.best]
    with checker.exactly():
        choices, cuts = checker.Choices(feeder_of(case)), []
        for cut in outcome.certificate["bound"]["cuts"][:5]:
            for shake in (1e-6, 1e-3, 0.5):
                for row, key in places(cut):
                    if type(row[key]) is float:
                        row[key] *= 1 + draw.uniform(-shake, shake)
                cuts.append(choices.derive(cut, choices.everywhere, choices.span))
    for each in (each for each in found if each is not None and each.feasible):
        demand = bus_demand_pu(case, each.plan) * case.base_mva
        for weight, constant, p, q, _, _ in cuts:
            terms = [float(constant), -float(weight) * each.supply_cost]
            terms += [*(np.array(p, float) * demand.real), *(np.array(q, float) * demand.imag)]
            assert sum(terms) <= 1e-9 * sum(map(abs, terms))


def first_split(certificate):
    return next(node for node in certificate["bound"]["nodes"] if "split" in node)


def test_a_missing_branch_is_rejected():
    case, certificate = branched()
    first_split(certificate)["children"].pop()
    with pytest.raises(CertificateRejected, match="1 entries instead of 2"):
        check_certificate(case, certificate)


@pytest.mark.parametrize("again", ["sibling", "root"])
def test_an_overlapping_branch_is_rejected(again):
    case, certificate = branched()
    children = first_split(certificate)["children"]
    children[0] = children[1] if again == "sibling" else 0
    with pytest.raises(CertificateRejected, match="two branches"):
        check_certificate(case, certificate)


def test_a_multiplier_outside_its_cone_is_rejected():
    case, certificate = branched()
    cut = next(cut for cut in certificate["bound"]["cuts"] if cut["ratings"])
    cut["ratings"][0][3] *= -1
    with pytest.raises(CertificateRejected, match="outside its cone"):
        check_certificate(case, certificate)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda low, high: [high, low], "empty"),
        (lambda low, high: [0, high], "empty"),
        (lambda low, high: [low, low], "leaves the box"),
        (lambda low, high: [high, high + 0.01], "leaves the box"),
    ],
)
def test_an_empty_or_shrunken_box_is_rejected(change, message):
    case, _ = branched()
    certificate = certify_plan(case, Plan(np.zeros(3)))
    box = certificate["plans"][0]["box"]
    box[1] = change(*box[1])
    with pytest.raises(CertificateRejected, match=message):
        check_certificate(case, certificate)


def test_a_lowered_cost_is_rejected():
    case, certificate = branched()
    certificate["plans"][0]["cost_at_most"] = math.nextafter(0.8, 0)
    with pytest.raises(CertificateRejected, match="may cost more"):
        check_certificate(case, certificate)


def test_a_feasible_plan_cannot_be_called_infeasible():
    case, certificate = branched()
    decisions = certificate["plans"][0]["decisions"]
    certificate["plans"] = [{"label": "claimed", "decisions": decisions, "sweeps": 500}]
    with pytest.raises(CertificateRejected, match="not shown to be infeasible"):
        check_certificate(case, certificate)


def test_a_certificate_that_states_nothing_is_rejected():
    case, certificate = branched()
    with pytest.raises(CertificateRejected, match="states nothing"):
        check_certificate(case, {**certificate, "plans": [], "bound": None})
