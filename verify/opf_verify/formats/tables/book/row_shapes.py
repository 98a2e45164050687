"""What a row looks like: a title, a comment, a record, or one of several rows of headings."""

import re
from itertools import zip_longest

from opf_verify.formats.tables.cells import Literal, Stored
from opf_verify.formats.tables.meaning.headers import without_unit
from opf_verify.formats.tables.meaning.units import is_unit
from opf_verify.formats.tables.meaning.wording import QUALIFIER
from opf_verify.formats.tables.numbers import is_number, number_and_unit
from opf_verify.formats.tables.sheets import Rows

# As a heading, each of these may be over ids or over powers.
NOUNS = ("load", "loads", "generator", "gen", "dg")
YEAR = re.compile(r"(?:19|20)\d\d")
COMMENT = re.compile(r"[#%]+\s*(?=\w)")
STATEMENT = re.compile(r"=|:\s*\S")
_LONGEST_CAPTION = 60


def first_filled(cells: list[str]) -> int:
    return 0 if cells[0] else next(at for at, cell in enumerate(cells) if cell)


def without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]


def is_figure(cell: str) -> bool:
    """A number, alone or with its unit. "2030 (kW)" is a heading."""
    found = cell[:1].isdigit() and not YEAR.match(cell) and number_and_unit(cell)
    return is_number(cell) or bool(found and is_unit(found[1]))


def is_comment(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    return bool(COMMENT.match(first)) and not isinstance(first, Literal)


def is_text(cells: list[str]) -> bool:
    """A title or a note: one cell, or words under which headings may be grouped."""
    filled = [cell for cell in cells if cell]
    return len(filled) == 1 or (not cells[0] and not any(map(is_number, filled)))


def is_record(cells: list[str], least: int) -> bool:
    """A row of data with at least this many numbers, and not a setting or a sentence."""
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    if is_comment(cells) or any(STATEMENT.search(c) for c in filled if not isinstance(c, Stored)):
        return False
    worded = not is_number(filled[0]) and len(filled[0]) > 8
    return len(filled) > 1 and numbers >= least and not (worded and least > 1)


def heads_numbers(header: list[str], row: list[str]) -> bool:
    texts = [cell for cell in header if cell]
    plain = not any(is_number(text) or STATEMENT.search(text) for text in texts)
    return plain and len(texts) > 1 and len(header) == len(row) and any(map(is_number, row))


def may_be_heading(row: list[str], top: list[str]) -> bool:
    if len(row[0]) == 1 and row[0].isalpha():
        return False  # bus A, and not amperes
    numbers = [cell for cell in row if is_number(cell)]
    under_a_group = row[0] in ("", top[0]) and all(map(YEAR.fullmatch, numbers))
    return (not numbers or under_a_group) and sum(map(bool, row)) > (row[0] != "") and row != top


def is_group(cells: list[str]) -> bool:
    return any(cells[1:]) and not any(STATEMENT.search(cell) for cell in cells)


def caption_of(rows: Rows) -> str:
    titles = [[cell for cell in cells if cell] for _, cells in rows]
    short = [each[0] for each in titles if len(each) == 1 and len(each[0]) <= _LONGEST_CAPTION]
    named = [re.sub(r"(?i)^(scenario|load case|case)\s*[:=]\s*", r"", each) for each in short]
    return next((each for each in reversed(named) if "=" not in each), "")


def joined_headings(stack: list[list[str]]) -> list[str]:
    """One heading for each column. A group's name counts for the columns that it spans."""
    if len(stack) == 1:
        return stack[0]
    header, before = [], [""] * len(stack)
    for column in map(list, zip_longest(*stack, fillvalue="")):
        if not column[0] and column[1] and before[1] and before[1] != before[0]:
            column[0] = before[0] if not is_unit(column[1]) or is_unit(before[1]) else ""
        before = column
        parts = [part for part in dict.fromkeys(column) if part]
        units = [part.strip("()[]") for part in parts[1:] if is_unit(part) and part[-1] != "-"]
        names = [part for part in parts if part.strip("()[]") not in units and part.strip("[]()-")]
        units = units or [p[len(without_unit(p)) :].strip(" ()[]") for p in names[::-1]]
        name = " ".join(
            filter(None, (x if QUALIFIER.search(x) else without_unit(x) for x in names))
        )
        header.append(f"{name} ({unit})" if (unit := next(filter(None, units), "")) else name)
    return header
