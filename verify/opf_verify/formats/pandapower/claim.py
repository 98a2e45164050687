"""The results in a solved pandapower network, as a claim."""

import math
from collections.abc import Mapping

from opf_verify.case import Case
from opf_verify.errors import InputError
from opf_verify.formats.pandapower.case import USER_TABLES
from opf_verify.formats.pandapower.net import Net, Row
from opf_verify.formats.solved import Taken, check_energised, decisions
from opf_verify.result import Result

_SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def claim_from_net(net: Net, case: Case) -> Result:
    converged = net.settings.flag("converged", False) or net.settings.flag("OPF_converged", False)
    voltages = {i: row for i, row in net.table("res_bus").items() if row.optional("vm_pu")}
    if not (converged and voltages):
        raise InputError("holds no converged AC results; call runpp or runopp before saving it")
    check_energised(case, voltages)
    served, served_q_mvar = decisions(case, _taken(net, voltages))
    v_pu = {index: row.number("vm_pu") for index, row in voltages.items()}
    angles = {index: row.number("va_degree") for index, row in voltages.items()}
    unshifted = _shifts_left_out(case, angles)
    lines = _flows(net, case)
    sources = [*net.table("res_ext_grid").values(), *net.table("res_gen").values()]
    return Result(
        status="solved",
        method="pandapower",
        served=served,
        served_q_mvar=served_q_mvar,
        v_pu=v_pu,
        angle_deg=None if unshifted else angles,
        lines=lines,
        supply_mw=math.fsum(row.number("p_mw", 0) for row in sources),
        losses_mw=_losses(case, lines),
        notes=["Angles are left out: the run ignored phase shifts"] if unshifted else (),
    )


def _taken(net: Net, energised: Mapping[str, Row]) -> dict[str, Taken]:
    taken = {}
    for table in USER_TABLES:
        results = net.table(f"res_{table}")
        for index, row in net.table(table).items():
            if index not in results:
                raise row.error("has no result; solve the network again")
            p_mw, q_mvar = results[index].number("p_mw", 0), results[index].number("q_mvar", 0)
            if table == "ward" and row.in_service:  # its result includes its shunt
                p_mw, q_mvar = row.number("ps_mw"), row.number("qs_mvar")
            if row.reference("bus") in energised:
                sign = -1 if table == "sgen" else 1
                taken[row.id] = Taken(sign * p_mw, sign * q_mvar)
    return taken


def _flows(net: Net, case: Case) -> dict[str, dict[str, float]]:
    lines, flows = {line.label: line for line in case.lines}, {}
    for table, sides in _SIDES.items():
        for index, row in net.table(f"res_{table}").items():
            if (line := lines.get(f"{table}{index}")) is None:
                continue
            flow = flows[line.label] = dict[str, float]()
            for end, side, bus in zip(
                ("from", "to"), sides, (line.from_bus, line.to_bus), strict=True
            ):
                flow[f"p_{end}_mw"] = row.number(f"p_{side}_mw", 0)
                flow[f"q_{end}_mvar"] = row.number(f"q_{side}_mvar", 0)
                current_ka = row.optional(f"i_{side}_ka")
                base_kv = case.buses[case.bus_index[bus]].base_kv
                if base_kv and current_ka is not None:
                    flow[f"i_{end}_pu"] = current_ka * math.sqrt(3) * base_kv / case.base_mva
    return flows


def _losses(case: Case, flows: Mapping[str, Mapping[str, float]]) -> float | None:
    """None where a switch has a resistance: the tables of branches leave its loss out."""
    if any(line.r_pu and line.label not in flows for line in case.lines):
        return None
    return math.fsum(flow["p_from_mw"] + flow["p_to_mw"] for flow in flows.values())


def _shifts_left_out(case: Case, angles: Mapping[str, float]) -> bool:
    """Whether the angles are those of a run with calculate_voltage_angles=False."""
    nearer_zero = []
    for line in case.lines:
        if abs(math.remainder(line.shift_deg, 360)) >= 30:  # a vector group, not a phase shifter
            across = angles.get(line.from_bus, 0) - angles.get(line.to_bus, 0)
            off = abs(math.remainder(across - line.shift_deg, 360))
            nearer_zero.append(abs(math.remainder(across, 360)) < off)
    return bool(nearer_zero) and all(nearer_zero)
