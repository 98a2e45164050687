"""Whether a claimed ℓ is |S|²/v, by the claim's own S and v."""

import pytest

from opf_verify.audit import audit
from opf_verify.case import Bus, Case, Line, Source, User
from opf_verify.result import Figure, Result
from tests.audit.claims import one_line, pump

# The series impedance of line 1-2 sees the voltage over the tap, and the flow less its half shunt.
CASE = Case(
    users=[User("town", "1", "fixed", 4.0), User("mill", "2", "fixed", 2.0, 1.0)],
    base_mva=10,
    sources=[Source("0", 1.02)],
    buses=[Bus(str(k), 0.5, 1.5) for k in range(3)],
    lines=[Line("0", "1", 0.01, 0.02), Line("1", "2", 0.01, 0.02, b_pu=0.4, g_pu=0.2, tap=0.8)],
)


def ell_of(p_mw, q_mvar, v_pu):
    v = (v_pu / 0.8) ** 2
    return abs(complex(p_mw, q_mvar) / 10 - complex(0.1, -0.2) * v) ** 2 / v


def exactness(ell, p="5.00", q="2.00", v="1.200", *, first=None):
    line = {"p_from_mw": Figure.parse(p), "q_from_mvar": Figure.parse(q)}
    lines = {"1-2": line | {"current_squared_pu": Figure(ell)}}
    if first is not None:
        lines = {"0-1": {"current_squared_pu": Figure(first)}} | lines
    stated = Result(v_pu={"1": Figure.parse(v)}, lines=lines)
    return audit(CASE, stated, prove=False).finding("exactness")


def test_an_ell_that_fits_wrong_flows_is_exact():
    found = exactness(ell_of(5, 2, 1.2))
    assert (found.verdict, found.summary) == ("holds", "On 1 line, the claimed ℓ is |S|²/v.")
    assert found.evidence == {"compared": 1, "count": 0}


def test_a_true_ell_is_exact_whatever_the_claim_says_of_the_flows():
    true = audit(CASE, prove=False).recomputed.lines["1-2"]["current_squared_pu"]
    assert exactness(true).holds


@pytest.mark.parametrize(
    ("texts", "ends"),
    [
        ({"p": "5.00", "q": "-4.500000"}, [(4.995, -4.5, 1.2), (5.005, -4.5, 1.2)]),
        ({"p": "2.250000", "q": "2.00"}, [(2.25, 1.995, 1.2), (2.25, 2.005, 1.2)]),
    ],
)
def test_the_rounding_of_a_flow_is_allowed_for_and_no_more(texts, ends):
    low, high = (ell_of(*each) for each in ends)
    beyond = (high - low) / 10
    for ell, holds in ((low - beyond, False), (low, True), (high, True), (high + beyond, False)):
        assert exactness(ell, v="1.2000000", **texts).holds is holds


def test_the_rounding_of_a_voltage_is_allowed_for_in_the_shunt_and_in_the_quotient():
    v, off = 1.5, 0.005011 / 0.8
    power = abs(0.5 + 0.2j - (0.1 - 0.2j) * v**2)
    moved = abs(0.1 - 0.2j) * ((v + off) ** 2 - v**2)
    low, high = ((power - moved) / (v + off)) ** 2, ((power + moved) / (v - off)) ** 2
    for ell, holds in ((low - 4e-5, False), (low, True), (high, True), (high + 4e-5, False)):
        assert exactness(ell, "5.000000", "2.000000", "1.20").holds is holds
    found = exactness(0.5, "5.000000", "2.000000", "1.20")
    assert found.evidence["tolerance"] == pytest.approx(high - (power / v) ** 2, abs=4e-5)


@pytest.mark.parametrize(("ell", "cause"), [(0.3, "inexact_relaxation"), (0.1, None)])
def test_the_worst_line_is_named(ell, cause):
    true = audit(CASE, prove=False).recomputed.lines["0-1"]["current_squared_pu"]
    due, found = ell_of(5, 2, 1.2), exactness(ell, first=true + 0.01)
    evidence = dict(found.evidence)
    evidence.pop("likely_cause", None)
    assert (found.verdict, evidence.pop("likely_cause_key", None)) == ("refuted", cause)
    assert evidence.pop("places") == ["0-1", "1-2"]
    tolerance = evidence.pop("tolerance")
    assert evidence == pytest.approx(
        {"compared": 2, "count": 2, "place": "1-2", "claimed": ell, "true": due}
    )
    assert found.summary.startswith(
        f"On 2 of 2 lines ℓ is not |S|²/v. The worst: on line 1-2, ℓ is {ell} pu and |S|²/v is "
        f"{due:.6g} pu (tolerance ±{tolerance:.2g} pu)."
    )


@pytest.mark.parametrize(
    ("text", "verdict", "cause"),
    [
        ("0.2000", "refuted", "not_squared"),
        ("0.0399993", "undecided", None),
        ("0.04", "holds", None),
    ],
)
def test_an_ell_alone_is_compared_with_the_true_flows(text, verdict, cause):
    lines = {"0-1": {"current_squared_pu": Figure.parse(text)}}
    found = audit(one_line(pump(0.196)), Result(lines=lines), prove=False).finding("exactness")
    assert (found.verdict, found.evidence.get("likely_cause_key")) == (verdict, cause)


def test_a_line_that_is_exact_is_never_the_worst():
    true = audit(CASE, prove=False).recomputed.lines["0-1"]["current_squared_pu"]
    assert exactness(0.3, first=true).evidence["place"] == "1-2"


def test_an_ell_within_noise_is_undecided_beside_one_that_fits_wrong_flows():
    true = audit(CASE, prove=False).recomputed.lines["0-1"]["current_squared_pu"]
    verdicts = {
        exactness(ell_of(5, 2, 1.2), first=true * (1 + k * 2e-6)).verdict for k in range(40)
    }
    assert verdicts == {"holds", "undecided", "refuted"}
