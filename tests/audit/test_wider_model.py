"""Sources with limits, generators, PV buses and ZIP loads. The line is lossless unless said."""

from dataclasses import replace

import pytest

from opf_verify.audit import audit
from opf_verify.case import Bus, Cost, Line, Source, User
from opf_verify.errors import InputError
from opf_verify.result import Figure, Result
from tests.audit.claims import faults, one_line, pump

LOAD = pump(1.0, "fixed")
GENERATOR = User(
    "gen",
    "1",
    "dispatchable",
    -0.2,
    0.0,
    p_min_mw=-0.5,
    p_max_mw=0.0,
    q_min_mvar=-0.1,
    q_max_mvar=0.2,
)


def feeder(*users, r_pu=0.0, **source):
    return replace(one_line(*users, r_pu=r_pu), sources=[Source("0", **source)])


def exactly(case, p=None, q=None, *, epsilon=None, **members):
    powers = {
        key: {"gen": value if isinstance(value, Figure) else Figure(value)}
        for key, value in (("served_p_mw", p), ("served_q_mvar", q))
        if value is not None
    }
    return audit(case, Result(**powers, **members), epsilon=epsilon, prove=epsilon is not None)


@pytest.mark.parametrize(
    ("limit", "kept", "broken", "kind"),
    [
        ("p_max_mw", 0.6, 0.594, "source_p_max"),
        ("p_min_mw", 0.6, 0.606, "source_p_min"),
        ("q_max_mvar", 0.1, 0.0, "source_q_max"),
        ("q_min_mvar", 0.1, 0.101, "source_q_min"),
    ],
)
def test_the_limits_of_a_source(limit, kept, broken, kind):
    assert exactly(feeder(LOAD, GENERATOR, **{limit: kept}), -0.4, 0.1)
    outcome = exactly(feeder(LOAD, GENERATOR, **{limit: broken}), -0.4, 0.1)
    assert faults(outcome) == {"source_limits": "refuted"}
    assert outcome.finding("source_limits").evidence["kind"] == kind


@pytest.mark.parametrize(
    ("p", "q", "verdict", "kind"),
    [
        (-0.5, 0.2, "holds", None),
        (-0.500004, -0.1000009, "holds", None),
        (4e-6, 0, "holds", None),
        (-0.50001, 0, "refuted", "user_p_min"),
        (1e-4, 0, "refuted", "user_p_max"),
        (-0.2, -0.101, "refuted", "user_q_min"),
        (-0.2, 0.202, "refuted", "user_q_max"),
        (Figure.parse("-1"), 0, "undecided", "user_p_min"),
    ],
)
def test_the_limits_of_a_generator(p, q, verdict, kind):
    # With no lower voltage limit, the power flow has other solutions, which do not matter here.
    case = one_line(LOAD, GENERATOR, r_pu=0.01, v_min=0)
    outcome = exactly(case, p, q)
    found = outcome.finding("generator_limits")
    assert (outcome.verdict, found.verdict) == (verdict, verdict)
    assert found.evidence["kind"] == kind or outcome.evaluation.feasible


def test_a_limit_that_four_digits_round_past_is_kept_and_proved():
    case = feeder(LOAD, replace(GENERATOR, p_min_mw=-2 / 3))
    stated = {"served_p_mw": {"gen": -0.6667}, "served_q_mvar": {"gen": 0.0}}
    outcome = audit(case, Result(**stated))
    assert (outcome.finding("generator_limits").proved, outcome.plan.served[1]) == (True, -2 / 3)
    assert exactly(case, -0.6667, 0).verdict == "refuted"


def test_reactive_power_that_is_tied_to_active_power():
    case = feeder(LOAD, User("gen", "1", "dispatchable", p_max_mw=0.5, q_per_p=0.5))
    assert exactly(case, 0.4, 0.2)
    assert exactly(case, q=0.2).plan.served[1] == 0.4
    assert faults(exactly(case, 0.4, 0.21)) == {"shares": "refuted"}
    with pytest.raises(
        InputError, match=r"user 'gen'.*is dispatchable; give its MW in served_p_mw, not"
    ):
        audit(case, Result(served={"gen": 1}))


@pytest.mark.parametrize(
    ("members", "verdict"),
    [
        ({"supply_mw": 0.8}, "holds"),
        ({"supply_mw": 0.612}, "undecided"),
        ({"supply_mw": 0.412}, "refuted"),
        ({"p": -0.4, "supply_mvar": 0.123}, "undecided"),
        ({"p": -0.4, "supply_mvar": 0.234}, "refuted"),
    ],
)
def test_what_a_claim_leaves_open_is_at_its_set_point_and_refutes_nothing(members, verdict):
    outcome = exactly(feeder(LOAD, GENERATOR), **members)
    assert outcome.verdict == verdict
    assert "for 'gen'; set-points are used" in outcome.rests_on[-1].what


def test_a_unit_without_limits_may_be_anywhere_near_the_load():
    case = feeder(LOAD, User("gen", "1", "dispatchable", p_min_mw=None))
    for supply, verdict in (
        (4.91, "undecided"),
        (-2.91, "undecided"),
        (5.51, "refuted"),
        (-3.51, "refuted"),
    ):
        assert exactly(case, supply_mw=supply).verdict == verdict


@pytest.mark.parametrize("key", ["v_pu", "source_v_pu"])
@pytest.mark.parametrize(
    ("v_pu", "kind"), [(1.02, None), (1.031, "source_v_max"), (0.989, "source_v_min")]
)
def test_a_source_voltage_in_a_band_is_a_decision(key, v_pu, kind):
    case = feeder(LOAD, v_min_pu=0.99, v_max_pu=1.03)
    outcome = exactly(case, **{key: {"0": Figure(v_pu)}}, lowest_v_pu=Figure(v_pu))
    assert faults(outcome) == ({"source_limits": "refuted"} if kind else {})
    assert [margin.kind for margin in outcome.broken] == ([kind] if kind else [])
    assert faults(exactly(feeder(LOAD), **{key: {"0": Figure(v_pu)}})) == {"voltages": "refuted"}


def test_a_source_voltage_that_is_not_stated():
    case = feeder(LOAD, v_min_pu=0.99, v_max_pu=1.03)
    assert faults(exactly(case, v_pu={"1": 1.021})) == {"voltages": "undecided"}
    assert faults(exactly(case, v_pu={"1": 1.041})) == {"voltages": "refuted"}
    assert "the source at bus 0" in exactly(case, v_pu={"1": 1}).rests_on[-1].what
    both = exactly(case, v_pu={"0": 1.011}, source_v_pu={"0": 1.021})
    assert faults(both) == {"voltages": "refuted"}


@pytest.mark.parametrize(("problem", "verdict"), [("shedding", "refuted"), ("file", "holds")])
@pytest.mark.parametrize(
    "case",
    [
        feeder(LOAD, replace(GENERATOR, p_mw=-0.6)),
        feeder(LOAD, replace(GENERATOR, q_mvar=0.3)),
        feeder(LOAD, v_pu=1.04, v_min_pu=0.99, v_max_pu=1.03),
    ],
)
def test_a_set_point_past_its_limit_is_a_fact_only_when_loads_alone_are_shed(
    case, problem, verdict
):
    assert audit(replace(case, problem=problem), prove=False).verdict == verdict


def test_a_list_of_served_loads_sheds_flexible_loads_and_leaves_generators_on():
    flexible = User("heater", "1", "dispatchable", 0.3, p_min_mw=0.1, p_max_mw=0.3, q_per_p=0)
    outcome = exactly(feeder(LOAD, GENERATOR, flexible), unlisted="shed")
    assert outcome.plan.served.tolist() == [1, -0.2, 0.1]


def holding(q_min_mvar, *, yields):
    """0.98 pu behind a reactance of 0.1 pu draws 0.196 MVAr, so a unit gives 0.304 of the 0.5."""
    unit = replace(
        GENERATOR, p_mw=0, v_set_pu=0.98, q_min_mvar=q_min_mvar, yields_at_q_limit=yields
    )
    users = pump(0, "fixed", q_mvar=0.5), unit
    return replace(feeder(), users=users, lines=[Line("0", "1", 0, 0.1)])


def test_a_pv_bus():
    assert exactly(holding(-0.31, yields=False), 0, -0.304)
    assert faults(exactly(holding(-0.31, yields=False), 0, -0.3)) == {"generation": "refuted"}
    assert faults(exactly(holding(-0.3, yields=False), 0)) == {"generator_limits": "refuted"}
    assert exactly(holding(-0.3, yields=True), 0, -0.3)
    assert faults(exactly(holding(-0.3, yields=True), 0, -0.304)) == {"generation": "refuted"}


def test_only_the_total_of_several_pv_units_is_judged():
    case = holding(-0.31, yields=False)
    case = replace(case, users=[*case.users, replace(case.users[1], id="twin")])
    assert audit(case, Result(served_q_mvar={"gen": -0.004, "twin": -0.3}), prove=False)
    assert exactly(case, 0, -0.004).unjudged == 1


@pytest.mark.parametrize("kind", ["fixed", "continuous"])
@pytest.mark.parametrize("voltages", [None, {"1": Figure(1 / 1.05)}])
def test_a_zip_load_draws_what_its_voltage_gives(kind, voltages):
    # A conductance of 0.5 pu behind 0.1 pu is at 1 / 1.05 pu, and the line carries 0.5 / 1.05.
    share = 1 if kind == "fixed" else 0.8
    case = one_line(pump(0.5 / share, kind, zip_p=(1, 0)), s_max_mva=0.47620)
    drawn = 0.5 / 1.05**2
    outcome = audit(case, Result(served_p_mw={"pump": drawn}, v_pu=voltages), prove=False)
    assert outcome
    assert outcome.plan.served[0] == pytest.approx(share, rel=2e-5)
    assert (
        audit(case, Result(served_p_mw={"pump": 0.47}, v_pu=voltages), prove=False).verdict
        == "refuted"
    )


def test_a_tools_own_mismatch_is_allowed_for():
    case = feeder(LOAD, GENERATOR, p_max_mw=0.6)

    def verdicts(p, supply, mismatch):
        return faults(exactly(case, p, 0, supply_mw=Figure(supply), mismatch_mva=mismatch))

    assert verdicts(-0.3999, 0.6, None) == {"source_limits": "refuted", "supply": "refuted"}
    assert verdicts(-0.3999, 0.6, 2e-4) == {}
    assert verdicts(-0.3999, 0.6, 2e-5) == {"source_limits": "undecided", "supply": "undecided"}
    assert verdicts(-0.394, 0.606, 1.0) == {"source_limits": "refuted"}


def test_the_distance_to_the_global_optimum_is_proved():
    case = feeder(LOAD, replace(GENERATOR, p_cost=Cost(0, -10)), r_pu=0.01, cost=Cost(0, 20))
    found = exactly(case, -0.49, 0, epsilon=0.05).finding("optimality")
    assert (found.verdict, found.proved) == ("holds", True)
    assert 0.1 / 15.05 < found.evidence["gap"] <= 0.05
    outcome = exactly(case, -0.3, 0, epsilon=0.05)
    assert (outcome.finding("optimality").verdict, outcome.finding("optimality").proved) == (
        "refuted",
        True,
    )
    assert outcome.changes[0] == ("gen", "gen", -0.3, *(pytest.approx(x, 1e-2) for x in (-0.5, -2)))
    assert "It pays 2 on 'gen'. It saves 4.0" in outcome.finding("optimality").summary.replace(
        "1.99", "2"
    )


@pytest.mark.parametrize(("p", "refuted"), [(-0.5, {}), (-0.505, {"generator_limits": "refuted"})])
@pytest.mark.parametrize("case", [feeder(LOAD, GENERATOR), holding(-0.4, yields=False)])
def test_a_decision_past_its_limit_is_refuted_without_a_power_flow(monkeypatch, case, p, refuted):
    monkeypatch.setattr("opf_verify.audit.feeder.solutions.plan_flow", lambda *_, **__: None)
    assert faults(exactly(case, Figure(p, 1e-4))) == {"power_flow": "undecided", **refuted}


@pytest.mark.parametrize("mismatch", [None, 1e-6])
def test_the_price_of_an_idle_unit_excuses_no_cost(mismatch):
    reserve = replace(GENERATOR, p_cost=Cost(0, -1e12))
    case = feeder(LOAD, reserve, cost=Cost(0, 2))
    for cost, verdicts in ((2.0, {}), (2.1, {"objective": "undecided"})):
        assert (
            faults(exactly(case, 0, 0, objective=Figure(cost), mismatch_mva=mismatch)) == verdicts
        )


@pytest.mark.parametrize(
    ("q_min", "members", "verdict"),
    [
        (-0.9, {}, "refuted"),
        (-0.99, {}, "undecided"),
        (-0.99, {"losses_mvar": Figure.parse("0.004")}, "refuted"),
    ],
)
def test_zeros_alone_may_be_rounded_at_the_size_of_a_units_range(q_min, members, verdict):
    """The unit draws 0.186 MVAr. With the load, its range comes to either side of 1 MVA."""
    zero, case = Figure.parse("0"), holding(q_min, yields=False)
    case = replace(case, users=[pump(0, "fixed", q_mvar=0.01), case.users[1]])
    outcome = exactly(case, zero, zero, **members)
    assert outcome.finding("generation").verdict == verdict


def test_totals_count_loads_and_generators_apart():
    users = [
        User("off", "1", "box", 0.5, 0.02),
        User("heater", "1", "dispatchable", p_max_mw=1, q_per_p=0.5),
        User("battery", "1", "dispatchable", p_min_mw=-0.25, p_max_mw=0.5, q_per_p=0),
        User("wind", "1", "dispatchable", -0.5, p_min_mw=None, p_max_mw=0, q_per_p=1),
        User("bank", "1", "fixed", 0, -0.7),
    ]
    powers = {"heater": 0.4, "battery": 0.125, "wind": -0.375}
    stated = Result(
        served={"off": 0},
        served_p_mw={name: Figure(p_mw) for name, p_mw in powers.items()},
        served_q_mvar={"off": Figure(0.01)},
        served_mvar=Figure(0.21),
        curtailed_mw=Figure(0.25 + 0.125),
    )
    assert faults(audit(feeder(*users), stated, prove=False)) == {}


def test_a_flexible_load_that_is_not_listed_keeps_its_set_point():
    flexible = User("heater", "1", "dispatchable", 0.3, p_max_mw=0.5, q_per_p=0)
    case = replace(feeder(LOAD, flexible), problem="shedding")
    assert exactly(case, unlisted="served").plan.served.tolist() == [1, 0.3]


def test_a_source_voltage_past_its_band_is_refuted_without_a_power_flow(monkeypatch):
    monkeypatch.setattr("opf_verify.audit.feeder.solutions.plan_flow", lambda *_, **__: None)
    case = feeder(LOAD, v_min_pu=0.99, v_max_pu=1.03)
    assert exactly(case, source_v_pu={"0": Figure(1.0301)}).verdict == "refuted"
    assert exactly(case, source_v_pu={"0": Figure(1.0299)}).verdict == "undecided"


def test_a_mismatch_is_a_power_whatever_the_size_of_the_feeder():
    case = feeder(pump(100.0, "fixed"))
    for mismatch, verdict in ((0.02, "holds"), (2e-4, "refuted")):
        assert exactly(case, supply_mw=Figure(100.01), mismatch_mva=mismatch).verdict == verdict


def test_a_tied_reactive_power_has_no_limit_of_its_own():
    outcome = exactly(feeder(User("gen", "1", "dispatchable", p_max_mw=1, q_per_p=0.5)), 0.4)
    kinds = {each["kind"] for each in outcome.finding("generator_limits").evidence["margins"]}
    assert kinds == {"user_p_min", "user_p_max"}


def test_a_source_voltage_past_its_band_is_refuted_at_any_solution(monkeypatch):
    monkeypatch.setattr("opf_verify.audit.feeder.model.has_no_solution", lambda *_: False)
    case = replace(
        feeder(LOAD, r_pu=0.01, v_min_pu=0.99, v_max_pu=1.03), buses=[Bus("0"), Bus("1", 0)]
    )
    outcome = exactly(case, source_v_pu={"0": Figure(1.04)})
    assert faults(outcome) == {"source_limits": "refuted"}


@pytest.mark.parametrize(("p", "meant"), [(-0.5002, -0.5), (-0.5003, -0.5003)])
def test_a_rounded_power_is_at_its_limit_only_as_far_as_four_digits_go(p, meant):
    outcome = exactly(feeder(LOAD, GENERATOR), Figure(p, 0.01), 0)
    assert outcome.finding("generator_limits").evidence.get("excused_by") == (
        None if meant == -0.5 else "rounding"
    )


@pytest.mark.parametrize(("p", "verdict"), [(4e-6, "holds"), (6e-6, "refuted")])
def test_noise_past_a_limit_of_zero_is_a_fraction_of_the_unit(p, verdict):
    assert exactly(feeder(LOAD, GENERATOR), p, 0).verdict == verdict


def test_a_unit_without_reactive_power_cannot_be_given_any():
    case = feeder(LOAD, User("gen", "1", "dispatchable", p_max_mw=0.5, q_per_p=0))
    assert exactly(case, 0.4, 0)
    assert faults(exactly(case, 0.4, 0.4)) == {"shares": "refuted"}
