"""Whether something that no reader used is harmless, or could change a verdict."""

import re
from collections.abc import Iterable, Sequence

from opf_verify.case.reading import Effect
from opf_verify.errors import listed, shown
from opf_verify.formats.tables.book.columns import Column, Reader
from opf_verify.formats.tables.book.roles import GENERATION
from opf_verify.formats.tables.book.row import NOTHING, TRUTH
from opf_verify.formats.tables.book.statements import Statement
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.cells import Unreadable
from opf_verify.formats.tables.meaning.instructions import flag_words
from opf_verify.formats.tables.meaning.units import has_currency, has_electrical_unit, words
from opf_verify.formats.tables.numbers import is_number, number_and_unit
from opf_verify.formats.tables.sheets import Sheet
from opf_verify.formats.tables.writing import READING_ROWS

# Names under which a number without an electrical unit is only description.
_DESCRIPTIVE = frozenset(
    [
        "id",
        "ids",
        "no",
        "nr",
        "num",
        "number",
        "numbers",
        "ref",
        "reference",
        "code",
        "index",
        "idx",
        "item",
        "serial",
        "row",
        "page",
        "table",
        "figure",
        "version",
        "rev",
        "revision",
        "issue",
        "date",
        "year",
        "years",
        "age",
        "installed",
        "built",
        "commissioned",
        "updated",
        "project",
        "job",
        "drawing",
        "phone",
        "tel",
        "fax",
        "zip",
        "postcode",
        "account",
        "meter",
        "asset",
        "customers",
        "users",
        "consumers",
        "households",
        "count",
        "buses",
        "nodes",
        "lines",
        "branches",
        "zone",
        "area",
        "region",
        "district",
        "feeder",
        "substation",
        "owner",
        "group",
        "name",
        "description",
        "comment",
        "comments",
        "note",
        "notes",
        "remark",
        "remarks",
        "lat",
        "lon",
        "latitude",
        "longitude",
        "elevation",
        "altitude",
        "failure",
        "failures",
        "repair",
        "mttr",
        "mttf",
        "saidi",
        "saifi",
        "time",
        "duration",
        "runtime",
        "iterations",
        "seconds",
        "tolerance",
        "frequency",
        "hz",
        "mm2",
        "size",
        "section",
        "diameter",
        "temperature",
        "colour",
        "color",
        "km",
        "length",
        "x",
        "y",
    ]
)
_DESCRIPTIVE_KEYS = ("id", "other_id", "name", "index", "type", "east", "north", "conductor")
_DESCRIPTIVE_KEYS += ("length", "length_unit", "phases", "source", "bus")  # type: ignore[assignment]
_OF_AN_OPF = ("p_min", "p_max", "q_min", "q_max", "shed_price")
_STATES = {*TRUTH, "open", "closed", "n/o", "n/c", "nc", "in", "out", "shed", "served", "supplied"}
_NO_STATE = re.compile(r"(?i)^is.?(candidate|tie|sectionali[sz]ing|switch)|metered|checked|smart")
_MEASURED = re.compile(
    r"[0-9] ?(?:[km]?(?:w|var|va)h?\b|p\.?u\b|%|per ?cent|ohms?\b|Ω|amps?\b|(?-i:k?A)\b)"
    r"|[$€£] ?[0-9]",
    re.IGNORECASE,
)
_KILOVOLTS = re.compile(r"(?i)[0-9] ?k?v\b")
_ABOUT_VOLTAGE = re.compile(r"(?i)\b(?:held|set|kept|operat\w+|limit\w*|below|above|at least)\b")
_ABOUT_OPERATION = re.compile(
    r"(?i)out of service|switched (?:out|off)|de-?energi[sz]ed"
    r"|(?:not|never) be (?:shed|interrupted)|(?:is|are) (?:normally )?open"
    r"|(?:scaled|multiplied|divided|derated) (?:up |down )?by|per[- ]phase"
)
_OPEN_POINT = re.compile(r"(?i)\bN/O\b|normally open|open point")
_MONEY = re.compile(r"(?i)cost|price|tariff|penalt|voll|value of|weight|priorit|benefit|revenue")
_LIMIT = re.compile(r"(?i)limit|rating|capacity|critical|essential|drop")
_RANGE = re.compile(r"(?i)(?<![a-z])[pqvs]?_?(?:min|max)|flexib")
_MOST_STATEMENTS = 12
_LONGEST_QUOTE = 200


def text_matters(text: str) -> bool:
    """Whether free text gives a figure or a state. "11 kV feeder" is only a title."""
    voltage = _KILOVOLTS.search(text) and _ABOUT_VOLTAGE.search(text)
    return bool(voltage or _MEASURED.search(text) or _ABOUT_OPERATION.search(text))


def _number_matters(name: str) -> bool:
    return has_electrical_unit(name) or has_currency(name) or _DESCRIPTIVE.isdisjoint(words(name))


def effects(name: str) -> list[Effect]:
    """What an unread figure of a case could change, as far as its name shows."""
    if _MONEY.search(name) or (has_currency(name) and not re.search(r"(?i)import|export", name)):
        return ["cost"]
    if GENERATION.search(name) or re.search(r"(?i)load\b|demand|capacitor|battery|storage", name):
        return ["network"]
    if _RANGE.search(name):
        return ["limit", "freedom"]
    return ["limit"] if _LIMIT.search(name) else ["network"]


def statement_matters(statement: Statement) -> bool:
    parted = statement.parted()
    if statement.name and isinstance(parted.value, Unreadable):
        return "formula" in parted.value and _number_matters(statement.name)
    if text_matters(statement.text):
        return True
    if not (statement.name and is_number(parted.value)):
        return False
    measured = f"{statement.name} ({parted.unit})"
    if has_electrical_unit(measured) or has_currency(statement.text):
        # "Project: 11 kV feeder study" goes on in words after its figure.
        return not (parted.rest and parted.unit.lower() == "kv" and not _LIMIT.search(measured))
    is_date = re.fullmatch(r"(?:19|20)\d\d", parted.value) or parted.rest[:1] in (
        "-",
        "/",
        ".",
        ":",
    )
    return not (is_date or parted.rest[:1].isalpha()) and _number_matters(measured)


def column_matters(table: Table, column: Column) -> bool:
    at = column.position
    cells = {row.cells[at] for row in table if at < len(row.cells)}
    cells = {cell for cell in cells if cell.lower() not in NOTHING}
    if column.key in _DESCRIPTIVE_KEYS or not cells:
        return False
    if any(isinstance(cell, Unreadable) and "date" not in cell for cell in cells):
        return _number_matters(column.name)
    if all(is_number(cell) and not cell.strip("-+0.,%") for cell in cells):
        return bool(_RANGE.search(column.name) or _MONEY.search(column.name))
    if 2 * sum(number_and_unit(cell) is not None and len(cell) < 20 for cell in cells) >= len(
        cells
    ):
        return column.heading is not None or _number_matters(column.name) or _says_more(cells)
    if len(cells) > 1 and {cell.casefold() for cell in cells} <= _STATES:
        return not _NO_STATE.search(column.name)
    is_switched = table.has("in_service", "is_open")
    unswitched = not is_switched and any(
        _OPEN_POINT.search(c) or c.lower() == "open" for c in cells
    )
    return column.heading is not None or unswitched or _says_more(cells)


def _says_more(cells: Iterable[str]) -> bool:
    return any(map(text_matters, cells))


def sheet_matters(sheet: Sheet) -> bool:
    cells = (cell for _, row in sheet.rows for cell in row)
    return any(
        is_number(cell) or text_matters(cell) or cell.casefold() in _STATES for cell in cells
    )


class Unread:
    """Records what was not used. Anything in a claim affects `of_claim`, whatever its name."""

    def __init__(self, reader: Reader, of_claim: Sequence[Effect] = ()) -> None:
        self._note, self._told, self._of_claim = reader.note, reader.told, of_claim
        self._fate = "is not judged" if of_claim else "is not read"
        self._count = 0

    def unused(
        self, what: str, name: str, where: str, how: str = "", *, affects: Sequence[Effect] = ()
    ) -> None:
        """`how` is the flag that would have it read."""
        remedy = ", or ".join(filter(None, [how, flag_words("ignore", name)]))
        affects = affects or self._of_claim or effects(name)
        self._note.unused(what, affects=affects, where=where, remedy=remedy, name=name)

    def columns(self, table: Table, *, affects: Sequence[Effect] = ()) -> None:
        place = table.sheet.short_place
        for column in (each for each in table.all_columns if not each.used):
            what = f"Column {shown(column.name)} of {place}"
            where = f"{place}, row {table.block.number}, column {column.position + 1}"
            if column.ignored:
                self._note.ignored(f"{what} is left out", where=where)
            elif column_matters(table, column):
                how = flag_words("column", column.name, "MEANING")
                how = "--problem file" if column.key in _OF_AN_OPF and not self._of_claim else how
                self.unused(f"{what} {self._fate}", column.name, where, how, affects=affects)
            elif table.block.header[column.position]:
                self._note.harmless("Columns that are not read", column.name)

    def table(self, table: Table, *, affects: Sequence[Effect] = ()) -> bool:
        """A table with no role. True if it matters."""
        sheet, columns = table.sheet, [each for each in table.all_columns if not each.ignored]
        names = [column.name for column in columns if column_matters(table, column)]
        if not names:
            self._note.harmless("Tables that are not read", table.title)
            return False
        found = [effect for name in names for effect in effects(f"{name} {table.title}")]
        self.unused(
            f"The table at row {table.block.number} of {sheet.short_place} {self._fate}, with the "
            f"columns {listed(column.name for column in columns)}",
            sheet.title,
            f"{sheet.short_place}, row {table.block.number}",
            "--column HEADING=MEANING" if any(table.block.header) else "--header HEADINGS",
            affects=affects or self._of_claim or list(dict.fromkeys(found)),
        )
        return True

    def statement(
        self, statement: Statement, *, surely: bool = False, affects: Sequence[Effect] = ()
    ) -> None:
        """`surely` it matters, if its name is known and it was still not used."""
        text, sheet = shown(statement.text[:_LONGEST_QUOTE]), statement.sheet
        name = statement.name or f"{sheet.title}:row {statement.row}"
        if statement.name in READING_ROWS.values():
            if not self._of_claim:
                repeat = self._note.ignored if "Left" in statement.name else self._note.assumed
                repeat(statement.text.partition(" = ")[2], affects=())
        elif self._told.ignores(sheet, statement.name, f"row {statement.row}"):
            self._note.ignored(f"{text} is left out", where=statement.where)
        elif surely or statement_matters(statement):
            self._count += 1
            if self._count > _MOST_STATEMENTS:
                text, name = f"Further text of {sheet.short_place}", sheet.title
            how = flag_words("column", name, "MEANING") if name == statement.name else ""
            affects = affects or self._of_claim or effects(statement.text)
            self.unused(f"{text} {self._fate}", name, statement.where, how, affects=affects)
        else:
            self._note.harmless("Titles and notes that give no figure stand in", sheet.short_place)

    def sheets(self, aside: dict[str, list[Sheet]], read: Iterable[Sheet]) -> None:
        for sheet in aside["ignored"]:
            self._note.ignored("Sheets that are left out", sheet.title)
        for sheet in aside["hidden"]:
            if sheet_matters(sheet):
                what, how = (
                    f"The hidden {sheet.short_place} {self._fate}",
                    flag_words("sheet", sheet.title),
                )
                self.unused(
                    what, sheet.title, sheet.short_place, how, affects=self._of_claim or ["network"]
                )
            else:
                self._note.harmless("Hidden sheets that give no figure", sheet.title)
        for sheet in read:
            if sheet.concealed:
                what = f"Hidden rows and columns of {sheet.short_place} count like the others"
                self._note.assumed(what, *sheet.concealed, affects=["network"])
            if sheet.struck:
                rows = ", ".join(map(str, sheet.struck[:_MOST_STATEMENTS]))
                what = f"Text is struck through in {sheet.short_place}, and is read all the same"
                where = f"{sheet.short_place}, row {rows}"
                self.unused(what, "strikethrough", where, affects=["network"])
