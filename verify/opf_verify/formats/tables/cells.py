"""The kinds of cell. Each is text, and its class says what else is known about it."""

import re
from decimal import Decimal

_NOT_SHOWN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_KEPT_AS_TEXT = re.compile(
    r"'*(?:\s*[-=+@#].*|0[0-9]+|[0-9]{16,}|[0-9.,]+[-/:.,e%][-+0-9/:.,e%]*|[0-9]+%|true|false)",
    re.IGNORECASE | re.DOTALL,
)
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\[[^]]*]|[\\_*].')


class Stored(str):
    """A number that a workbook holds as one, so that no locale applies to its text."""


class Repeated(Stored):
    """The number of a merged cell, as it stands in the rows after the first."""


class Literal(str):
    """Text that was marked as such, so that it is no comment."""


class Unreadable(str):
    """A cell that is neither text nor a number. Its text says why, with the remedy."""


UNCALCULATED = Unreadable("is a formula with no calculated result; open the workbook and save it")


def trimmed(text: str) -> str:
    return (text if text.isascii() and text.isprintable() else text.translate(_NOT_SHOWN)).strip()


def guarded(text: str) -> str:
    """Text for a CSV file, behind an apostrophe if a spreadsheet would change it."""
    return f"'{text}" if _NOT_KEPT_AS_TEXT.fullmatch(text) else text


def unguarded(text: str) -> str:
    return Literal(text[1:]) if text[:1] == "'" and _NOT_KEPT_AS_TEXT.fullmatch(text) else text


def error_cell(code: object) -> Unreadable:
    return Unreadable(f"is the spreadsheet error {str(code)[:20]!r}; correct it")


def date_cell(value: object) -> Unreadable:
    return Unreadable(f"is the date or time {value}; format the cell as text and type it again")


def number_cell(value: float, number_format: str = "") -> str:
    """A workbook's number, with all its stored digits and any further zeros that are shown."""
    pattern = _LITERAL_IN_FORMAT.sub("", number_format).partition(";")[0]
    if re.search(r"[0#],+(?![0#?,])", pattern):
        return Unreadable("is shown in thousands or millions of its value; use a plain format")
    # A spreadsheet computes to 15 digits; what follows them is noise.
    number, sign = Decimal(f"{value:.15g}"), "%" if "%" in pattern else ""
    if abs(number.adjusted()) >= 20:
        return Stored(number)
    whole, _, decimals = f"{number.scaleb(2 if sign else 0):f}".partition(".")
    if shown := re.search(r"\.(0+)(?![0#]*[eE])", pattern):
        decimals = decimals.ljust(len(shown[1]), "0")
    return Stored(f"{whole}.{decimals}{sign}" if decimals else f"{whole}{sign}")
