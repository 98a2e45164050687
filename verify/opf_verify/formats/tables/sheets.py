"""CSV files and workbooks as grids of text."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from typing import Any

from opf_verify.errors import InputError, require, shown
from opf_verify.formats.tables.headers import is_heading

MAX_CSV_BYTES = 128 * 2**20
MAX_WORKBOOK_BYTES = 64 * 2**20  # unpacked
MAX_ROWS = 1_100_000
MAX_COLUMNS = 200
MAX_CELLS = 12_000_000
MAX_SHEETS = 50
HEADER_ROWS = 50

_DELIMITERS = ",;\t|"
_NOT_SHOWN = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Stored(str):
    """A number that a workbook holds as one, so that no locale applies to its text."""


class Unreadable(str):
    """A cell that is neither text nor a number. Its text says why, with the remedy."""


@dataclass(frozen=True)
class Sheet:
    """`rows` are the rows that are not blank, each with its number. A CSV file has no `tab`."""

    file: str
    tab: str | None
    rows: list[tuple[int, list[str]]]
    delimiter: str = ""

    @property
    def place(self) -> str:
        return self.file if self.tab is None else f"{self.file}, sheet {shown(self.tab)}"


class _Budget:
    def __init__(self) -> None:
        self._rows = self._cells = 0

    def kept(self, rows: Iterable[list[str]]) -> list[tuple[int, list[str]]]:
        """The rows that hold something, without their empty ends."""
        kept = []
        for number, cells in enumerate(rows, 1):
            self._rows, self._cells = self._rows + 1, self._cells + len(cells)
            if self._rows > MAX_ROWS or self._cells > MAX_CELLS:
                raise InputError(f"is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
            while cells and not cells[-1]:
                cells.pop()
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"row {number} is past the limit of {MAX_COLUMNS} columns")
            if cells:
                kept.append((number, cells))
        return kept


def _trimmed(text: str) -> str:
    return (text if text.isascii() and text.isprintable() else text.translate(_NOT_SHOWN)).strip()


def csv_sheet(text: str, file: str) -> Sheet:
    text = text.replace("\r\r\n", "\n")
    lines = max(text.count("\n"), text.count("\r"))
    if lines > MAX_ROWS or max(map(text.count, _DELIMITERS)) > MAX_CELLS:
        raise InputError(f"is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    if stated := re.match(r'"?sep=([^\w"\r\n])"?(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda each: _fit(text[:100_000], each))
    return Sheet(file, None, _Budget().kept(_csv_rows(text, delimiter)), delimiter)


def _fit(text: str, delimiter: str) -> tuple[int, int]:
    """The most headings that a delimiter finds in one row, and then how often it stands."""
    lines = islice(filter(str.strip, text.splitlines()), HEADER_ROWS)
    rows = (line.split(delimiter, MAX_COLUMNS) for line in lines)
    headings = (sum(is_heading(cell.strip('" ')) for cell in row) for row in rows if len(row) > 1)
    return max(headings, default=0), text.count(delimiter)


def _csv_rows(text: str, delimiter: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num > start and any(_holds_rows(cell, delimiter) for cell in cells):
                raise InputError(f"line {start} opens a quote that runs over other rows; close it")
            start = reader.line_num + 1
            yield [_trimmed(cell) for cell in cells]
    except csv.Error as error:
        raise InputError(f"line {start} is not CSV ({error}); check its quotes") from error


def _holds_rows(cell: str, delimiter: str) -> bool:
    """Whether later lines of a cell have the delimiter, other than as the comma of a sentence."""
    return any(
        re.search(rf"{re.escape(delimiter)}(?! [^\W\d])", row) for row in cell.splitlines()[1:]
    )


def workbook_sheets(content: bytes, file: str) -> list[Sheet]:
    openpyxl = require("openpyxl", extra="xlsx")
    try:
        with warnings.catch_warnings(action="ignore"):
            _check_archive(content)
            # Only the second reading shows a formula whose result was never stored.
            values, formulas = (
                openpyxl.load_workbook(
                    io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False
                ).worksheets
                for data_only in (True, False)
            )
            if len(values) > MAX_SHEETS:
                raise InputError(f"has more sheets than the limit of {MAX_SHEETS}")
            budget = _Budget()
            return [
                Sheet(file, tab.title, budget.kept(_tab_rows(tab, twin)))
                for tab, twin in zip(values, formulas, strict=True)
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises every kind on a damaged file
        raise InputError(
            f"is not a readable xlsx workbook ({shown(str(error))}); save it again as xlsx or CSV"
        ) from error


def _check_archive(content: bytes) -> None:
    """zipfile never unpacks more than a member's stated size, so these sizes bound the work."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"unpacks to more than the limit of {MAX_WORKBOOK_BYTES >> 20} MiB; use CSV files"
            )
        for member in members:
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("is packed in a way that no spreadsheet uses; save it again")
            with archive.open(member) as part:
                data = part.read(member.file_size)
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise InputError("defines XML entities, which no spreadsheet does; save it again")


def _tab_rows(tab: Any, twin: Any) -> Iterator[list[str]]:
    for each in (tab, twin):
        each.reset_dimensions()  # some programs state a wrong size
    for cells, sources in zip(tab.iter_rows(), twin.iter_rows(), strict=True):
        yield [_cell_text(cell, source) for cell, source in zip(cells, sources, strict=True)]


def _cell_text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        if source.data_type == "f" and cell.data_type != "str":
            return Unreadable("is a formula with no stored result; open the workbook and save it")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"is the spreadsheet error {shown(value)}; correct it")
    if isinstance(value, str | bool):
        return _trimmed(str(value))
    if not isinstance(value, int | float):
        return Unreadable(f"is the date or time {value}; format the cell as text and type it again")
    # A spreadsheet computes to 15 digits; what follows them is noise.
    number = Decimal(f"{value:.15g}")
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        return Stored(f"{number.scaleb(2):f}%")
    return Stored(f"{number:f}" if abs(number.adjusted()) < 20 else number)
