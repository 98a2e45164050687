"""Single values that stand above a table or on a sheet of their own: `Base voltage = 11 kV`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from opf_verify.errors import InputError, shown
from opf_verify.formats.options import DecimalMark
from opf_verify.formats.tables.headers import (
    ACTIVE,
    APPARENT,
    KILOVOLT,
    TEXT,
    Field,
    names_a_field,
    read_heading,
    words,
)
from opf_verify.formats.tables.numbers import possible_marks, read_figure
from opf_verify.formats.tables.sheets import Sheet, Stored, Unreadable
from opf_verify.formats.tables.table import Rows
from opf_verify.result import Figure

_LONGEST_LINE = 1000


def _absolute(field: Field) -> Field:
    return Field(field.key, field.names, {u: v for u, v in field.units.items() if not v[1]})


CASE_SETTINGS = (
    _absolute(Field("base_mva", "base sbase basepower basecapacity powerbase", APPARENT)),
    Field("base_kv", "base vbase basevoltage voltagebase nominalvoltage", KILOVOLT),
    Field("source_bus", "root rootbus rootnode sourcebus sourcenode slackbus slack", TEXT),
    Field("source_v", "sourcev sourcevoltage slackvoltage", {"pu": (1.0, "")}),
)
CLAIM_SETTINGS = (
    Field("status", "status", TEXT),
    Field("objective", "objective cost totalcost", TEXT),
    Field("lower_bound", "lowerbound", TEXT),
    _absolute(Field("losses_mw", "losses loss totallosses", ACTIVE)),
    _absolute(Field("shed_mw", "shed totalshed loadshed totalloadshed", ACTIVE)),
    _absolute(Field("supply_mw", "supply totalsupply", ACTIVE)),
)
_WORDS = ("source_bus", "status")
# A statement ends at a semicolon or a bracketed remark, or at a comma or stop before a word.
_BETWEEN = re.compile(r";|[,.](?=\s*[^\W\d]{2})")
_STATEMENT = re.compile(r"(.+?)(?:[=:]|\bis\b)(.+)", re.IGNORECASE)
_VALUE = re.compile(r"([-+−]?[0-9.,](?:[0-9.,]|[ '](?=[0-9]))*(?:[eE][-+]?[0-9]+)?)\s*([^(]*).*")


@dataclass
class Settings:
    fields: tuple[Field, ...]
    numbers: dict[str, Figure]
    words: dict[str, str]

    def read(self, sheet: Sheet, rows: Rows, mark: DecimalMark | None) -> Rows:
        """Take in what the rows state, and return those that state nothing."""
        others = []
        for number, cells in rows:
            try:
                found = [self._take(*each, mark) for each in self._statements(sheet, cells)]
            except InputError as error:
                error.file, error.component = sheet.place, f"row {number}"
                raise
            if not any(found):
                others.append((number, cells))
        return others

    def _statements(self, sheet: Sheet, cells: list[str]) -> Iterator[tuple[str, str, str]]:
        """(name, value, unit), from cells side by side or from running text."""
        name, *rest = (cell for cell in cells if cell)
        name = name.lstrip("# ")
        if rest and names_a_field(name, self.fields) and not _STATEMENT.match(name.rstrip(":= ")):
            if len(rest) > 1 and possible_marks(rest[1]):
                raise InputError("has two values; quote a decimal comma", field=shown(name))
            yield name.rstrip(":= "), rest[0], "".join(rest[1:2])
            return
        line = ("," if sheet.delimiter == "," else ";").join(cells)[:_LONGEST_LINE]
        for part in _BETWEEN.split(line.lstrip("# ")):
            if statement := _STATEMENT.match(part.strip()):
                yield statement[1].strip(), statement[2].partition("(")[0].strip(" ."), ""

    def _take(self, name: str, value: str, unit: str, mark: DecimalMark | None) -> bool:
        if not names_a_field(name, self.fields):
            return False
        try:
            if isinstance(value, Unreadable):
                raise InputError(value)
            return self._store(name, value, unit, mark)
        except InputError as error:
            error.field = shown(name)
            raise

    def _check_one_unit(self, name: str, unit: str) -> None:
        """A unit after the value must not be passed over because the name needs none."""
        try:
            heading = read_heading(name, self.fields)
        except InputError:
            return
        spelt = words(unit)
        if (
            heading
            and spelt
            and spelt != words(name)[-len(spelt) :]
            and not (heading.key in ("objective", "lower_bound") and spelt == ["mw"])
        ):
            raise InputError(f"is followed by {shown(unit)}, which is not its unit; remove that")

    def _store(self, name: str, value: str, unit: str, mark: DecimalMark | None) -> bool:
        wordy = tuple(field for field in self.fields if field.key in _WORDS)
        if heading := read_heading(name, wordy):
            if self.words.setdefault(heading.key, str(value)) != value:
                raise InputError("is stated twice with different values; keep one")
            return True
        if not isinstance(value, Stored):
            if not (match := _VALUE.fullmatch(value.lstrip("$€£ "))):
                return False  # "Base: winter peak" is a title
            value, unit = match[1], match[2].strip() or unit
            self._check_one_unit(name, match[2].strip())
        try:
            heading = read_heading(name, self.fields)
        except InputError:
            if not unit:
                raise
            heading = read_heading(f"{name} ({unit})", self.fields)
        if heading is None:
            return False
        figure = read_figure(value, mark, heading.factor)
        if self.numbers.setdefault(heading.key, figure) != figure:
            raise InputError("is stated twice with different values; keep one")
        return True
