"""Inputs that were assumed, ignored or not used, and Ctrl-C."""

import sys
from dataclasses import replace

import pytest

from opf_verify.audit import audit
from opf_verify.case import InputItem
from opf_verify.result import Result
from opf_verify.solvers.caveats import bearing_on, not_used, qualified, qualified_result
from opf_verify.verdict import Finding, Verdict
from tests.audit.claims import claim, faults, one_line, pump

CASE = one_line(pump(0.196), s_max_mva=1)
EFFECTS = ("limit", "freedom", "cost", "network", "figure", "voltage_limits", "source_voltage")


def item(effect, status="unused"):
    return InputItem(status, "A column", "lines.csv, F", (effect,), "--ignore F")


@pytest.mark.parametrize(
    ("name", "if_holds", "if_refuted"),
    [
        ("voltage_limits", "limit voltage_limits", "voltage_limits"),
        ("power_limits", "limit", ""),
        ("source_limits", "limit", "freedom"),
        ("losses", "", ""),
        ("objective", "cost", "cost"),
        ("infeasibility", "freedom voltage_limits", "limit voltage_limits"),
        ("lower_bound", "freedom cost voltage_limits", "limit cost voltage_limits"),
        ("optimality", "limit freedom cost voltage_limits", "limit cost voltage_limits"),
        ("ratio", "limit freedom cost voltage_limits", "limit freedom cost voltage_limits"),
    ],
)
def test_an_unused_input_unsettles_only_what_it_could_change(name, if_holds, if_refuted):
    for verdict, effects in ((Verdict.HOLDS, if_holds), (Verdict.REFUTED, if_refuted)):
        found = Finding(name, verdict, "So it is.", {"count": 1}, proved=True)
        changed = {effect for effect in EFFECTS if qualified(found, [item(effect)]) != found}
        assert changed == {"network", "source_voltage", *effects.split()}
        summary = "Given and not used: A column (lines.csv, F) (--ignore F). "
        summary += "As the case was read: So it is."
        assert qualified(found, [item("network")]) == Finding(
            name, "undecided", summary, {"count": 1}
        )
        assert qualified(found, [item("network", s) for s in ("ignored", "assumed")]) is found


def test_the_sentence_names_every_input():
    bare = InputItem("unused", "Sheet X.", affects=("limit",))
    assert not_used([bare, bare]) == "Given and not used: Sheet X; Sheet X."


def test_a_verdict_lists_what_was_left_out_and_the_assumptions_that_it_rests_on():
    reading = [item("cost", s) for s in ("harmless", "assumed", "unused", "ignored")]
    reading += [item("limit", "assumed"), item("freedom", "assumed")]

    def listed(name, verdict):
        return [reading.index(each) for each in bearing_on([Finding(name, verdict, "")], reading)]

    assert listed("losses", Verdict.HOLDS) == [2, 3]
    assert listed("objective", Verdict.HOLDS) == [1, 2, 3]
    assert listed("source_limits", Verdict.REFUTED) == [2, 3, 5]
    assert listed("source_limits", Verdict.UNDECIDED) == [2, 3, 4, 5]


def test_a_limit_left_out_leaves_a_refutation_standing():
    case = replace(CASE, reading=[item("limit")])
    assert set(faults(audit(case, claim(served={"pump": 1}, losses_mw=0.004), epsilon=0))) == {
        *("shares", "voltage_limits", "power_limits", "optimality")
    }
    tight = replace(one_line(pump(0.196), s_max_mva=0.1), reading=[item("limit"), item("cost")])
    found = faults(audit(tight, epsilon=0))
    assert found == {
        "voltage_limits": "undecided",
        "power_limits": "refuted",
        "optimality": "refuted",
    }


@pytest.mark.parametrize(
    ("effect", "solved", "bound", "infeasible"),
    [
        ("figure", "solved", 1.0, "infeasible"),
        ("limit", "undecided", 1.0, "infeasible"),
        ("cost", "undecided", None, "infeasible"),
        ("freedom", "undecided", None, "undecided"),
    ],
)
def test_a_solvers_result_loses_what_could_be_false(effect, solved, bound, infeasible):
    case = replace(CASE, reading=[item(effect)])
    result = Result(status="solved", guarantee="gap", epsilon=0.1, lower_bound=1.0, notes=("a",))
    if solved == "undecided":
        notes = ("a", not_used(case.reading))
        due = Result(status="undecided", guarantee="none", lower_bound=bound, notes=notes)
    assert qualified_result(case, result) == (due if solved == "undecided" else result)
    assert qualified_result(case, Result(status="infeasible")).status == infeasible


def test_ctrl_c_at_any_point_leaves_a_partial_audit():
    stated, seen = claim(served={"pump": 1}, losses_mw=0.004), set()

    def interrupted_after(calls):
        def tracer(frame, _event, _argument):
            nonlocal calls
            code = frame.f_code
            # An exception in a generator that is being closed would be swallowed.
            if "opf_verify" in code.co_filename and not code.co_flags & 0x20:
                calls -= 1
                if calls == 0:
                    raise KeyboardInterrupt

        before = sys.gettrace()
        sys.settrace(tracer)
        try:
            return audit(CASE, stated)
        except KeyboardInterrupt:  # or it would end the whole test run
            pytest.fail("Ctrl-C escaped the audit")
        finally:
            sys.settrace(before)

    for calls in range(3, 100_000, 29):
        outcome = interrupted_after(calls)
        if not outcome.interrupted:
            break
        assert faults(outcome) == {"interrupted": "undecided"}
        assert outcome.to_document()["interrupted"]
        seen.add(len(outcome.findings))
    assert outcome
    assert {1, 7} <= seen
