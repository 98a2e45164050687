"""The record of what no reader used: harmless, ignored on request, or given and not used."""

from collections.abc import Iterable, Sequence

from opf_verify.case.reading import Effect
from opf_verify.errors import listed, shown
from opf_verify.formats.tables.book.columns import Reader
from opf_verify.formats.tables.book.significance import (
    column_matters,
    effects,
    sheet_matters,
    statement_matters,
)
from opf_verify.formats.tables.book.statements import Statement
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.meaning.instructions import flag_words
from opf_verify.formats.tables.meaning.wording import QUALIFIER
from opf_verify.formats.tables.numbers import is_number
from opf_verify.formats.tables.sheets import Sheet
from opf_verify.formats.tables.writing import READING_ROWS

_OF_AN_OPF = ("p_min", "p_max", "q_min", "q_max", "shed_price")
_MOST_STATEMENTS = 12
_LONGEST_QUOTE = 200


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
        leave = flag_words("ignore", name)
        remedy = f"{how}, or {leave}" if how else leave
        affects = affects or self._of_claim or effects(name)
        if self._told.options.ignores(name):  # by a flag or by the mapping file
            self._note.ignored(what, affects=affects, where=where, remedy=leave)
        else:
            self._note.unused(what, affects=affects, where=where, remedy=remedy)

    def columns(self, table: Table, *, affects: Sequence[Effect] = ()) -> None:
        place = table.sheet.short_place
        for column in (each for each in table.all_columns if each.used and each.disputed):
            what = f"A note gives {column.disputed} for column {shown(column.name)} of {place}"
            self.unused(what, "unit-notes", place, affects=["network"])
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

    def table(self, table: Table, *, affects: Sequence[Effect] = ()) -> None:
        """A table with no role."""
        sheet, columns = table.sheet, [each for each in table.all_columns if not each.ignored]
        names = [column.name for column in columns if column_matters(table, column)]
        if not names:
            self._note.harmless("Tables that are not read", table.title)
            return
        how = flag_words("column", f"{sheet.title}:HEADING", "MEANING")
        found = [effect for name in names for effect in effects(f"{name} {table.title}")]
        self.unused(
            f"The table at row {table.block.number} of {sheet.short_place} {self._fate}, with the "
            f"columns {listed(column.name for column in columns)}",
            sheet.title,
            f"{sheet.short_place}, row {table.block.number}",
            how if any(table.block.header) else "--header HEADINGS",
            affects=affects or self._of_claim or list(dict.fromkeys(found)),
        )

    def statement(
        self, statement: Statement, *, surely: bool = False, affects: Sequence[Effect] = ()
    ) -> None:
        """`surely` it matters, if its name is known and it was still not used."""
        text, sheet = shown(statement.text[:_LONGEST_QUOTE]), statement.sheet
        is_named = statement.name and (surely or is_number(statement.parted().value))
        name = statement.name if is_named else f"{sheet.title}:{statement.line}"
        if statement.name in READING_ROWS.values():
            if not self._of_claim:
                repeat = self._note.ignored if "Left" in statement.name else self._note.assumed
                repeat(statement.text.partition(" = ")[2], affects=())
        elif self._told.ignores(sheet, statement.name, statement.line):
            self._note.ignored(f"{text} is left out", where=statement.where)
        elif surely or statement_matters(statement):
            self._count += 1
            if self._count > _MOST_STATEMENTS:
                text, name = f"Further text of {sheet.short_place}", sheet.title
            how = flag_words("column", name, "MEANING") if name == statement.name else ""
            affects = affects or self._of_claim or effects(statement.text)
            if QUALIFIER.search(statement.text):
                affects = ["network", *self._of_claim]
                text += ", which may change what the figures mean,"
            self.unused(f"{text} {self._fate}", name, statement.where, how, affects=affects)
        else:
            self._note.harmless("Titles and notes that change nothing stand in", sheet.short_place)

    def sheets(self, aside: dict[str, list[Sheet]], read: Iterable[Sheet]) -> None:
        for sheet in aside["ignored"]:
            self._note.ignored("Sheets that are left out", sheet.title)
        for sheet in aside["hidden"]:
            if sheet_matters(sheet):
                place, how = sheet.short_place, flag_words("sheet", sheet.title)
                what = f"The hidden {place} {self._fate}"
                self.unused(what, sheet.title, place, how, affects=self._of_claim or ["network"])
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
