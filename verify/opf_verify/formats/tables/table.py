"""The table in a sheet: its header row, the rows above it, and its cells by meaning."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from opf_verify.errors import InputError, shown
from opf_verify.formats.options import DecimalMark
from opf_verify.formats.tables.headers import (
    TEXT,
    Field,
    Heading,
    check_harmless,
    is_unit,
    names_a_field,
    read_heading,
)
from opf_verify.formats.tables.numbers import possible_marks, read_figure
from opf_verify.formats.tables.sheets import HEADER_ROWS, Sheet, Stored, Unreadable
from opf_verify.result import Figure

Rows = list[tuple[int, list[str]]]

TRUTH = dict.fromkeys(["yes", "y", "on", "true", "ja", "wahr", "oui", "vrai"], True)
TRUTH |= dict.fromkeys(["no", "n", "off", "false", "nein", "falsch", "non", "faux"], False)
_NOTHING = {"", "-", "–", "—", "n/a", "na", "none", "null"}


@dataclass(frozen=True)
class Bases:
    """What turns a cell into MW or per unit, as far as it is known."""

    mva: float | None = None
    kv: float | None = None
    km: float | None = None


class Table:
    def __init__(
        self, sheet: Sheet, at: int, fields: tuple[Field, ...], mark: DecimalMark | None
    ) -> None:
        self.sheet, self._fields, self._given_mark = sheet, fields, mark
        self.preamble, (_, self.header), self._body = (
            sheet.rows[:at],
            sheet.rows[at],
            sheet.rows[at + 1 :],
        )
        self._repeated = self.header
        if self._body and all(is_unit(cell) for cell in self._body[0][1]):
            pairs = zip_longest(self.header, self._body.pop(0)[1], fillvalue="")
            self.header = [
                f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs
            ]

    @classmethod
    def find(
        cls, sheet: Sheet, fields: tuple[Field, ...], mark: DecimalMark | None
    ) -> "Table | None":
        """The header is the first row with two known headings and no number."""
        for at, (_, cells) in enumerate(sheet.rows[:HEADER_ROWS]):
            known = sum(names_a_field(cell, fields) for cell in cells)
            if known > 1 and not cells[0].startswith("# ") and not any(map(possible_marks, cells)):
                return cls(sheet, at, fields, mark)
        return None

    def error(self, problem: str, heading: str | None = None, row: int | None = None) -> InputError:
        return InputError(
            problem,
            file=self.sheet.place,
            component=None if row is None else f"row {row}",
            field=None if heading is None else f"column {shown(heading)}",
        )

    @cached_property
    def columns(self) -> dict[str, tuple[int, Heading]]:
        columns: dict[str, tuple[int, Heading]] = {}
        for position, text in enumerate(self.header):
            try:
                heading = read_heading(text, self._fields)
            except InputError as error:
                raise self.error(error.problem, text) from error
            if heading and heading.key in columns:
                twin = shown(columns[heading.key][1].text)
                raise self.error(f"means the same as column {twin}; keep one", text)
            if heading:
                columns[heading.key] = position, heading
        return columns

    def has(self, *keys: str) -> bool:
        return any(key in self.columns for key in keys)

    def unused(self, keys: Iterable[str]) -> list[str]:
        """The headings of the columns that are none of `keys`."""
        used = {self.columns[key][0] for key in keys if key in self.columns}
        return [text for at, text in enumerate(self.header) if text and at not in used]

    def check_harmless(self, headings: Iterable[str]) -> None:
        for text in headings:
            try:
                if not text.startswith("#"):
                    check_harmless(text, self._fields)
            except InputError as error:
                raise self.error(error.problem, text) from error

    @cached_property
    def mark(self) -> DecimalMark | None:
        """The decimal mark, from the first number that can be read in one way only."""
        if self._given_mark:
            return self._given_mark
        textual = {f.key for f in self._fields if f.units is TEXT} - {"shed_cost"}
        numeric = [at for key, (at, _) in self.columns.items() if key not in textual]
        for row in self:
            for text in (row.cells[at] for at in numeric if at < len(row.cells)):
                if len(marks := possible_marks(text)) == 1 and not isinstance(text, Stored):
                    return marks[0]
        commas = any("," in cell for row in self for cell in row.cells if possible_marks(cell))
        return "point" if self.sheet.delimiter == "," and not commas else None

    def __iter__(self) -> Iterator["Row"]:
        for number, cells in self._body:
            if cells[0].startswith("#"):
                if len(cells) == 1 or cells[0][1:2] in ("", " "):
                    continue
                raise self.error(
                    f"starts with {shown(cells[0])}, which may be a comment or an id; put a space "
                    "after the # of a comment, or another column first",
                    row=number,
                )
            if len(cells) > len(self.header):
                raise self.error(
                    f"has {len(cells)} cells under {len(self.header)} headings; name each column, "
                    "and quote a cell that holds the delimiter",
                    row=number,
                )
            if cells != self._repeated:
                yield Row(self, number, cells)


@dataclass(frozen=True, slots=True)
class Row:
    table: Table
    number: int
    cells: list[str]

    def error(self, problem: str, key: str | None = None) -> InputError:
        column = self.table.columns.get(key or "")
        return self.table.error(problem, column[1].text if column else None, self.number)

    def text(self, key: str) -> str:
        """A cell; empty if the table has no such column."""
        column = self.table.columns.get(key)
        cell = self.cells[column[0]] if column and column[0] < len(self.cells) else ""
        if isinstance(cell, Unreadable):
            raise self.error(cell, key)
        return cell

    def name(self, key: str) -> str:
        """A cell that must hold an id."""
        if not (text := self.text(key)):
            raise self.error("is empty; fill it in, or remove the row", key)
        return unicodedata.normalize("NFC", str(text))

    def figure(self, key: str, factor: float = 1.0) -> Figure | None:
        """A number in the column's own measure (MW, ohm, kV, ...) times `factor`, if any."""
        if (text := self.text(key)).lower() in _NOTHING:
            return None
        heading = self.table.columns[key][1]
        try:
            unit = _per_cent(text, heading) if text.endswith("%") else heading.factor
            return read_figure(text, self.table.mark, unit * factor)
        except InputError as error:
            raise error if error.file else self.error(error.problem, key) from None

    def quantity(self, key: str, bases: Bases) -> Figure | None:
        """A power in MW, MVAr or MVA, or anything else per unit."""
        if self.text(key).lower() in _NOTHING:
            return None
        measure, _, per_length = self.table.columns[key][1].measure.partition("/")
        if per_length and bases.km is None:
            raise self.error("is per length, and the row has no length; add one", key)
        if measure in ("ohm", "siemens", "ka", "kv") and bases.kv is None:
            raise self.error("needs the base voltage; give --base-kv, or a 'Base (kV)' column", key)
        if measure == "power pu" and bases.mva is None:
            raise self.error("is per unit, and no base power is stated; give --base-mva", key)
        mva, kv = bases.mva or 1.0, bases.kv or 1.0
        factor = {
            "": 1.0,
            "power pu": mva,
            "ohm": mva / kv**2,
            "siemens": kv**2 / mva,
            "ka": 3**0.5 * kv / mva,
            "kv": 1 / kv,
        }[measure]
        return self.figure(key, factor * (bases.km or 0.0) if per_length else factor)

    def required(self, key: str, bases: Bases) -> Figure:
        if (figure := self.quantity(key, bases)) is None:
            raise self.error(
                f"is {shown(self.text(key)) if self.text(key) else 'empty'}; give a number", key
            )
        return figure

    def truth(self, key: str, words: Mapping[str, bool]) -> bool | None:
        """What a yes/no cell says; None if it is not one of those or of `words`."""
        word = self.text(key).casefold()
        return TRUTH.get(word, words.get(word))


def _per_cent(text: str, heading: Heading) -> float:
    shares = ("served", "shed", "min_share", "power_factor", "v", "v_min", "v_max", "source_v")
    if heading.key not in shares or heading.measure:
        raise InputError(f"is {shown(text)}; give a number in the column's unit")
    return 0.01


class Ids:
    """Finds an id as it stands or, where that is unique, in another letter case."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._exact = set(ids)
        self._folded: dict[str, str | None] = {}
        for each in self._exact:
            key = _folded(each)
            self._folded[key] = None if key in self._folded else each

    def get(self, text: str) -> str | None:
        return text if text in self._exact else self._folded.get(_folded(text))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()
