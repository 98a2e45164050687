"""Whether something that no reader used is harmless, or could change a verdict."""

import re
from collections.abc import Iterable

from opf_verify.case.reading import Effect
from opf_verify.formats.tables.book.columns import Column
from opf_verify.formats.tables.book.roles import GENERATION
from opf_verify.formats.tables.book.row import NOTHING, TRUTH
from opf_verify.formats.tables.book.statements import Statement, is_setting_name
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.cells import Unreadable
from opf_verify.formats.tables.meaning.units import (
    has_currency,
    has_electrical_unit,
    squeezed,
    word_set,
    words,
)
from opf_verify.formats.tables.numbers import is_number, number_and_unit
from opf_verify.formats.tables.sheets import Sheet

# Names under which a number without an electrical unit is only description.
_DESCRIPTIVE = word_set(
    "id ids no nr num number numbers ref reference code index idx item serial row page table "
    "figure version rev revision issue date year years age installed built commissioned updated "
    "project job drawing phone tel fax zip postcode account meter asset customers users "
    "consumers households buses nodes lines branches zone area region district feeder "
    "substation owner group name description comment comments note notes remark remarks lat lon "
    "latitude longitude elevation altitude failure failures repair mttr mttf saidi saifi time "
    "duration runtime iterations seconds tolerance frequency hz mm2 size section diameter "
    "temperature colour color km length x y"
)
_DESCRIPTIVE_KEYS = (
    *("id", "other_id", "name", "index", "type", "east", "north", "conductor"),
    *("length", "length_unit", "phases", "zero_sequence", "source", "bus"),
)
_ELECTRICAL_WORDS = re.compile(
    r"(?i)factor|scal|growth|multipl|diversit|ratio\b|limit|cost|price|volt|demand|power|rating"
    r"|circuit|parallel|\btap|current|capacit|loss|impedan|peak|weight|priorit"
)
_STATES = {*TRUTH, "open", "closed", "n/o", "n/c", "nc", "in", "out", "shed", "served", "supplied"}
_NO_STATE = re.compile(r"(?i)^is.?(candidate|tie|sectionali[sz]ing|switch)|metered|checked|smart")
_MEASURED = re.compile(
    r"[0-9] ?(?:[km]?(?:w|var|va)h?\b|p\.?u\b|%|per ?cent|ohms?\b|Ω|amps?\b|(?-i:k?A)\b)"
    r"|[$€£] ?[0-9]",
    re.IGNORECASE,
)
_FRACTION = re.compile(r"(?i)(?<![\w.])\d[.,]\d+(?![\w.]| ?kv)")
_NUMBERING = re.compile(r"(?i)(?:^|table|fig\w*|section|rev\w*|version|appendix)\W*[\d.]+")
_KILOVOLTS = re.compile(r"(?i)[0-9] ?k?v\b")
_ABOUT_VOLTAGE = re.compile(r"(?i)\b(?:held|set|kept|operat\w+|limit\w*|below|above|at least)\b")
_ABOUT_OPERATION = re.compile(
    r"(?i)out of service|switched (?:out|off)|de-?energi[sz]ed"
    r"|(?:not|never) be (?:shed|interrupted)|(?:is|are) (?:normally )?open"
    r"|(?:scaled|multiplied|divided|derated) (?:up |down )?by|per[- ]phase"
    r"|= open\b|must (?:\w+ )+(?:supplied|served|connected|on)\b|[x×] ?10{2,}\b"
)
# As the whole of a cell beside a load, these say more than that it is a load.
_TELLING = re.compile(
    r"(?i)export|battery|storage|bess|cap(?:acitor)?(?: bank)?|lead(?:ing)?|critical|essential"
    r"|(?:non-?|un)(?:interruptible|sheddable)|protected"
)
_OF_PRESENCE = re.compile(r"(?i)includ|\bused?\b|activ|enabl|servic|exist|stat")
_OPEN_POINT = re.compile(r"(?i)\bN/O\b|normally open|open point")
_MONEY = re.compile(r"(?i)cost|price|tariff|penalt|voll|value of|weight|priorit|benefit|revenue")
_LIMIT = re.compile(r"(?i)limit|rating|capacity|critical|essential|drop")
_RANGE = re.compile(r"(?i)(?<![a-z])[pqvs]?_?(?:min|max)|flexib")


def text_matters(text: str) -> bool:
    """Whether free text gives a figure or a state. "11 kV feeder" is only a title."""
    voltage = _KILOVOLTS.search(text) and _ABOUT_VOLTAGE.search(text)
    fraction = _ELECTRICAL_WORDS.search(text) and _FRACTION.search(_NUMBERING.sub("", text))
    return bool(voltage or fraction or _MEASURED.search(text) or _ABOUT_OPERATION.search(text))


def _number_matters(name: str) -> bool:
    if has_electrical_unit(name) or has_currency(name) or _ELECTRICAL_WORDS.search(name):
        return True
    return _DESCRIPTIVE.isdisjoint(words(name))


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
    if squeezed(statement.name) in ("converged", "success"):
        return statement.value != "1" and not TRUTH.get(statement.value.casefold())
    if text_matters(statement.text):
        return True
    if len(words(statement.name)) > 1 and is_setting_name(statement.name):
        return bool(re.search("[0-9]", f"{statement.value}{statement.rest}"))
    if not is_number(parted.value):
        return False
    if not statement.name:  # a number that stands alone, unless it may count pages or revisions
        return not (parted.rest or parted.unit or parted.value.isdigit())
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
    is_prose = parted.rest[:1].isalpha() and not _ELECTRICAL_WORDS.search(statement.name)
    return not (is_date or is_prose) and _number_matters(measured)


def column_matters(table: Table, column: Column) -> bool:
    every = {row.cell(column) for row in table}
    cells = {cell for cell in every if cell.lower() not in NOTHING}
    of_loads = table.has("p", "s") and not GENERATION.search(table.title)
    if of_loads and column.key in ("", "type") and any(map(_TELLING.fullmatch, cells)):
        return True
    if column.key in _DESCRIPTIVE_KEYS or not cells:
        return False
    if any(isinstance(cell, Unreadable) and "date" not in cell for cell in cells):
        return _number_matters(column.name)
    if all(is_number(cell) and not cell.strip("-+0.,%") for cell in cells):
        return any(each.search(column.name) for each in (_RANGE, _MONEY, _OF_PRESENCE))
    if 2 * sum(len(cell) < 20 and bool(number_and_unit(cell)) for cell in cells) >= len(cells):
        return column.heading is not None or _number_matters(column.name) or _says_more(cells)
    if (states := {cell.casefold() for cell in cells}) <= _STATES:
        says_on = all(TRUTH.get(state, state in ("closed", "in")) for state in states)
        tells = len(every) > 1 or (_OF_PRESENCE if not says_on else _LIMIT).search(column.name)
        return bool(tells or states & {"n/o", "open", "shed"}) and not _NO_STATE.search(column.name)
    is_switched = table.has("in_service", "is_open")
    opened = not is_switched and any(_OPEN_POINT.search(c) or c.lower() == "open" for c in cells)
    return column.heading is not None or opened or _says_more(cells)


def _says_more(cells: Iterable[str]) -> bool:
    return any(map(text_matters, cells))


def sheet_matters(sheet: Sheet) -> bool:
    cells = (cell for _, row in sheet.rows for cell in row)
    return any(
        is_number(cell) or text_matters(cell) or cell.casefold() in _STATES for cell in cells
    )
