"""pandapower's power flow and its interior-point OPF, at their default settings."""

import math
from typing import Any

from opf_verify.case import Case
from opf_verify.conformance.adapters.common import (
    BASE_KV,
    NO_PLAN,
    Claim,
    figures,
    require_features,
    shed_cost_polynomial,
)
from opf_verify.conformance.protocol.matpower_text import ample_supply_mva
from opf_verify.errors import UnsupportedError, require

_NETWORK_FEATURES = ("charging", "shunts", "parallel", "sources")


def pandapower_runpp(case: Case) -> Claim:
    """`runpp` on a case of fixed users."""
    require_features(case, "runpp", *_NETWORK_FEATURES)
    pandapower = require("pandapower", extra="pandapower")
    net = _network(pandapower, case)
    pandapower.runpp(net, numba=False)
    return _figures(case, net)


def pandapower_runopp(case: Case, **options: Any) -> Claim:
    """`runopp`, whose controllable loads are `box` users, and whose line limits are currents."""
    require_features(case, "runopp", "box", *_NETWORK_FEATURES)
    if any(line.s_max_mva is not None for line in case.lines):
        raise UnsupportedError("the adapter for runopp does not take 'power-limits'")
    pandapower = require("pandapower", extra="pandapower")
    net = _network(pandapower, case)
    for index, source in enumerate(case.sources):
        terms = source.cost.constant, source.cost.linear, source.cost.quadratic
        _add_cost(pandapower, net, index, "ext_grid", terms)
    boxes = {index: user for index, user in enumerate(case.users) if user.kind == "box"}
    for index, user in boxes.items():
        # pandapower negates a load's constant term, so that is added below instead.
        _add_cost(pandapower, net, index, "load", (0.0, *shed_cost_polynomial(user)[1:]))
    try:
        pandapower.runopp(net, numba=False, **options)
    except pandapower.OPFNotConverged:
        return NO_PLAN
    return _figures(case, net) | {
        "served": {user.id: net.res_load.p_mw[k] / user.p_mw for k, user in boxes.items()},
        "served_q_mvar": {user.id: net.res_load.q_mvar[k] for k, user in boxes.items()},
        "objective": net.res_cost + sum(user.shed_cost for user in boxes.values()),
    }


def _add_cost(pandapower: Any, net: Any, index: int, table: str, terms: tuple[float, ...]) -> None:
    pandapower.create_poly_cost(
        net, index, table, cp0_eur=terms[0], cp1_eur_per_mw=terms[1], cp2_eur_per_mw2=terms[2]
    )


def _network(pandapower: Any, case: Case) -> Any:
    net = pandapower.create_empty_network(sn_mva=case.base_mva)
    ohms, kiloamps = BASE_KV**2 / case.base_mva, case.base_mva / BASE_KV / math.sqrt(3)
    at, big = case.bus_index, ample_supply_mva(case)
    for bus in case.buses:
        index = pandapower.create_bus(net, BASE_KV, min_vm_pu=bus.v_min_pu, max_vm_pu=bus.v_max_pu)
        if bus.shunt_mw or bus.shunt_mvar:
            pandapower.create_shunt(net, index, q_mvar=-bus.shunt_mvar, p_mw=bus.shunt_mw)
    for source in case.sources:
        limits = {"min_p_mw": -big, "max_p_mw": big, "min_q_mvar": -big, "max_q_mvar": big}
        pandapower.create_ext_grid(net, at[source.bus], vm_pu=source.v_pu, **limits)
    for line in case.lines:
        pandapower.create_line_from_parameters(
            net,
            at[line.from_bus],
            at[line.to_bus],
            length_km=1.0,
            r_ohm_per_km=line.r_pu * ohms,
            x_ohm_per_km=line.x_pu * ohms,
            c_nf_per_km=line.b_pu / ohms / (2 * math.pi * net.f_hz) * 1e9,
            g_us_per_km=line.g_pu / ohms * 1e6,
            max_i_ka=(line.i_max_pu or 1.0) * kiloamps,
            max_loading_percent=100.0 if line.i_max_pu else 0.0,  # 0 is no limit
        )
    for user in case.users:
        pandapower.create_load(
            net,
            at[user.bus],
            user.p_mw,
            user.q_mvar,
            controllable=user.kind == "box",
            min_p_mw=user.p_min_mw,
            max_p_mw=user.p_mw,
            min_q_mvar=user.lowest_q_mvar,
            max_q_mvar=user.q_mvar,
        )
    return net


def _figures(case: Case, net: Any) -> Claim:
    terminals = net.res_line[["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]].to_numpy()
    return figures(case, net.res_bus.vm_pu, net.res_bus.va_degree, terminals)
