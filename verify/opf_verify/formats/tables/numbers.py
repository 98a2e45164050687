"""Numbers as people write them, with a decimal point or a decimal comma."""

import re

from opf_verify.case.validation import MAX_MAGNITUDE
from opf_verify.errors import InputError, shown
from opf_verify.formats.options import DecimalMark
from opf_verify.formats.tables.sheets import Stored
from opf_verify.result import Figure

_LONGEST_NUMBER = 400
_PLAIN = str.maketrans("−–\xa0\u202f\u2009’'", "--     ")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)"
    return re.compile(f"[-+]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS: dict[DecimalMark, re.Pattern[str]] = {
    "point": _pattern(".", ","),
    "comma": _pattern(",", "."),
}
_TO_PYTHON = {"point": str.maketrans("", "", ", "), "comma": str.maketrans(",", ".", ". ")}


def _digits(text: str) -> str:
    return text.removesuffix("%").translate(_PLAIN).strip() if len(text) < _LONGEST_NUMBER else ""


def possible_marks(text: str) -> list[DecimalMark]:
    """The decimal marks under which `text` is a number."""
    digits = _digits(text)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits)]


def read_figure(text: str, mark: DecimalMark | None, factor: float = 1.0) -> Figure:
    """The number in a cell, times `factor`. With no `mark`, the cell must settle it by itself."""
    digits, marks = _digits(text), possible_marks(text)
    if not marks:
        raise InputError(f"is {shown(text)}; give a number")
    if isinstance(text, Stored):
        mark = "point"
    elif mark is None and len(marks) > 1 and ("," in digits or "." in digits):
        raise InputError(
            f"is {shown(text)}, where the mark may be a decimal or a thousands separator; give "
            "--decimal point or --decimal comma"
        )
    elif mark is not None and mark not in marks:
        raise InputError(f"is {shown(text)}, in a table with a decimal {mark}; write it that way")
    figure = Figure.parse(digits.translate(_TO_PYTHON[mark or marks[0]]))
    if not (abs(figure) <= MAX_MAGNITUDE and figure.resolution <= MAX_MAGNITUDE):
        raise InputError(f"is {shown(text)}; give a number of at most {MAX_MAGNITUDE:g} in size")
    return scaled(figure, factor)


def scaled(figure: Figure, factor: float) -> Figure:
    """A figure in another unit. Dividing by 1000 is exact where multiplying by 0.001 is not."""
    value = figure / round(1 / factor) if factor in (1e-2, 1e-3, 1e-6) else figure * factor
    return Figure(value, figure.resolution * abs(factor))
