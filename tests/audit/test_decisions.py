import math

import pytest

from opf_verify.audit import audit
from opf_verify.case import Level, User
from opf_verify.errors import InputError
from opf_verify.result import Figure, Result
from tests.audit.claims import BEST_SHED, claim, faults, harbour, one_line, pump, shedding

LEVELS = User("pump", "1", "levels", levels=(Level(0, 0, 1), Level(0.1), Level(0.2)))


def test_a_missing_user_refutes_and_nothing_is_guessed():
    case = harbour()
    served = shedding(case, *BEST_SHED)
    del served["school"], served["clinic"]  # a fixed user needs no decision
    outcome = audit(case, claim(served=served, losses_mw=0.1))
    assert faults(outcome) == {"users": "refuted"}
    assert outcome.finding("users").evidence == {"missing": ["school"], "unknown": []}
    assert {"power_flow", "figures"} <= set(outcome.not_judged)
    assert outcome.recomputed.v_pu is None


@pytest.mark.parametrize(("share", "verdict"), [(1, "refuted"), (0, "undecided")])
def test_an_unknown_user_refutes_if_served_and_the_rest_is_still_judged(share, verdict):
    outcome = audit(one_line(pump(0.1)), claim(served={"pump": 1, "ghost": share}))
    assert faults(outcome) == {"users": verdict}
    assert outcome.finding("users").evidence["unknown"] == ["ghost"]
    assert outcome.finding("voltage_limits").holds
    assert not outcome


@pytest.mark.parametrize(
    ("user", "share", "cause"),
    [
        (pump(0.1), 0.5, "on_off_relaxed"),
        (pump(0.1), 0.9, "on_off_relaxed"),
        (pump(0.1), 0.9999, "on_off_relaxed"),
        (pump(0.1), 100, "percent"),
        (pump(0.1), -1, None),
        (pump(0.1), 1e300, None),
        (pump(0.1, "fixed"), 0, None),
        (pump(0.1, "continuous", min_share=0.4), 0.3, None),
        (pump(0.1, "continuous", min_share=0.4), 0, None),
        (pump(0.1, "continuous"), 1.01, None),
        (LEVELS, 3, None),
        (LEVELS, -1, None),
        (LEVELS, 0.5, None),
    ],
)
def test_a_share_that_the_user_cannot_take_is_refuted(user, share, cause):
    outcome = audit(one_line(user), claim(served={"pump": share}), epsilon=0.1)
    assert faults(outcome) == {"shares": "refuted", "optimality": "refuted"}
    assert outcome.finding("shares").evidence.get("likely_cause_key") == cause


@pytest.mark.parametrize(
    ("user", "share", "meant"),
    [
        (pump(0.1), 0.9999999, 1),
        (pump(0.1), 1.0000001, 1),
        (pump(0.1), -3e-9, 0),
        (pump(0.1), Figure(0.98, 0.1), 1),  # worked out from a power printed to one digit
        (pump(0.1, "continuous", min_share=1 / 3), 0.333, 1 / 3),
        (LEVELS, 1.9999999, 2),
    ],
)
def test_dust_and_rounding_are_not_faults(user, share, meant):
    outcome = audit(one_line(user), Result(served={"pump": share}))
    assert outcome
    assert outcome.recomputed.served == {"pump": meant}


def test_reactive_power_must_follow_the_share_unless_the_user_is_a_box():
    dropped = claim(served={"pump": 1}, served_q_mvar={"pump": 0.001})
    outcome = audit(one_line(pump(0.1, "continuous", q_mvar=0.04)), dropped)
    assert faults(outcome) == {"shares": "refuted"}
    assert outcome.finding("shares").evidence["likely_cause"] == "P served without its Q"
    assert audit(one_line(pump(0.1, "box", q_mvar=0.04)), dropped)
    rounded = claim(served={"pump": 0.33}, served_q_mvar={"pump": 0.013})
    assert audit(one_line(pump(0.1, "continuous", q_mvar=0.04)), rounded)


def test_a_box_user_keeps_to_its_reactive_range():
    case = one_line(pump(0.1, "box", q_mvar=0.0367))
    assert audit(case, claim(served={"pump": 1}, served_q_mvar={"pump": 0.037}))
    outside = audit(case, claim(served={"pump": 1}, served_q_mvar={"pump": 0.039}))
    assert faults(outside) == {"shares": "refuted"}


@pytest.mark.parametrize(("share", "solved"), [(-0.5, False), (0.5, True), (1.5, False)])
def test_a_power_flow_is_solved_only_for_what_is_a_fraction(share, solved):
    outcome = audit(one_line(pump(0.1)), claim(served={"pump": share}), prove=False)
    assert ("power_flow" not in outcome.not_judged) is solved


def test_a_result_without_a_plan_is_undecided():
    outcome = audit(one_line(pump(0.1)), claim(status="time_limit"))
    assert faults(outcome) == {"decisions": "undecided"}


@pytest.mark.parametrize(
    "options",
    [
        {"epsilon": -1},
        {"epsilon": math.nan},
        {"tolerance": 1},
        {"tolerance": math.nan},
        {"time_limit": 0},
        {"claim": Result(served={"pump": math.nan})},
        {"claim": Result(served={"pump": 1}, v_pu={"1": math.nan})},
    ],
)
def test_bad_arguments_are_input_errors(options):
    with pytest.raises(InputError):
        audit(one_line(pump(0.1)), **options)


def test_a_box_users_right_reactive_power_excuses_no_wrong_fraction():
    case = one_line(pump(0.1, "box", q_mvar=0.04, p_min_mw=0.05))
    stated = claim(served={"pump": 0.25}, served_q_mvar={"pump": 0.021})
    assert faults(audit(case, stated, prove=False)) == {"shares": "refuted"}


def test_one_level_refutes_and_any_user_that_fits_two_leaves_it_open():
    twins = User("twin", "1", "levels", levels=(Level(0.1), Level(0.1, 0.05)))
    case = one_line(twins, LEVELS)
    for members, verdict in (({"served": {"twin": 0}}, "refuted"), ({}, "undecided")):
        stated = claim(served_p_mw={"twin": 0.1, "pump": 0.1}, supply_mw=0.3123, **members)
        assert faults(audit(case, stated, prove=False)) == {"supply": verdict}


@pytest.mark.parametrize(("share", "meant"), [(0.4, 0), (0.6, 1)])
def test_a_figure_that_fits_both_on_and_off_is_taken_as_the_nearer(share, meant):
    outcome = audit(one_line(pump(0.1)), Result(served={"pump": Figure(share, 2)}), prove=False)
    assert outcome.plan.served.tolist() == [meant]
