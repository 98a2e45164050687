"""Claims as people write them. Expected figures come from the closed form of `one_line`."""

import math
from dataclasses import replace

import pytest

from opf_verify.audit import audit
from opf_verify.case import Bus, InputItem, Level, Line, User
from opf_verify.result import Figure, Result
from tests.audit.claims import claim, faults, one_line, pump

# 0.196 MW leaves 0.98 pu, and takes 0.2 MW and 0.2 pu of current from the source.
FAN = User("fan", "1", "discrete", 0.1, shed_cost=2)
CASE = one_line(pump(0.196), FAN, s_max_mva=0.25)
PLAN = {"pump": 1, "fan": 0}
LEVELS = User("pump", "1", "levels", levels=(Level(0, 0, 1), Level(0.1), Level(0.1, 0.05)))


def judged(case=CASE, **members):
    return audit(case, claim(**members), prove=False)


@pytest.mark.parametrize(
    "decisions",
    [
        {"served": {"fan": 0}, "unlisted": "served"},
        {"served": {"pump": 1}, "unlisted": "shed"},
        {"served_p_mw": {"pump": 0.196, "fan": 0}},
        {"served_p_mw": {"pump": 0.2}, "served": {"fan": 0}},
        {"served_p_mw": {"fan": 0}, "unlisted": "served"},
    ],
)
def test_every_way_to_give_the_decisions(decisions):
    outcome = judged(**decisions, supply_mw=0.2)
    assert outcome.recomputed.served == PLAN
    assert faults(outcome) in ({}, {"shares": "undecided"} if "0.2" in str(decisions) else {})


def test_figures_alone_are_about_full_load_and_say_so():
    case = one_line(pump(0.196))
    for members in ({"v_pu": {"1": 0.98}}, {"losses_mw": 0.004, "shed_mw": 0}):
        outcome = judged(case, **members)
        assert outcome
        assert ["full load" in item.what for item in outcome.rests_on] == [True]
    assert faults(judged(case, losses_mw=0.0051)) == {"losses": "refuted"}
    for members in ({"shed_mw": 0.1, "losses_mw": 0.004}, {"curtailed_mw": 1, "losses_mw": 0.004}):
        outcome = judged(case, **members)
        assert (faults(outcome), outcome.unjudged) == ({"decisions": "undecided"}, 2)
    assert faults(audit(case, Result(objective=0.0))) == {"decisions": "undecided"}
    assert not audit(case, prove=False).rests_on


@pytest.mark.parametrize(
    ("name", "key", "true"),
    [
        ("voltages", "lowest_v_pu", 0.98),
        ("voltages", "highest_v_pu", 1.0),
        ("loadings", "highest_loading_percent", 80.0),
        ("served", "served_mw", 0.196),
        ("shed", "shed_mw", 0.1),
        ("objective", "objective", 2.0),
    ],
)
def test_totals_and_extremes(name, key, true):
    def saying(value):
        return faults(audit(CASE, Result(served=PLAN, **{key: Figure(value)}), prove=False))

    assert saying(true) == saying(true * (1 + 5e-6)) == {}
    assert saying(true * 1.001) == saying(true * 0.97) == {name: "refuted"}
    assert saying(true * 0.999).keys() == {name}


def test_reactive_totals_generation_and_each_source():
    solar = User("solar", "1", "continuous", -0.4)
    case = replace(
        one_line(pump(0.1, q_mvar=0.5), solar, v_min=0.5), lines=[Line("0", "1", 0, 0.18)]
    )
    # No active power flows, and 0.5 MVAr through 0.18 pu leaves 0.9 pu.
    true = {"supply_mvar": 5 / 9, "losses_mvar": 1 / 18, "served_mvar": 0.5}
    true |= {"generation_mw": 0.1, "curtailed_mw": 0.3}
    served = {"pump": 1, "solar": Figure(0.25)}
    by_source = {"source_q_mvar": {"0": 5 / 9}, "source_p_mw": {"0": 0}}
    assert audit(case, Result(served=served, **true, **by_source), prove=False)
    for key, value in true.items():
        assert (
            audit(case, Result(served=served, **{key: value * 1.0123}), prove=False).verdict
            == "refuted"
        )


@pytest.mark.parametrize(
    ("members", "verdict"),
    [
        ({"lowest_v_pu": 0.98, "lowest_v_bus": "1"}, "holds"),
        ({"lowest_v_pu": 0.98, "lowest_v_bus": "0"}, "refuted"),
        ({"lowest_v_pu": Figure(1), "lowest_v_bus": "0"}, "refuted"),
        ({"lowest_v_pu": 0.98, "lowest_v_bus": "moon"}, "undecided"),
        ({"highest_v_pu": 0.98}, "undecided"),  # it is, of all but the source
        ({"highest_v_pu": 0.97}, "refuted"),
        ({"lines": {"0-1": {"loading_percent": 80, "loss_mw": 0.004, "s_to_mva": 0.196}}}, "holds"),
        ({"lines": {"0-1": {"loading_percent": 78.4}}}, "undecided"),  # at the other end
        ({"lines": {"0-1": {"loading_percent": 78.2}}}, "refuted"),
        ({"lines": {"0-1": {"loading_percent": 80.2}}}, "refuted"),
        ({"lines": {"0-1": {"p_from_mw": 0.223}, "1-0": {"p_to_mw": 0.2}}}, "refuted"),
        ({"highest_loading_percent": 80, "highest_loading_line": "1-0"}, "holds"),
    ],
)
def test_figures_with_places(members, verdict):
    assert audit(CASE, Result(served=PLAN, **members), prove=False).verdict == verdict


def test_what_has_nothing_to_be_compared_with_is_counted():
    members = {"highest_loading_percent": 9, "lines": {"0-1": {"loading_percent": 9}}}
    outcome = judged(one_line(pump(0.196)), **members, lowest_v_bus="1", losses_mw=0.004)
    assert (outcome.verdict, outcome.unjudged) == ("holds", 3)
    assert set(outcome.not_judged) == {"loadings", "voltages", "optimality"}
    assert judged(served=PLAN, v_pu={"moon": 1, "sun": 1}).unjudged == 2
    assert judged(status="infeasible", served=PLAN, losses_mw=1, lower_bound=3).unjudged == 4


@pytest.mark.parametrize(("status", "verdict"), [("unused", "undecided"), ("ignored", "holds")])
def test_a_statement_that_was_not_understood_is_never_dropped(status, verdict):
    item = InputItem(status, "Feeder index = 999", "row 1", ("figure",))
    outcome = audit(CASE, Result(served=PLAN, reading=[item]), prove=False)
    assert (outcome.verdict, outcome.unjudged, outcome.rests_on) == (verdict, 1, (item,))
    assert item.what in outcome.not_judged["other_statements"]
    assert outcome.to_document()["rests_on"][0]["where"] == "row 1"


@pytest.mark.parametrize(
    ("user", "members", "decision", "verdict"),
    [
        (pump(0, q_mvar=-0.3), {"p": "0", "q": "0"}, 0, "holds"),
        (pump(0, q_mvar=-0.3), {"p": "0", "q": "-0.30"}, 1, "holds"),
        (pump(0, q_mvar=-0.3), {"p": "0"}, 1, "holds"),
        (pump(0, q_mvar=-0.3), {"p": "0.12"}, 1, "refuted"),
        (pump(0.1, "fixed"), {"p": "0.00"}, 0, "refuted"),
        (pump(0.1), {"p": "0.050"}, 0.5, "refuted"),
        (pump(0.1), {"p": "0.100", "f": "0"}, 0, "refuted"),
        (pump(0.004), {"p": "0.00"}, 0, "holds"),
        (pump(0.0051), {"p": "0.01"}, 1, "undecided"),
        (pump(0.1, "continuous"), {"p": "0.06667", "f": "0.67"}, 0.6667, "holds"),
        (pump(0.1, "continuous"), {"p": "0.07", "f": "0.6999"}, 0.6999, "holds"),
        (pump(0.1, "continuous"), {"p": "0.06467", "f": "0.67"}, 0.67, "refuted"),
        (pump(0.1, "continuous", min_share=0.349), {"f": "0.3"}, 0.349, "undecided"),
        (pump(0.1, "box", q_mvar=0.04), {"p": "0.050", "q": "0.001"}, 0.5, "holds"),
        (LEVELS, {"p": "0.100", "q": "0.050"}, 2, "holds"),
        (LEVELS, {"p": "0.100", "q": "0.000"}, 1, "holds"),
        (LEVELS, {"p": "0.100", "f": "0"}, None, "refuted"),
    ],
)
def test_a_decision_follows_from_the_powers(user, members, decision, verdict):
    keys = {"f": "served", "p": "served_p_mw", "q": "served_q_mvar"}
    stated = Result(**{keys[key]: {"pump": Figure.parse(text)} for key, text in members.items()})
    outcome = audit(one_line(user), stated, prove=False)
    assert outcome.finding("shares").verdict == verdict
    assert (outcome.plan and outcome.plan.served[0]) == pytest.approx(decision)


def test_a_fraction_that_a_reader_derived_is_no_statement():
    derived, case = {"pump": Figure(0.98, math.inf)}, one_line(pump(0.102))
    assert audit(
        case, Result(served=derived, served_p_mw={"pump": Figure.parse("0.10")}), prove=False
    )
    assert faults(audit(case, Result(served=derived), prove=False)) == {"shares": "refuted"}


@pytest.mark.parametrize(("user", "power"), [(pump(0.004), "0.00"), (LEVELS, "0.100")])
def test_a_power_that_fits_two_decisions_refutes_neither(user, power):
    supply = {"supply_mw": 0.004002} if user.kind == "discrete" else {"losses_mw": 0.001276}
    outcome = audit(one_line(user), Result(served_p_mw={"pump": Figure.parse(power)}, **supply))
    assert list(faults(outcome).values()) == ["undecided"]


@pytest.mark.parametrize(("share", "verdict"), [(0, "holds"), (1, "refuted")])
def test_a_load_that_is_cut_off_cannot_be_served(share, verdict):
    case = replace(CASE, cut_off=[User("farm", "9", p_mw=1.0)])
    assert judged(case, served=PLAN | {"farm": share}).finding("users").verdict == verdict


@pytest.mark.parametrize(
    ("power", "rating", "members", "verdict"),
    [
        ("2", 1.6, {}, "undecided"),
        ("2", 1.4, {}, "refuted"),
        ("2.0", 1.997, {}, "undecided"),
        ("2.0", 1.999, {}, "holds"),
        ("2.000", 1.999, {}, "refuted"),
        ("2.0", 1.999, {"supply_mw": Figure.parse("2.0000")}, "refuted"),
        ("2", 1.6, {"highest_loading_percent": 104}, "refuted"),  # by the claim's own figure
    ],
)
def test_rounding_excuses_a_limit_only_so_far(power, rating, members, verdict):
    case = one_line(pump(2.4, "continuous"), r_pu=0.0, s_max_mva=rating)
    outcome = audit(case, Result(served_p_mw={"pump": Figure.parse(power)}, **members))
    found = outcome.finding("power_limits")
    assert (found.verdict, found.proved) == (verdict, False)
    assert [margin.place for margin in outcome.broken] == ([] if verdict == "holds" else ["0-1"])


def test_a_rating_of_zero_is_kept_by_flows_that_cancel():
    users = pump(0.1), User("fan", "1", p_mw=0.2), User("solar", "1", "fixed", -0.3)
    assert audit(one_line(*users, s_max_mva=0))
    assert faults(audit(one_line(*users[1:], s_max_mva=0))) == {"power_limits": "refuted"}


def test_no_tolerance_follows_the_base_or_an_unrelated_cost():
    tiny = replace(one_line(pump(8e-6), r_pu=0.001), base_mva=1000)
    assert faults(judged(tiny, served={"pump": 1}, supply_mw=8.01e-6 + 1e-12)) == {
        "supply": "refuted"
    }
    case = one_line(pump(0.1, shed_cost=1e9), replace(FAN, shed_cost=500))
    outcome = audit(case, claim(served=PLAN, objective=0.0), epsilon=0)
    assert faults(outcome) == {"objective": "refuted", "optimality": "refuted"}


def test_messages_use_the_files_names_and_units():
    case = replace(
        one_line(pump(0.196, name="Town pump"), i_max_pu=0.1),
        buses=[Bus("0", base_kv=10), Bus("1", 0.99, base_kv=10, name="Town")],
        units={"power": "kW", "current": "A"},
    )
    members = {"losses_mw": 0.0051, "lines": {"0-1": {"i_from_pu": 0.2}}}
    outcome = judged(case, served={"pump": 1}, served_q_mvar={"pump": 0.05}, **members)
    summaries = " ".join(each.summary for each in outcome.findings)
    for words in (
        "'Town pump' takes all or none of 196 kW and 0 kVAr",
        "bus Town, 0.98 pu, 1.01% below its limit of 0.99 pu",
        "11.547 A, 100% above its rating of 5.7735 A",
        "Losses: claimed 5.1 kW, true 4 kW",
    ):
        assert words in summaries
    table = [(e.label, e.unit, *e.places, *e.claimed, *e.true, *e.agrees) for e in outcome.figures]
    assert table == [
        ("Current at the from end", "A", "0-1", *[pytest.approx(11.547, 1e-5)] * 2, True),
        ("Losses", "kW", "", pytest.approx(5.1), pytest.approx(4), False),
    ]


def test_a_limit_is_shown_at_the_plan_that_the_claims_figures_need():
    stated = Result(served={"pump": 0.83}, supply_mw=Figure(2.002))
    outcome = audit(one_line(pump(2.4, "continuous"), r_pu=0.0, s_max_mva=2.0), stated)
    assert faults(outcome) == {"power_limits": "refuted"}
    assert outcome.finding("power_limits").evidence["value"] == pytest.approx(2.002, rel=2e-5)
