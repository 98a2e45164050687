"""Mistakes that amount to solving another case, each with the function that makes that case."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from opf_verify.case import Case
from opf_verify.case.elements import CONSTANT_POWER

Misreading = Callable[[Case], Case]

_IMPEDANCE_SCALE = 1e-3


def _each(table: str, change: Callable[[Any], dict[str, Any]]) -> Misreading:
    def misread(case: Case) -> Case:
        rows: Any = [replace(row, **change(row)) for row in getattr(case, table)]
        return case if rows == list(getattr(case, table)) else replace(case, **{table: rows})

    return misread


def _set(table: str, **values: Any) -> Misreading:
    return _each(table, lambda _: values)


def _voltage_limits(change: Callable[[float], float]) -> Misreading:
    return _each(
        "buses", lambda b: {"v_min_pu": change(b.v_min_pu), "v_max_pu": change(b.v_max_pu)}
    )


def _without_cost(**terms: Any) -> Misreading:
    return _each("sources", lambda source: {"cost": replace(source.cost, **terms)})


def _lossless(case: Case) -> Case:
    """Losses vanish as impedances shrink, and voltage limits close in to match."""
    v_source, scale = case.sources[0].v_pu ** 2, _IMPEDANCE_SCALE
    closer = _voltage_limits(lambda limit: math.sqrt(v_source + scale * (limit**2 - v_source)))
    return _each("lines", lambda e: {"r_pu": scale * e.r_pu, "x_pu": scale * e.x_pu})(closer(case))


_without_line_charging = _set("lines", b_pu=0.0, g_pu=0.0)
_without_shunts = _set("buses", shunt_mw=0.0, shunt_mvar=0.0)

# By key of the catalogue. The power flow of each of these cases gives the mistaken figures.
OF_THE_NETWORK: dict[str, Misreading] = {
    "charging_left_out": lambda case: _without_shunts(_without_line_charging(case)),
    "shunt_sign": _each("buses", lambda bus: {"shunt_mvar": -bus.shunt_mvar}),
    "taps_left_out": _set("lines", tap=1.0, shift_deg=0.0),
    "taps_inverted": _each("lines", lambda line: {"tap": 1 / line.tap}),
    "q_sign": _each("users", lambda user: {"q_mvar": -user.q_mvar}),
    "r_and_x_swapped": _each("lines", lambda line: {"r_pu": line.x_pu, "x_pu": line.r_pu}),
    "mw_for_pu": lambda case: replace(case, base_mva=1.0),
    "source_at_1_pu": _set("sources", v_pu=1.0),
    "zip_left_out": _set("users", zip_p=CONSTANT_POWER, zip_q=CONSTANT_POWER),
}

# The optimum of each of these cases gives the mistaken decisions.
MISREADINGS: dict[str, Misreading] = {
    "losses_left_out": _lossless,
    "voltage_limits_left_out": _set("buses", v_min_pu=0.5, v_max_pu=2.0),
    "v_max_left_out": _set("buses", v_max_pu=2.0),
    "v_limits_on_square": _voltage_limits(math.sqrt),
    "v_limits_squared": _voltage_limits(lambda limit: limit * limit),
    "power_limits_left_out": _set("lines", s_max_mva=None),
    "current_limits_left_out": _set("lines", i_max_pu=None, i_max_to_pu=None),
    "i_limits_on_square": _each(
        "lines", lambda line: {"i_max_pu": line.i_max_pu and math.sqrt(line.i_max_pu)}
    ),
    "source_limits_left_out": _set(
        "sources", p_min_mw=None, p_max_mw=None, q_min_mvar=None, q_max_mvar=None
    ),
    "supply_cost_left_out": _without_cost(linear=0.0, quadratic=0.0, points=()),
    "quadratic_cost_left_out": _without_cost(quadratic=0.0),
    "linear_cost_left_out": _without_cost(linear=0.0),
    "q_left_out": _set("users", q_mvar=0.0),
    "line_charging_left_out": _without_line_charging,
    "shunts_left_out": _without_shunts,
    **OF_THE_NETWORK,
}
