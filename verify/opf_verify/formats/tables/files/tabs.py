"""What every kind of workbook says of a sheet, besides the values in its cells."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from opf_verify.errors import InputError
from opf_verify.formats.tables.cells import Repeated, Stored
from opf_verify.formats.tables.sheets import MAX_COLUMNS, MAX_SHEETS, Budget, Rows, Sheet
from opf_verify.text import single_spaced


class Merge(NamedTuple):
    """Rows and columns count from 1, and the last ones are included."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Tab:
    name: str
    hidden: bool
    merges: list[Merge] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    struck: set[int] = field(default_factory=set)

    def sheet(self, file: str, grid: Iterable[list[str]], budget: Budget) -> Sheet:
        rows = budget.kept(grid)
        self._fill_merged(rows, budget)
        width = max((len(cells) for _, cells in rows), default=0)
        concealed = [f"row {number}" for number, _ in rows if number in self.hidden_rows]
        concealed += [f"column {at}" for at in sorted(self.hidden_columns) if at <= width]
        sheet = Sheet(file, self.name, lambda: rows, hidden=self.hidden)
        return replace(sheet, concealed=tuple(concealed), struck=tuple(sorted(self.struck)))

    def _fill_merged(self, rows: Rows, budget: Budget) -> None:
        """A merged cell counts in each of its rows. Text, such as a title, is not spread across."""
        by_number = dict(rows)
        last = max(by_number, default=0)
        for top, left, bottom, right in self.merges:
            value = next(iter(by_number.get(top, [])[left - 1 : left]), "")
            end = min(right, MAX_COLUMNS) if isinstance(value, Stored) else left
            numbers = range(top, min(bottom, last) + 1)
            budget.spend(0, len(numbers) * (end - left + 1))
            for number in (each for each in numbers if value and each in by_number):
                cells = by_number[number]
                cells += [""] * (end - len(cells))
                repeated = number > top and isinstance(value, Stored)
                cells[left - 1 : end] = [Repeated(value) if repeated else value] * (end - left + 1)


def check_sheet_count(count: int) -> None:
    if count > MAX_SHEETS:
        raise InputError(f"has more sheets than the limit of {MAX_SHEETS}")


def remarks_sheet(file: str, texts: Iterable[str]) -> list[Sheet]:
    rows = Budget().kept([single_spaced(text)] for text in texts)
    return [Sheet(file, "comments and text boxes", lambda: rows, of_remarks=True)] if rows else []
