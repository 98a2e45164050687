"""What a claim's table may only repeat: the demands of its case, and the sums of its rows."""

import re
from typing import Any

from opf_verify.errors import shown
from opf_verify.formats.tables.book.roles import DECISIONS, FLOWS, claim_roles
from opf_verify.formats.tables.book.row import Row
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.book.unread import Unread
from opf_verify.formats.tables.case.demands import is_sum
from opf_verify.formats.tables.claim.roster import Roster
from opf_verify.formats.tables.meaning.units import Bases
from opf_verify.formats.tables.meaning.wording import SHED
from opf_verify.result import Figure
from opf_verify.tolerances.tables import WRITTEN_CASE

_OF_DEMAND = re.compile(r"(?i)demand|\bpd\b|rated|peak")
_TOTALS = {"shed_p": "shed_mw", "loss_mw": "losses_mw", "loss_mvar": "losses_mvar"}
_TOTALS |= {"served_p": "served_mw", "served_q": "served_mvar"}


def compare_demands(table: Table, roster: Roster, bases: Bases) -> None:
    """A column that has the case's demands counts as read. One with other powers does not."""
    for key in filter(table.has, ("p", "q", "s")):
        columns = table.columns[key]
        measure = columns[0].heading.unit.measure if columns[0].heading else ""
        agrees = all(each.is_clear for each in columns) and not (measure and bases.mva is None)
        agrees = agrees and all(_is_asked(row, key, roster, bases) for row in table)
        for column in columns:
            column.used = agrees


def read_powers_as_decisions(table: Table, roster: Roster, bases: Bases) -> None:
    """A plain P is what is shed in a list of shed loads, and what is served in one of all."""
    title, column = table.block.caption or table.sheet.title, table.columns.get("p", [None])[0]
    if not (column and column.is_clear) or _OF_DEMAND.search(column.name):
        return
    if "shed" in claim_roles(table):
        table.take_as("shed_p", "p")
    elif not SHED.search(title) and _serves_every_load(table, roster, bases):
        table.take_as("served_p", "p")
        table.take_as("served_q", "q")


def _serves_every_load(table: Table, roster: Roster, bases: Bases) -> bool:
    """A power at a bus may be a flow, or net of generation, unless it fits the loads there."""
    left = {name for name, user in roster.users.items() if user.p_mw > 0 and user.kind != "fixed"}
    for row in table:
        user, power = roster.named_in(row), row.figure("p", bases) or Figure(0.0)
        there = [user] if user else roster.beside(row)
        asked = sum(each.p_mw for each in there) + power.resolution / 2
        if user is None and (power > asked or any(each.p_mw < 0 for each in there)):
            return False
        if power < 0 <= asked:
            return False
        left -= {each.id for each in there}
    return not left


def _is_asked(row: Row, key: str, roster: Roster, bases: Bases) -> bool:
    if (figure := row.figure(key, bases)) is None:
        return True
    user, there = roster.named_in(row), roster.beside(row)
    room = figure.resolution / 2 + WRITTEN_CASE * abs(figure)
    for group in [[user]] if user else [there, [each for each in there if each.p_mw > 0]]:
        power = complex(sum(complex(each.p_mw, each.q_mvar) for each in group))
        if abs(abs({"p": power.real, "q": power.imag, "s": power}[key]) - abs(figure)) <= room:
            return True
    return False


def read_totals(table: Table, bases: Bases, found: dict[str, Any], unread: Unread) -> None:
    """A total that is not just the sum of its rows is a statement, and goes into `found`."""
    place = table.sheet.short_place
    for total in table.totals:
        for key in filter(total.filled, (*DECISIONS, *FLOWS, "served_q", "v")):
            if key in _TOTALS and is_sum(table, total, key, bases, exactly=True):
                table.reader.note.harmless("Totals that are the sums of their rows stand in", place)
            elif key in _TOTALS and len(table.totals) == 1 and _TOTALS[key] not in found:
                found[_TOTALS[key]] = total.figure(key, bases)
            else:
                where = f"{place}, row {total.number}"
                what = f"The total {shown(str(total.raw(key)))} in {where} is not judged"
                unread.unused(what, "totals", where)
