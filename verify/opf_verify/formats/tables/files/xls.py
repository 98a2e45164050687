"""Excel's older xls files, through xlrd, which shows error cells and number formats."""

import io
from collections.abc import Iterator
from typing import Any

from opf_verify.errors import require
from opf_verify.formats.tables.cells import date_cell, error_cell, number_cell, trimmed
from opf_verify.formats.tables.files.tabs import Merge, Tab, check_sheet_count, remarks_sheet
from opf_verify.formats.tables.sheets import Budget, Sheet


def xls_sheets(content: bytes, file: str) -> list[Sheet]:
    xlrd = require("xlrd", extra="xlsx")
    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        ragged_rows=True,
        on_demand=True,
        logfile=io.StringIO(),
    )
    check_sheet_count(book.nsheets)
    budget, sheets, remarks = Budget(), [], list[str]()
    for worksheet in map(book.sheet_by_index, range(book.nsheets)):
        tab = Tab(
            worksheet.name,
            worksheet.visibility != 0,
            [Merge(a + 1, c + 1, b, d) for a, b, c, d in worksheet.merged_cells],
            {at + 1 for at, row in worksheet.rowinfo_map.items() if row.hidden},
            {at + 1 for at, column in worksheet.colinfo_map.items() if column.hidden},
        )
        sheets.append(tab.sheet(file, _rows(xlrd, book, worksheet, tab), budget))
        remarks += [comment.text for comment in worksheet.cell_note_map.values()]
    return sheets + remarks_sheet(file, remarks)


def _rows(xlrd: Any, book: Any, worksheet: Any, tab: Tab) -> Iterator[list[str]]:
    for at in range(worksheet.nrows):
        texts = []
        for cell in worksheet.row(at):
            style = book.xf_list[cell.xf_index]
            texts.append(_text(xlrd, cell, book.format_map[style.format_key].format_str or ""))
            if texts[-1] and book.font_list[style.font_index].struck_out:
                tab.struck.add(at + 1)
        yield texts


def _text(xlrd: Any, cell: Any, number_format: str) -> str:
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return number_cell(cell.value, number_format)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return error_cell(xlrd.error_text_from_code.get(cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE:
        return date_cell(f"of day {cell.value:g}")
    return str(bool(cell.value)) if cell.ctype == xlrd.XL_CELL_BOOLEAN else trimmed(cell.value)
