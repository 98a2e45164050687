"""Elements read field by field, which is many times quicker than one by one for a million."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from operator import attrgetter
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Element = TypeVar("Element")


@contextmanager
def collection_paused() -> Iterator[None]:
    """Looking for cycles among millions of new objects would take longer than making them."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class Columns(Generic[Element]):
    """The fields of buses, lines or users. The class `element_type` holds their defaults."""

    def __init__(self, element_type: type[Element], elements: Sequence[Element]) -> None:
        self.elements, self._type = elements, element_type
        # An element that was read from a native file holds only the fields that the file gives.
        self.given: set[str] = set().union(*map(vars, elements))
        self._lists: dict[str, list[Any]] = {}
        self._arrays: dict[str, NDArray[np.float64]] = {}

    def __getitem__(self, field: str) -> list[Any]:
        if field not in self.given:
            return [getattr(self._type, field, None)] * len(self.elements)
        if field not in self._lists:
            self._lists[field] = list(map(attrgetter(field), self.elements))
        return self._lists[field]

    def floats(self, field: str) -> NDArray[np.float64]:
        """A column of numbers, with NaN for None."""
        if field not in self.given:
            return np.full(len(self.elements), getattr(self._type, field, None), dtype=float)
        if field not in self._arrays:
            self._arrays[field] = np.array(self[field], dtype=float)
        return self._arrays[field]

    def changed(self, *fields: str) -> list[int]:
        """The positions of the elements that differ from the default in any of `fields`."""
        positions: set[int] = set()
        for field in self.given.intersection(fields):
            column, default = self[field], getattr(self._type, field)
            if column.count(default) < len(column):
                positions.update(k for k, value in enumerate(column) if value != default)
        return sorted(positions)
