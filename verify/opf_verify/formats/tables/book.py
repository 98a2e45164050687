"""Sort sheets into the tables of a case and those of a claim; one workbook may hold both."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from opf_verify.errors import InputError
from opf_verify.formats.draft import Notes
from opf_verify.formats.options import DecimalMark
from opf_verify.formats.tables.headers import CASE_FIELDS, CLAIM_FIELDS, Field
from opf_verify.formats.tables.numbers import possible_marks
from opf_verify.formats.tables.settings import CASE_SETTINGS, CLAIM_SETTINGS, Settings
from opf_verify.formats.tables.sheets import HEADER_ROWS, Sheet
from opf_verify.formats.tables.table import Table

DECISIONS = ("served", "shed", "served_p", "shed_p")
_ABOUT_LINES = re.compile("line|branch|from|flow", re.IGNORECASE)
_SET_ASIDE = re.compile(r"[#_].*|notes?|readme|about|cover|info", re.IGNORECASE)


def case_roles(table: Table) -> list[str]:
    if table.has("from") and table.has("to") and table.has("r", "x"):
        return ["lines"]
    if table.has("source"):
        return ["sources"]
    if not table.has("bus"):
        return []
    users = table.has("p", "s", "generation")
    buses = table.has("v_min", "v_max", "base_kv", "shunt_p", "shunt_q")
    return ["users"] * users + ["buses"] * buses


def claim_roles(table: Table) -> list[str]:
    flows = table.has("p_from_mw", "p_to_mw", "i_from_pu", "i_to_pu", "current_squared_pu")
    if table.has("from") and table.has("to"):
        return ["flows"] * flows
    decisions = table.has("id", "name", "bus") and table.has(*DECISIONS)
    voltages = table.has("bus") and table.has("v", "angle")
    of_lines = table.has("id") and any(map(_ABOUT_LINES.search, table.header))
    lines = flows and of_lines and not (decisions or table.has("bus"))
    return ["decisions"] * decisions + ["voltages"] * voltages + ["flows"] * lines


Side = tuple[tuple[Field, ...], tuple[Field, ...], Callable[[Table], list[str]]]
_CASE: Side = (CASE_FIELDS, CASE_SETTINGS, case_roles)
_CLAIM: Side = (CLAIM_FIELDS, CLAIM_SETTINGS, claim_roles)
_EXPECTED = {
    True: "lines need columns such as From, To, R (ohm), X (ohm); users Bus, P (kW), Q (kvar)",
    False: "a claim needs columns such as User, Served; or Bus, V (pu); or Line, P from (kW)",
}


def title(sheet: Sheet) -> str:
    return sheet.tab or Path(sheet.file).stem


class Book:
    """The tables of one side, case or claim, by role, and the settings around them."""

    def __init__(
        self, sheets: list[Sheet], mark: DecimalMark | None, note: Notes, *, of_case: bool
    ) -> None:
        (self._fields, setting_fields, self._roles), self._other = (
            (_CASE, _CLAIM) if of_case else (_CLAIM, _CASE)
        )
        self._mark, self._note, self._of_case = mark, note, of_case
        self._several, self._passed_over = len(sheets) > 1, list[Sheet]()
        self.settings = Settings(setting_fields, {}, {})
        self.tables: dict[str, list[Table]] = {}
        for sheet in sheets:
            if self._several and _SET_ASIDE.fullmatch(title(sheet)):
                note("Sheets that are not read", title(sheet))
            elif sheet.rows:
                self._sort(sheet)
        if of_case and self._passed_over and "users" not in self.tables:
            raise InputError(
                f"looks like a claim, and no sheet gives the users: {_EXPECTED[True]}",
                file=self._passed_over[0].place,
            )

    def __getitem__(self, role: str) -> Iterator[Table]:
        return iter(self.tables.get(role, []))

    def _sort(self, sheet: Sheet) -> None:
        table = Table.find(sheet, self._fields, self._mark)
        if self._several and self._is_others(sheet, table):
            self._passed_over.append(sheet)
            self._note("Sheets that are not read", title(sheet))
        elif table and (roles := self._roles(table)):
            for role in roles:
                self.tables.setdefault(role, []).append(table)
            self.settings.read(sheet, table.preamble, table.mark)
        else:
            self._loose(sheet, table)

    def _is_others(self, sheet: Sheet, table: Table | None) -> bool:
        """Whether a sheet has a role on the other side and none on this."""
        fields, _, roles = self._other
        with suppress(InputError):
            twin = Table.find(sheet, fields, self._mark)
            theirs = roles(twin) if twin else []
            if {"lines", "sources"}.intersection(theirs):
                return True
            if twin and "users" in theirs and twin.has("in_service"):
                return True  # its status says what exists, and is no decision
            with suppress(InputError):
                return bool(theirs) and not (table and self._roles(table))
            # A heading is in doubt here: pass over the sheet only if the other side reads it.
            return bool(theirs and twin and not twin.unused(twin.columns))
        return False

    def _loose(self, sheet: Sheet, table: Table | None) -> None:
        """A sheet with no table may hold settings and remarks, but no other numbers."""
        mark = self._mark or ("point" if sheet.delimiter == "," else None)
        rest = sheet.rows
        if len(rest) <= HEADER_ROWS and table is None:
            rest = self.settings.read(sheet, rest, mark)
            if self._several:
                rest = Settings(self._other[1], {}, {}).read(sheet, rest, mark)
        numbered = [number for number, cells in rest if any(map(possible_marks, cells))]
        if table is None and not numbered:
            if len(rest) == len(sheet.rows):
                self._note("Sheets that are not read", title(sheet))
            return
        found = (
            f"row {numbered[0]} has numbers and no header" if table is None else "lacks a column"
        )
        aside = "; to leave it out, start its name with _" if self._several else ""
        raise InputError(f"{found}: {_EXPECTED[self._of_case]}{aside}", file=sheet.place)
