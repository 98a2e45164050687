"""The words that findings, the terminal and the report share."""

import decimal
import re
from collections.abc import Mapping
from typing import Any

from opf_verify.verdict import Finding, Verdict

MOST_PLACES_IN_EVIDENCE = 100

# Control characters, those that reorder the text around them, and those that UTF-8 cannot hold.
_NOT_PRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# The statement that each finding judges.
STATEMENTS = {
    "users": "Every user is accounted for",
    "shares": "Every decision is allowed",
    "power_flow": "An AC solution exists",
    "voltage_limits": "Voltages are within their limits",
    "power_limits": "Lines are within their power ratings",
    "current_limits": "Lines are within their current ratings",
    "voltages": "The claimed voltages are right",
    "angles": "The claimed angles are right",
    "flows": "The claimed line flows are right",
    "exactness": "The claimed currents obey ℓ = |S|²/v",
    "losses": "The claimed losses are right",
    "supply": "The claimed supply is right",
    "shed": "The claimed load shed is right",
    "objective": "The claimed cost is right",
    "infeasibility": "No feasible plan exists",
    "optimality": "The plan is the cheapest, or nearly",
    "lower_bound": "The claimed lower bound is right",
    "guarantee": "The claimed guarantee is right",
    "decisions": "The claim states a plan",
    "figures": "The claimed figures are right",
}

CAUSES = {
    "kw_for_mw": "kW for MW",
    "mw_for_kw": "MW for kW",
    "pu_for_mw": "per unit for MW",
    "kv_for_pu": "kV for per unit",
    "percent": "percent for a fraction",
    "radians": "radians for degrees",
    "sign": "the sign reversed",
    "squared": "a square for a magnitude (|V|² for |V|, or |I|² for |I|)",
    "not_squared": "a magnitude for its square (|V| for |V|², or |I| for ℓ)",
    "flat": "the voltage drop left out",
    "losses_left_out": "losses left out",
    "q_left_out": "P served without its Q",
    "full_load": "figures of the feeder at full load, before any shedding",
    "charging_left_out": "line charging and shunts left out",
    "taps_left_out": "transformer taps and phase shifts left out",
    "supply_cost_left_out": "the cost of supply left out",
    "shed_cost_left_out": "the cost of shedding left out",
    "inexact_relaxation": "an inexact relaxation passed off as physics",
    "on_off_relaxed": "on/off users treated as continuous",
}


def finding(
    name: str,
    verdict: Verdict,
    summary: str,
    evidence: Mapping[str, Any] | None = None,
    cause: str | None = None,
) -> Finding:
    """A computed finding. `cause` is a key of CAUSES."""
    evidence = dict(evidence or {})
    if cause:
        evidence |= {"likely_cause": CAUSES[cause], "likely_cause_key": cause}
        summary = f"{summary} Likely cause: {CAUSES[cause]}."
    return Finding(name, verdict, summary, evidence)


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def rounded_down(bound: float) -> str:
    """A lower bound, still true as printed."""
    context = decimal.Context(6, decimal.ROUND_FLOOR)
    return number(float(context.create_decimal(repr(float(bound)))))


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with as many digits as it takes to tell them apart."""
    for digits in (6, 9, 12):
        texts = f"{first + 0.0:.{digits}g}", f"{second + 0.0:.{digits}g}"
        if texts[0] != texts[1]:
            return texts
    return number(first), number(second)


def printable(text: str) -> str:
    return _NOT_PRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
