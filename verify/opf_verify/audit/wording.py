"""The words that findings, the terminal and the report share."""

from collections.abc import Mapping
from typing import Any

from opf_verify.verdict import Finding, Verdict

MOST_PLACES_IN_EVIDENCE = 100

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
