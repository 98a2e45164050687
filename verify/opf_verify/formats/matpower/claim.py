"""The results in a solved MATPOWER case, as a claim."""

import math
from decimal import Decimal

from opf_verify.case import Case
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
from opf_verify.formats.solved import Taken, decisions, printed_sum, resolution_of
from opf_verify.result import Figure, Result

_FLOWS = {"p_from_mw": "PF", "q_from_mvar": "QF", "p_to_mw": "PT", "q_to_mvar": "QT"}
# savecase drops trailing zeros, so a column of round numbers says little about its precision.
_FEWEST_DIGITS = 4


def claim_from_mpc(mpc: Mpc, case: Case) -> Result:
    _check_solved(mpc)
    figures, buses = _Figures(mpc), bus_rows(mpc)
    taken = {
        f"load{bus}": Taken(figures.of(row, "PD"), figures.of(row, "QD"))
        for bus, row in buses.items()
        if bus in case.bus_index
    }
    supplies = []
    for gen, bus, user_id in running_generators(mpc, buses):
        if buses[bus]["BUS_TYPE"] == BUS_TYPES["REF"] and not is_dispatchable_load(gen):
            supplies.append(figures.of(gen, "PG"))
        elif bus in case.bus_index:
            taken[user_id] = Taken(figures.of(gen, "PG", -1), figures.of(gen, "QG", -1))
    labels = {line.label for line in case.lines}
    lines = {
        line.label: {key: figures.of(row, column) for key, column in _FLOWS.items()}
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
        v_pu={bus: figures.of(row, "VM") for bus, row in live.items()},
        angle_deg={bus: figures.of(row, "VA") for bus, row in live.items()},
        lines=lines,
        supply_mw=printed_sum(supplies),
        losses_mw=printed_sum(ends),
    )


def _check_solved(mpc: Mpc) -> None:
    success = mpc.fields.get("success")
    if isinstance(success, Matrix) and not success.numbers.all():
        raise InputError("is 0, so its solver failed and it claims nothing", field="mpc.success")
    if not any(row.has("QT") and (row["PF"] or row["QF"]) for row in mpc.branches) and (
        success is None or not all(row.has("QT") for row in mpc.branches)
    ):
        raise InputError(
            "has no flows (columns 14 to 17), so this is not a solved case; save the result of "
            "runpf or runopf",
            field="mpc.branch",
        )


class _Figures:
    """Cells with the resolution at which their column was printed."""

    def __init__(self, mpc: Mpc) -> None:
        self._mpc = mpc
        self._precisions: dict[tuple[str, str], tuple[float, int] | None] = {}

    def of(self, row: Row, column: str, sign: int = 1) -> float:
        value, key = row[column], (row.table, column)
        if key not in self._precisions:
            self._precisions[key] = self._precision(*key)
        if (precision := self._precisions[key]) is None:
            return sign * value
        finest, digits = precision
        by_digits = 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1) if value else 0.0
        return Figure(sign * value, max(finest, by_digits))

    def _precision(self, table: str, column: str) -> tuple[float, int] | None:
        """The finest decimal place and the most digits in a column, unless it was computed."""
        matrix, index = self._mpc.matrix(table), COLUMNS[table][column] - 1
        texts = [
            text
            for row, value in zip(matrix.printed, matrix.numbers[:, index], strict=False)
            if row and len(text := row.split()[index]) < 40 and float(text) == value
        ]
        if not texts:
            return None
        finest = min(resolution_of(Figure.parse(text)) for text in texts)
        digits = max(
            len(Decimal(text.lower().partition("e")[0]).as_tuple().digits) for text in texts
        )
        return min(finest, 10.0**-_FEWEST_DIGITS), max(digits, _FEWEST_DIGITS)
