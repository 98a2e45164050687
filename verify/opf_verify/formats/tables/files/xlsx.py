"""Excel's xlsx files. openpyxl streams the cells, and the XML gives what that leaves out."""

import html
import io
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from opf_verify.errors import require
from opf_verify.formats.tables.cells import (
    UNCALCULATED,
    date_cell,
    error_cell,
    number_cell,
    trimmed,
)
from opf_verify.formats.tables.files.tabs import Merge, Tab, check_sheet_count, remarks_sheet
from opf_verify.formats.tables.sheets import MAX_COLUMNS, Budget, Sheet, check_sheet_rows

_TRUE = ("1", "true")
_REMARK_PARTS = re.compile(r"xl/(?:comments|drawings/drawing)[^.]*\.xml")


def xlsx_sheets(content: bytes, parts: Mapping[str, bytes], file: str) -> list[Sheet]:
    openpyxl = require("openpyxl", extra="xlsx")
    for name, xml in parts.items():
        if name.startswith("xl/worksheets/"):
            check_sheet_rows(len(re.findall(rb"<(?:\w+:)?c [^>]*?r=\"A[0-9]", xml)))

    load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
    values, formulas = (load(io.BytesIO(content), data_only=x).worksheets for x in (True, False))
    check_sheet_count(len(values))
    # A program that writes formulas without computing them asks for this, and stores 0 or nothing.
    settings = _elements("calcPr", parts.get("xl/workbook.xml", b""))
    stale = any(each.get("fullCalcOnLoad") in _TRUE for each in settings)
    budget, sheets = Budget(), []
    for worksheet, twin in zip(values, formulas, strict=True):
        xml = parts[worksheet._worksheet_path]
        tab = _tab(worksheet, xml, openpyxl.utils.range_boundaries)
        has_formulas = re.search(rb"<(?:\w+:)?f[ >/]", xml)
        rows = _rows(tab, worksheet, twin if has_formulas else None, stale=stale)
        sheets.append(tab.sheet(file, rows, budget))
    return sheets + remarks_sheet(file, _remarks(parts))


def _elements(name: str, xml: bytes, having: str = "") -> Iterator[dict[str, str]]:
    """The attributes of each element of this name."""
    for found in re.finditer(rf"<(?:\w+:)?{name}\s[^<>]*{having}[^<>]*>".encode(), xml):
        yield dict(re.findall(r"(\w+)\s*=\s*[\"']([^\"']*)", found[0].decode(errors="replace")))


def _tab(worksheet: Any, xml: bytes, boundaries: Any) -> Tab:
    tab = Tab(worksheet.title, worksheet.sheet_state != "visible")
    for each in _elements("mergeCell", xml):
        left, top, right, bottom = boundaries(each["ref"])
        tab.merges.append(Merge(top, left, bottom, right))
    for each in _elements("row", xml, "hidden"):
        if each.get("hidden") in _TRUE:
            tab.hidden_rows.add(int(each.get("r", 0)))
    for each in _elements("col", xml, "hidden"):
        if each.get("hidden") in _TRUE:
            tab.hidden_columns.update(range(MAX_COLUMNS)[int(each["min"]) : int(each["max"]) + 1])
    return tab


def _rows(tab: Tab, worksheet: Any, twin: Any, *, stale: bool) -> Iterator[list[str]]:
    """Only `twin`, a second reading of the same sheet, shows which cells are formulas."""
    for each in filter(None, (worksheet, twin)):
        each.reset_dimensions()  # some programs state a wrong size
    sources = twin.iter_rows() if twin else None
    for number, cells in enumerate(worksheet.iter_rows(), 1):
        texts = [_text(cell) for cell in cells]
        for at, source in enumerate(next(sources) if sources else ()):
            missing = cells[at].value is None and cells[at].data_type != "str"
            if source.data_type == "f" and (stale or missing):
                texts[at] = UNCALCULATED
        if any(cell.value is not None and cell.font and cell.font.strike for cell in cells):
            tab.struck.add(number)
        yield texts


def _text(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if cell.data_type == "e":
        return error_cell(value)
    if isinstance(value, str | bool):
        return trimmed(str(value))
    if isinstance(value, int | float):
        return number_cell(value, cell.number_format or "")
    return date_cell(value)


def _remarks(parts: Mapping[str, bytes]) -> Iterator[str]:
    for name in filter(_REMARK_PARTS.fullmatch, parts):
        xml = parts[name].decode(errors="replace")
        for remark in re.split(r"</(?:\w+:)?(?:comment|p)>", xml):
            yield html.unescape("".join(re.findall(r"<(?:\w+:)?t(?: [^<>]*)?>([^<]*)", remark)))
