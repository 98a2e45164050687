"""A claim's figures, one column for each key, and their comparison with the true ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from opf_verify.audit.precision import Flags, Precision, Printed
from opf_verify.audit.state import Truth, difference
from opf_verify.case import Case
from opf_verify.case.plan import Floats, Indices
from opf_verify.result import LINE_KEYS, Result

TOTAL_KEYS = ("losses_mw", "supply_mw", "shed_mw", "objective")

_OTHER_END = dict(zip(LINE_KEYS, [LINE_KEYS[k] for k in (2, 3, 0, 1, 5, 4, 6)], strict=True))


@dataclass(frozen=True, eq=False)
class Column:
    """The figures claimed under one key; `index` places each among the case's buses or lines."""

    key: str
    index: Indices
    printed: Printed


@dataclass(frozen=True, eq=False)
class Claimed:
    """`unknown` has the ids, by result key, that the case lacks."""

    columns: Mapping[str, Column]
    unknown: Mapping[str, Sequence[str]]
    precision: Precision

    @classmethod
    def of(cls, case: Case, claim: Result) -> "Claimed":
        entries: dict[str, list[tuple[int, float]]] = {}
        unknown = {}
        for key in ("v_pu", "angle_deg"):
            by_bus, index = getattr(claim, key) or {}, case.bus_index
            entries[key] = [(index[bus], value) for bus, value in by_bus.items() if bus in index]
            unknown[key] = [bus for bus in by_bus if bus not in index]
        by_key, unknown["lines"] = _line_entries(case, claim.lines or {})
        entries |= by_key
        entries |= {k: [(0, total)] for k in TOTAL_KEYS if (total := getattr(claim, k)) is not None}
        columns = {
            key: Column(key, np.array([at for at, _ in rows]), Printed.of(v for _, v in rows))
            for key, rows in entries.items()
            if rows
        }
        return cls(columns, unknown, Precision.to_borrow([c.printed for c in columns.values()]))

    def compare(self, key: str, truth: Truth) -> "Comparison":
        column = self.columns[key]
        true, slack = truth.state[key][column.index], truth.slack(key)[column.index]
        resolution = column.printed.resolution(true, self.precision)
        error = difference(key, column.printed.values, true)
        return Comparison(column, true, error, resolution, slack)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A column beside the true figures. `slack` is all that is allowed besides its rounding."""

    column: Column
    true: Floats
    error: Floats
    resolution: Floats
    slack: Floats

    @property
    def allowed(self) -> Floats:
        return self.resolution / 2 + self.slack

    @property
    def off(self) -> Flags:
        return np.asarray(~(self.error <= self.allowed))

    @property
    def surely_off(self) -> Flags:
        """Wrong at every precision at which the figure can have been meant."""
        printed = self.column.printed
        right_as_shown = self.error <= printed.coarsest / 2 + self.slack
        return self.off & ~(right_as_shown & printed.may_be_coarser(self.resolution))


def _line_entries(
    case: Case, lines: Mapping[str, Mapping[str, float]]
) -> tuple[dict[str, list[tuple[int, float]]], list[str]]:
    """A line without an id of its own may be named from either end."""
    if not lines:
        return {}, []
    forward = {line.label: at for at, line in enumerate(case.lines)}
    backward = {f"{b.to_bus}-{b.from_bus}": at for at, b in enumerate(case.lines) if b.id is None}
    entries: dict[str, list[tuple[int, float]]] = {key: [] for key in LINE_KEYS}
    for label, figures in lines.items():
        for key, value in figures.items():
            if label in forward:
                entries[key].append((forward[label], value))
            elif label in backward:
                entries[_OTHER_END[key]].append((backward[label], value))
    return entries, [label for label in lines if label not in forward and label not in backward]
