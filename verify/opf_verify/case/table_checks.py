"""Checks of one field in all elements. Only where one fails are they gone through one by one."""

from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from typing import Generic

import numpy as np

from opf_verify.case import values
from opf_verify.case.columns import Columns, Element
from opf_verify.case.values import MAX_MAGNITUDE, MAX_TEXT_LENGTH
from opf_verify.errors import InputError
from opf_verify.text import has_control

_DUPLICATE = {
    "bus": "duplicate id; give each bus its own",
    "user": "duplicate id; give each user its own",
    "source": "duplicate source at this bus; keep one",
    "line": "duplicate line, which makes a loop; remove it, or give parallel lines different ids",
}


def check_each(
    component: str, key: str, elements: Iterable[Element], check: Callable[[Element], None]
) -> None:
    """Run `check`, and name the element that it refuses by its field `key`."""
    for element in elements:
        try:
            check(element)
        except InputError as error:
            error.component, error.ids = component, (str(getattr(element, key)),)
            raise


def check_unique(component: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        seen: set[str] = set()
        for name in names:
            if name in seen:
                raise InputError(_DUPLICATE[component], component=component, ids=[name])
            seen.add(name)


class TableChecks(Generic[Element]):
    """An `optional` field may be None."""

    def __init__(self, component: str, key: str, columns: Columns[Element]) -> None:
        self._component, self._key, self.columns = component, key, columns

    def each(self, check: Callable[[Element], None], at: Iterable[int] | None = None) -> None:
        elements = self.columns.elements
        chosen = elements if at is None else map(elements.__getitem__, at)
        check_each(self._component, self._key, chosen, check)

    def numbers(
        self, field: str, lowest: float = -MAX_MAGNITUDE, *, optional: bool = False
    ) -> None:
        if field not in self.columns.given:
            return
        column = self.columns[field]
        types = set(map(type, column)) - ({type(None)} if optional else set())
        if all(each is int or issubclass(each, float) for each in types):
            with suppress(OverflowError):
                floats = self.columns.floats(field)
                within = np.count_nonzero((lowest <= floats) & (floats <= MAX_MAGNITUDE))
                if within + (column.count(None) if optional else 0) == len(column):
                    return
        check = values.check_optional if optional else values.check_number
        self.each(lambda element: check(element, field, lowest))

    def texts(self, field: str, *, optional: bool = False, identifier: bool = False) -> None:
        if field not in self.columns.given:
            return
        texts = self.columns[field]
        if optional:
            texts = [text for text in texts if text is not None]
        with suppress(TypeError):
            joined, lengths = "".join(texts), set(map(len, texts))
            fitting = max(lengths, default=0) <= MAX_TEXT_LENGTH and not (
                identifier and 0 in lengths
            )
            if fitting and (joined.isprintable() or not has_control(joined)):
                return
        check = values.check_identifier if identifier else values.check_text
        column = self.columns[field]
        stated = (k for k, text in enumerate(column) if text is not None or not optional)
        self.each(lambda element: check(element, field), stated)

    def buses(self, field: str, known: Collection[str]) -> None:
        with suppress(TypeError):
            if all(bus in known for bus in set(self.columns[field])):
                return
        self.each(lambda element: values.check_bus(element, field, known))
