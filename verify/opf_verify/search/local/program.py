"""A program whose objective and constraints are all quadratic, convex or not."""

from typing import Any, NamedTuple

import numpy as np

from opf_verify.case.arrays import Floats, Indices

# The unknown that is always 1: a linear term is a product with it, and a constant its square.
ONE = 0
OBJECTIVE = 0


class Terms(NamedTuple):
    """Row `row[k]` has the term factor[k]·x[first[k]]·x[second[k]]."""

    row: Indices
    factor: Floats
    first: Indices
    second: Indices

    def values(self, x: Floats, rows: int) -> Floats:
        products = self.factor * x[self.first] * x[self.second]
        return np.asarray(np.bincount(self.row, products, rows), dtype=float)


class Program:
    """Minimise row OBJECTIVE, with each other row equal to 0, or at most 0.

    Arguments are broadcast against each other, so that one call serves a whole table.
    """

    def __init__(self) -> None:
        self.start, self.unit = np.ones(1), np.ones(1)
        self.is_free, self.is_equation = np.zeros(1, dtype=bool), np.zeros(1, dtype=bool)
        self._terms: list[list[Any]] = []

    def unknowns(self, start: Any, unit: Any, low: Any = -np.inf, high: Any = np.inf) -> Indices:
        """New unknowns, of a typical size `unit`. Those with no room are fixed at `low`."""
        start, unit, low, high = np.broadcast_arrays(np.atleast_1d(start), unit, low, high)
        new, free = len(self.start) + np.arange(len(start)), low < high
        self.start = np.append(self.start, np.where(free, np.clip(start, low, high), low))
        self.unit, self.is_free = np.append(self.unit, unit), np.append(self.is_free, free)
        for sign, end in ((-1, low), (1, high)):
            bounded = free & np.isfinite(end)
            rows = self.rows(int(bounded.sum()), equal=False)
            self.add(rows, sign, new[bounded])
            self.add(rows, -sign * end[bounded])
        return new

    def rows(self, count: int, *, equal: bool) -> Indices:
        new = len(self.is_equation) + np.arange(count)
        self.is_equation = np.append(self.is_equation, np.full(count, equal))
        return new

    def add(self, rows: Any, factor: Any, first: Any = ONE, second: Any = ONE) -> None:
        columns = np.broadcast_arrays(rows, factor, first, second)
        self._terms.append([column.ravel() for column in columns])

    def terms(self) -> Terms:
        row, factor, first, second = map(np.concatenate, zip(*self._terms, strict=True))
        used = factor != 0
        row, first, second = (each[used].astype(np.intp) for each in (row, first, second))
        return Terms(row, factor[used].astype(float), first, second)
