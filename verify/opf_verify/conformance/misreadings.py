"""Mistakes that amount to solving another case, each with the function that makes that case."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from opf_verify.case import Case

Misreading = Callable[[Case], Case]

_TINY = 1e-3


def _each(table: str, change: Callable[[Any], dict[str, Any]]) -> Misreading:
    def misread(case: Case) -> Case:
        rows: Any = [replace(row, **change(row)) for row in getattr(case, table)]
        return replace(case, **{table: rows})

    return misread


def _voltage_limits(change: Callable[[float], float]) -> Misreading:
    return _each(
        "buses", lambda b: {"v_min_pu": change(b.v_min_pu), "v_max_pu": change(b.v_max_pu)}
    )


def _without_cost(*terms: str) -> Misreading:
    return _each("sources", lambda each: {"cost": replace(each.cost, **dict.fromkeys(terms, 0.0))})


def _lossless(case: Case) -> Case:
    """Losses vanish as impedances shrink, and voltage limits close in to match."""
    v_source = case.sources[0].v_pu ** 2
    closer = _voltage_limits(lambda limit: math.sqrt(v_source + _TINY * (limit**2 - v_source)))
    return _each("lines", lambda e: {"r_pu": _TINY * e.r_pu, "x_pu": _TINY * e.x_pu})(closer(case))


MISREADINGS: dict[str, Misreading] = {
    "losses are ignored, as in LinDistFlow": _lossless,
    "voltage limits are ignored": _each("buses", lambda _: {"v_min_pu": 0.5, "v_max_pu": 2.0}),
    "upper voltage limits are ignored": _each("buses", lambda _: {"v_max_pu": 2.0}),
    "limits on |V| are applied to |V|²": _voltage_limits(math.sqrt),
    "squared limits are applied to |V|": _voltage_limits(lambda limit: limit * limit),
    "power limits are ignored": _each("lines", lambda _: {"s_max_mva": None}),
    "current limits are ignored": _each("lines", lambda _: {"i_max_pu": None, "i_max_to_pu": None}),
    "limits on |I| are applied to |I|²": _each(
        "lines", lambda line: {"i_max_pu": line.i_max_pu and math.sqrt(line.i_max_pu)}
    ),
    "the supply cost is ignored": _without_cost("linear", "quadratic"),
    "the quadratic supply cost is ignored": _without_cost("quadratic"),
    "the linear supply cost is ignored": _without_cost("linear"),
    "reactive demand is ignored": _each("users", lambda _: {"q_mvar": 0.0}),
    "reactive power has the wrong sign, or a conjugate is missing": _each(
        "users", lambda user: {"q_mvar": -user.q_mvar}
    ),
    "resistance and reactance are swapped": _each(
        "lines", lambda line: {"r_pu": line.x_pu, "x_pu": line.r_pu}
    ),
    "base_mva is ignored: megawatts are taken as per unit": lambda case: replace(
        case, base_mva=1.0
    ),
    "the source's voltage is taken as 1 pu": _each("sources", lambda _: {"v_pu": 1.0}),
    "line charging is ignored": _each("lines", lambda _: {"b_pu": 0.0, "g_pu": 0.0}),
    "shunts are ignored": _each("buses", lambda _: {"shunt_mw": 0.0, "shunt_mvar": 0.0}),
    "shunt_mvar has the wrong sign": _each("buses", lambda bus: {"shunt_mvar": -bus.shunt_mvar}),
    "taps are ignored": _each("lines", lambda _: {"tap": 1.0}),
    "taps are inverted": _each("lines", lambda line: {"tap": 1 / line.tap}),
}
