"""Tables whose cells are settings: Parameter and Value, or a row for each scenario."""

import re
from collections.abc import Iterator

from opf_verify.formats.tables.book.statements import Statement
from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.meaning.labels import OUTAGE
from opf_verify.formats.tables.meaning.units import is_unit, squeezed
from opf_verify.formats.tables.meaning.vocabulary import setting_headings

_UNIT_HEADINGS = ("unit", "units", "uom")
_REMARK_HEADING = re.compile(r"(?i)note|comment|remark|descri|source|ref|symbol")


def tabulated(table: Table) -> Iterator[Statement]:
    """The statements of a table: a row for each under Parameter and Value, or a column for each."""
    names = [each for each in table.all_columns if each.key == "parameter"][:1]
    unit = next((c.position for c in table.all_columns if squeezed(c.name) in _UNIT_HEADINGS), -1)
    others = [c for c in table.all_columns if c.key not in ("scenario", "index") and not c.ignored]
    values = [c for c in others if c not in names and c.position != unit]
    for row in table.rows():
        cells = [*row.cells, *[""] * (len(table.all_columns) + 1 - len(row.cells))]
        blank = Statement(table.sheet, row.number, "", "", label=table.row_label(row))
        for column in (each for each in values if cells[each.position]):
            value = cells[column.position]
            if not names:
                yield blank._replace(name=column.name, value=value)
                continue
            name, own = cells[names[0].position].rstrip(":= "), cells[unit].strip("()[]")
            found = blank._replace(name=name, value=value, unit=own if is_unit(own) else "")
            if column.key == "value" or re.fullmatch(r"(?i)data|input|results?", column.name):
                yield found
            elif re.fullmatch(r"(?i)(min|max)(imum)?\.?", column.name):
                yield found._replace(name=f"{column.name} {name.removesuffix(' limits')}")
            elif table.has("value") or _REMARK_HEADING.search(column.name):
                yield blank._replace(value=value)
            else:
                yield found._replace(label=column.name)


def _read_as_outages(table: Table) -> bool:
    """Let a list of lines that fail, one scenario to a row, be read as settings."""
    names = [column.name for column in table.all_columns]
    if not table.has("id") or not OUTAGE.search(" ".join([table.title, *names])):
        return False
    if not table.has("scenario"):
        titled = [c for c in table.all_columns if OUTAGE.search(c.name) or c.key == "name"]
        table.columns["scenario"] = (titled or table.columns["id"])[:1]
        for column in titled[:1]:
            column.mean("scenario")
    table.columns["id"][0].name = "Outage"
    return True


def is_of_settings(table: Table) -> bool:
    """Whether its headings name settings, with a row for each scenario or just one row."""
    if table.has("bus", "from", "parameter") or not table.block.body:
        return False
    names = [each.name for each in table.all_columns if each.key != "scenario"]
    known = sum(bool(setting_headings(name)) for name in names)
    if table.has("scenario"):
        fits = not table.has("id", "name") or (known > 0 and not table.has("in_service", "served"))
    else:
        fits = known > 1 and not table.has("id", "name") and len(table.block.body) == 1
    return fits or _read_as_outages(table)


def name_scenarios(table: Table) -> None:
    """Beside a column of scenarios, "Load case" says which demands each of them has."""
    table.take_as("scenario", *(["name", "id"] if "scenario" in table.title.lower() else []))
    columns = table.columns.get("scenario", [])
    for column in columns if len(columns) > 1 else ():
        if squeezed(column.name) == "loadcase":
            table.rename(column, "load_case")
