"""The words that findings, the terminal and the report share."""

from collections.abc import Mapping
from typing import Any

from opf_verify.diagnosis.catalogue import CAUSES
from opf_verify.text import number
from opf_verify.verdict import Finding, Verdict

MOST_PLACES_IN_EVIDENCE = 100

# The statement that each finding judges, in the order in which findings are given.
STATEMENTS = {
    "decisions": "The claim states a plan",
    "users": "Every load and generator is accounted for",
    "shares": "Every decision is allowed",
    "power_flow": "An AC solution exists",
    "voltage_limits": "Voltages are within their limits",
    "power_limits": "Lines are within their power ratings",
    "current_limits": "Lines are within their current ratings",
    "source_limits": "Sources are within their limits",
    "generator_limits": "Generators, storage and flexible loads are within their limits",
    "voltages": "The claimed voltages are right",
    "angles": "The claimed angles are right",
    "flows": "The claimed line flows are right",
    "loadings": "The claimed line loadings are right",
    "exactness": "The claimed currents obey ℓ = |S|²/v",
    "losses": "The claimed losses are right",
    "supply": "The claimed supply is right",
    "served": "The claimed load served is right",
    "generation": "The claimed generation is right",
    "shed": "The claimed load shed is right",
    "objective": "The claimed cost is right",
    "infeasibility": "No feasible plan exists",
    "optimality": "The plan is the cheapest, or nearly",
    "lower_bound": "The claimed lower bound is right",
    "guarantee": "The claimed guarantee is right",
    "figures": "The claimed figures are right",
    "other_statements": "The claim's other statements are right",
    "interrupted": "The rest of the claim is right",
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


def tolerance_words(tolerance: float) -> str:
    return (
        "Each figure stands for any number that rounds to it. Beyond that, a figure or a limit may "
        f"be off by {tolerance:g} of its size, and a figure by a solver's numerical noise."
    )


def percent(fraction: float) -> str:
    return f"{number(float(f'{100 * fraction:.3g}'))}%"
