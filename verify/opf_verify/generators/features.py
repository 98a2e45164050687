"""The parts of the model that a solver may or may not promise to handle."""

import cmath
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from opf_verify.errors import InputError, shown, suggestion

if TYPE_CHECKING:
    from opf_verify.case import Case, User

DEFAULT_FEATURES = {
    "discrete": "on/off users",
    "shed-costs": "any shedding costs; without it, 1 per MW",
    "shared-buses": "several users at one bus",
    "linear-cost": "a source's linear cost",
    "quadratic-cost": "a source's quadratic cost",
    "power-limits": "s_max_mva",
    "current-limits": "i_max_pu",
}
EXTRA_FEATURES = {
    "continuous": "continuous users",
    "box": "box users",
    "fixed": "fixed users and minimum served fractions, and so infeasible cases",
    "levels": "users with levels",
    "constant-cost": "a source's constant cost",
    "zero-impedance": "lines with no resistance, no reactance or neither",
    "any-angle": "demands that lead far enough to raise voltages",
    "any-voltage": "a source's voltage outside the limits of its buses",
    "generation": "fixed users with negative p_mw",
    "charging": "b_pu and g_pu",
    "shunts": "shunt_mw and shunt_mvar",
    "taps": "tap and i_max_to_pu",
    "shifts": "shift_deg and a source's angle_deg",
    "parallel": "parallel lines",
    "sources": "several sources",
}
OPF_FEATURES = {
    "source-limits": "limits on a source's P and Q",
    "source-voltage": "a source's voltage as a decision within a band",
    "dispatchable": "generators and storage with P and Q ranges and costs",
    "pv-buses": "generators that hold their voltage, with reactive limits",
    "zip-loads": "voltage-dependent loads",
    "piecewise-cost": "a source's piecewise linear cost",
    "reactive-cost": "a cost on a source's reactive power",
    "negative-cost": "a negative price of supply, and so negative objectives",
}
FEATURES = DEFAULT_FEATURES | EXTRA_FEATURES | OPF_FEATURES
# The extras within the paper's model and its assumptions.
_PAPER = ("continuous", "box", "fixed", "constant-cost", "zero-impedance")
# A group never grows, so that a solver which passes it keeps passing it.
_GROUPS = {"all": tuple(EXTRA_FEATURES), "opf": tuple(OPF_FEATURES), "paper": _PAPER}

USER_KINDS = ("discrete", "continuous", "box", "fixed", "levels")

Features = frozenset[str]


def feature_names(names: str | Iterable[str], field: str = "features") -> Features:
    """The features in a list, or in a text with commas. A group stands for its members."""
    texts = [names] if isinstance(names, str) else names
    words = [word for text in texts for word in str(text).replace(",", " ").split()]
    for word in words:
        if word not in FEATURES and word not in _GROUPS:
            hint = suggestion(word, [*FEATURES, *_GROUPS])
            raise InputError(f"{shown(word)} is not a feature; {hint}", field=field)
    return frozenset(name for word in words for name in _GROUPS.get(word, [word]))


def chosen_features(features: str | Iterable[str], without: str | Iterable[str]) -> Features:
    """The defaults and `features`, less `without`."""
    chosen = feature_names(features).union(DEFAULT_FEATURES) - feature_names(without, "without")
    if chosen.isdisjoint(USER_KINDS):
        raise InputError(
            f"leaves no kind of user; add one of {', '.join(USER_KINDS)} to the features",
            field="without",
        )
    return chosen


def features_of(case: "Case") -> Features:
    """What a solver must handle to be asked this case."""
    from opf_verify.case.features import extended_features

    lines, sources, extended = case.lines, case.sources, extended_features(case)
    users = [user for user in case.users if user.kind != "dispatchable"]
    demands = [demand for user in users for demand in extreme_demands(user)]
    fed = [case.buses[branch.child] for branch in case.grid.branches]
    used = {
        "shed-costs": any(
            user.kind not in ("fixed", "levels")
            and (user.shed_cost != user.p_mw or user.cost_exponent != 1)
            for user in users
        ),
        "shared-buses": len({user.bus for user in case.users}) < len(case.users),
        "constant-cost": any(source.cost.constant for source in sources),
        "linear-cost": any(source.cost.linear > 0 for source in sources),
        "quadratic-cost": any(source.cost.quadratic for source in sources),
        "power-limits": any(line.s_max_mva is not None for line in lines),
        "current-limits": any(line.current_limits != (None, None) for line in lines),
        "fixed": any(user.min_share for user in users),
        "zero-impedance": any(not (line.r_pu and line.x_pu) for line in lines),
        "any-angle": _breaks_angles([complex(e.r_pu, e.x_pu) for e in lines], demands),
        "any-voltage": any(
            not bus.v_min_pu < source.v_pu < bus.v_max_pu for bus in fed for source in sources
        ),
        "generation": any(demand.real < 0 for demand in demands),
        "charging": any(line.b_pu or line.g_pu for line in lines),
        "shunts": any(bus.shunt_mw or bus.shunt_mvar for bus in case.buses),
        "taps": any(line.tap != 1 or line.i_max_to_pu is not None for line in lines),
        "shifts": any(e.shift_deg for e in lines) or any(each.angle_deg for each in sources),
        "parallel": len(lines) > len(case.grid.branches),
        "sources": len(sources) > 1,
        "source-limits": "source_limits" in extended,
        "source-voltage": "source_voltage" in extended,
        "dispatchable": any(
            user.kind == "dispatchable"
            and (user.v_set_pu is None or user.p_min_mw != user.p_max_mw)
            for user in case.users
        ),
        "pv-buses": "pv_bus" in extended,
        "zip-loads": "zip_load" in extended,
        "piecewise-cost": "piecewise_cost" in extended,
        "reactive-cost": "reactive_cost" in extended,
        "negative-cost": "negative_cost" in extended,
    }
    kinds = {user.kind for user in users if user.kind != "fixed" or user.p_mw >= 0}
    return frozenset(name for name, present in used.items() if present) | kinds


def extreme_demands(user: "User") -> list[complex]:
    if user.kind == "box":
        reactive = (user.lowest_q_mvar, user.q_mvar)
        return [complex(p, q) for p in (user.p_min_mw or 0.0, user.p_mw) for q in reactive]
    if user.kind == "dispatchable":
        return [complex(p, q) for p in user.p_range_mw for q in user.q_range_mvar]
    levels = [complex(each.p_mw, each.q_mvar) for each in user.levels]
    return levels or [complex(user.p_mw, user.q_mvar)]


def _breaks_angles(impedances: list[complex], demands: list[complex]) -> bool:
    """Whether A1 fails, or A3 or A4 among the consumers."""
    loads = [cmath.phase(demand) for demand in demands if demand and demand.real >= 0]
    angles = [*loads, *(cmath.phase(z) for z in impedances if z)]
    apart = any(abs(load - angle) > math.pi / 2 for load in loads for angle in angles)
    return apart or any(min(z.real, z.imag) < 0 for z in impedances)
