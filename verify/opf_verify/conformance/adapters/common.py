"""What the adapters share."""

from collections.abc import Iterable, Sequence
from typing import Any

from opf_verify.case import Case, User
from opf_verify.errors import UnsupportedError, listed
from opf_verify.generators.features import DEFAULT_FEATURES, features_of

Claim = dict[str, Any]

BASE_KV = 10.0
NO_PLAN: Claim = {"status": "undecided"}  # a local method that fails proves nothing

_TERMINAL_KEYS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
_ANY_ADAPTER = {*DEFAULT_FEATURES, "fixed", "any-angle", "any-voltage", "generation"} - {"discrete"}


def require_features(case: Case, tool: str, *taken: str) -> None:
    """Refuse a case of which the adapter would drop a part."""
    if others := features_of(case) - _ANY_ADAPTER - {"constant-cost", *taken}:
        raise UnsupportedError(f"the adapter for {tool} does not take {listed(sorted(others))}")


def shed_cost_polynomial(user: User) -> tuple[float, float, float]:
    """(c0, c1, c2) of the shedding cost as a polynomial in the MW served."""
    cost, full = user.shed_cost, user.p_mw
    if user.cost_exponent == 1:
        return cost, -cost / full, 0.0
    return cost, -2 * cost / full, cost / full**2


def figures(
    case: Case,
    v_pu: Iterable[float],
    angle_deg: Iterable[float],
    terminals: Iterable[Sequence[float]],
) -> Claim:
    """A power flow's figures, from columns in the order of the case's buses and lines."""
    lines = {
        line.label: dict(zip(_TERMINAL_KEYS, map(float, row), strict=True))
        for line, row in zip(case.lines, terminals, strict=True)
    }
    return {
        "v_pu": dict(zip(case.bus_index, map(float, v_pu), strict=True)),
        "angle_deg": dict(zip(case.bus_index, map(float, angle_deg), strict=True)),
        "lines": lines,
        "losses_mw": sum(each["p_from_mw"] + each["p_to_mw"] for each in lines.values()),
    }
