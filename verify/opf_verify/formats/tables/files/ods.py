"""OpenDocument spreadsheets, read from their XML, where errors and percentages can be told."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, fromstring

from opf_verify.formats.tables.cells import (
    UNCALCULATED,
    date_cell,
    error_cell,
    number_cell,
    trimmed,
)
from opf_verify.formats.tables.files.tabs import Merge, Tab, check_sheet_count, remarks_sheet
from opf_verify.formats.tables.sheets import MAX_COLUMNS, Budget, Sheet, check_sheet_rows

_OFFICE, _TABLE, _STYLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "style", "text")
)
_AXES = ("rows", "columns")
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_REMARKS = ("}annotation", "}text-box", "}custom-shape")
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def ods_sheets(xml: bytes, file: str) -> list[Sheet]:
    check_sheet_rows(xml.count(b"</table:table-row>"))
    root = fromstring(xml)
    tables = root.findall(f"{_OFFICE}body/{_OFFICE}spreadsheet/{_TABLE}table")
    check_sheet_count(len(tables))
    hidden = _styles(root, f"{_TABLE}display", "false")
    struck = _styles(root, f"{_STYLE}text-line-through-style", "solid")
    budget, sheets = Budget(), []
    for table in tables:
        tab = Tab(table.get(f"{_TABLE}name", ""), table.get(f"{_TABLE}style-name") in hidden)
        for start, count, column in _runs(table.iter(f"{_TABLE}table-column"), "columns"):
            if _is_hidden(column):
                tab.hidden_columns.update(range(MAX_COLUMNS)[start : start + count])
        sheets.append(tab.sheet(file, _rows(table, tab, struck), budget))
    boxes = (each for each in root.iter() if each.tag.endswith(_REMARKS))
    return sheets + remarks_sheet(file, map(_shown, boxes))


def _styles(root: Element, attribute: str, value: str) -> set[str]:
    styles = root.iter(f"{_STYLE}style")
    having = (style for style in styles if any(part.get(attribute) == value for part in style))
    return {style.get(f"{_STYLE}name", "") for style in having}


def _runs(elements: Iterator[Element], axis: str) -> Iterator[tuple[int, int, Element]]:
    """Each element with the row or column at which it starts, and how often it is repeated."""
    start = 1
    for element in elements:
        count = max(int(element.get(f"{_TABLE}number-{axis}-repeated", 1)), 1)
        yield start, count, element
        start += count


def _is_hidden(element: Element) -> bool:
    return element.get(f"{_TABLE}visibility", "visible") != "visible"


def _rows(table: Element, tab: Tab, struck: set[str]) -> Iterator[list[str]]:
    """Empty cells and rows at the end are repeated to the sheet's edge, and are not spelt out."""
    given = 0
    for number, repeats, row in _runs(table.iter(f"{_TABLE}table-row"), "rows"):
        texts: list[str] = []
        for at, count, cell in _runs((each for each in row if each.tag in _CELLS), "columns"):
            if cell.tag != _CELLS[0] or not (text := _text(cell)):
                continue
            texts += [""] * (min(at, MAX_COLUMNS + 1) - 1 - len(texts))
            texts += [text] * min(count, MAX_COLUMNS + 1)
            high, wide = (int(cell.get(f"{_TABLE}number-{x}-spanned", 1)) for x in _AXES)
            if high > 1 or wide > 1:
                tab.merges.append(Merge(number, at, number + high - 1, at + wide - 1))
            if cell.get(f"{_TABLE}style-name") in struck:
                tab.struck.add(number)
        for each in range(given + 1, number + repeats) if texts else ():
            given = each
            if each >= number and _is_hidden(row):
                tab.hidden_rows.add(each)
            yield texts.copy() if each >= number else []


def _shown(element: Element) -> str:
    return " ".join(_spelt(paragraph) for paragraph in element.findall(f"{_TEXT}p"))


def _spelt(element: Element) -> str:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        return " "
    return (element.text or "") + "".join(_spelt(part) + (part.tail or "") for part in element)


def _text(cell: Element) -> str:
    kind, shown = cell.get(f"{_OFFICE}value-type"), _shown(cell)
    is_formula = f"{_TABLE}formula" in cell.attrib
    if cell.get(_CALC_TYPE) == "error" or (is_formula and shown.startswith(("#", "Err:"))):
        return error_cell(shown)
    if kind in ("float", "percentage", "currency"):
        if is_formula and not shown:
            return UNCALCULATED
        # Below 1000, a mark in the text that is shown is a decimal mark in any locale.
        decimals = re.search(r"(?<![0-9])[0-9]{1,3}[.,]([0-9]+)(?![.,0-9eE])", shown)
        value = float(cell.attrib[f"{_OFFICE}value"])
        zeros = len(decimals[1]) if decimals and abs(value) < 1000 else 0
        return number_cell(value, "0." + "0" * zeros + "%" * (kind == "percentage"))
    if kind in ("date", "time"):
        return date_cell(shown)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "")
    return UNCALCULATED if is_formula and kind is None and not shown else trimmed(shown)
