"""The results in a solved MATPOWER case, as a claim."""

from opf_verify.case import Case
from opf_verify.case.validation import MAX_MAGNITUDE
from opf_verify.errors import InputError
from opf_verify.formats.matpower.case import (
    branch_lines,
    bus_rows,
    is_dispatchable_load,
    running_generators,
)
from opf_verify.formats.matpower.columns import BUS_TYPES, COLUMNS
from opf_verify.formats.matpower.expressions import Matrix
from opf_verify.formats.matpower.mpc import Mpc, Row
from opf_verify.formats.solved import Taken, check_energised, decisions, printed_sum
from opf_verify.result import Figure, Result

_FLOWS = {"p_from_mw": "PF", "q_from_mvar": "QF", "p_to_mw": "PT", "q_to_mvar": "QT"}


def claim_from_mpc(mpc: Mpc, case: Case) -> Result:
    _check_solved(mpc)
    buses = bus_rows(mpc)
    check_energised(case, {b for b, row in buses.items() if row["BUS_TYPE"] != BUS_TYPES["NONE"]})
    taken = {
        f"load{bus}": Taken(row["PD"], row["QD"])
        for bus, row in buses.items()
        if bus in case.bus_index
    }
    supplies = []
    for gen, bus, user_id in running_generators(mpc, buses):
        if buses[bus]["BUS_TYPE"] == BUS_TYPES["REF"] and not is_dispatchable_load(gen):
            supplies.append(_figure(mpc, gen, "PG"))
        elif bus in case.bus_index:
            taken[user_id] = Taken(-gen["PG"], -gen["QG"])
    labels = {line.label for line in case.lines}
    lines = {
        line.label: {key: _figure(mpc, row, column) for key, column in _FLOWS.items()}
        for row, line in branch_lines(mpc)
        if line.label in labels or row["PF"] or row["QF"]
    }
    served, served_q_mvar = decisions(case, taken)
    live = {bus: row for bus, row in buses.items() if bus in case.bus_index}
    ends = (flow[key] for flow in lines.values() for key in ("p_from_mw", "p_to_mw"))
    return Result(
        status="solved",
        method="MATPOWER",
        served=served,
        served_q_mvar=served_q_mvar,
        v_pu={bus: _figure(mpc, row, "VM") for bus, row in live.items()},
        angle_deg={bus: _figure(mpc, row, "VA") for bus, row in live.items()},
        lines=lines,
        supply_mw=printed_sum(supplies),
        losses_mw=printed_sum(ends),
    )


def _check_solved(mpc: Mpc) -> None:
    success = mpc.fields.get("success")
    if isinstance(success, Matrix) and not success.numbers.all():
        raise InputError("is 0, so its solver failed and it claims nothing", field="mpc.success")
    has_columns = all(row.has("QT") for row in mpc.branches)
    if not (has_columns and (success or any(row["PF"] or row["QF"] for row in mpc.branches))):
        raise InputError(
            "has no flows (columns 14 to 17), so this is not a solved case; save the result of "
            "runpf or runopf",
            field="mpc.branch",
        )


def _figure(mpc: Mpc, row: Row, column: str) -> float:
    """A cell, with the resolution at which it is printed unless it was computed."""
    value, printed = row[column], mpc.matrix(row.table).printed
    if printed and (text := printed[row.number - 1]):
        figure = Figure.parse(text.split()[COLUMNS[row.table][column] - 1])
        if figure == value and figure.resolution <= MAX_MAGNITUDE:
            return figure
    return value
