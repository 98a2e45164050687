"""What a single number, name or cost of a case must satisfy."""

import numbers
from collections.abc import Container
from itertools import pairwise

from opf_verify.case.elements import Cost
from opf_verify.errors import InputError, shown
from opf_verify.text import has_control
from opf_verify.tolerances.power_flow import COST_CONVEXITY

MAX_TEXT_LENGTH = 500
# Squares and products of numbers within these bounds stay far from overflow.
MAX_MAGNITUDE = 1e24
MIN_POSITIVE = 1e-15


def check_number(
    element: object, field: str, lowest: float = -MAX_MAGNITUDE, prefix: str = ""
) -> None:
    _check_value(getattr(element, field), prefix + field, lowest)


def _check_value(value: object, field: str, lowest: float = -MAX_MAGNITUDE) -> None:
    if type(value) is float and lowest <= value <= MAX_MAGNITUDE:
        return  # the common case, kept quick
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        remedy = "give a number"
    elif not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:  # type: ignore[operator]
        remedy = f"give a finite number of at most {MAX_MAGNITUDE:g} in size"
    elif value < lowest:
        remedy = "it must be positive" if lowest else "it must not be negative"
    else:
        return
    raise InputError(f"is {shown(value)}; {remedy}", field=field)


def check_ordered(element: object, low: str, high: str) -> None:
    lower, upper = getattr(element, low), getattr(element, high)
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"is {lower}, above {high} = {upper}; correct one of them", field=low)


def check_text(element: object, field: str) -> None:
    value = getattr(element, field)
    if not isinstance(value, str):
        remedy = "give a string, in quotes"
    elif len(value) > MAX_TEXT_LENGTH:
        remedy = f"shorten it to {MAX_TEXT_LENGTH} characters"
    elif has_control(value):
        remedy = "remove its control characters"
    else:
        return
    raise InputError(f"is {shown(value)}; {remedy}", field=field.removesuffix("_bus"))


def check_identifier(element: object, field: str) -> None:
    check_text(element, field)
    if not getattr(element, field):
        raise InputError("is empty; give it a name", field=field.removesuffix("_bus"))


def check_optional(element: object, field: str, lowest: float = -MAX_MAGNITUDE) -> None:
    if (value := getattr(element, field)) is not None:
        _check_value(value, field, lowest)


def check_limits(element: object, low: str, high: str, lowest: float = -MAX_MAGNITUDE) -> None:
    check_optional(element, low, lowest)
    check_optional(element, high, lowest)
    check_ordered(element, low, high)


def check_pair(value: object, field: str) -> None:
    if not isinstance(value, tuple) or len(value) != 2:
        raise InputError(f"is {shown(value)}; give two numbers (in Python, a tuple)", field=field)
    for each in value:
        _check_value(each, field)


def check_cost(element: object, field: str) -> None:
    cost = getattr(element, field)
    if not isinstance(cost, Cost):
        raise InputError(f"is {shown(cost)}; give a Cost", field=field)
    check_number(cost, "constant", prefix=f"{field}.")
    check_number(cost, "linear", prefix=f"{field}.")
    check_number(cost, "quadratic", lowest=0, prefix=f"{field}.")
    field += ".points"
    if not isinstance(cost.points, tuple) or len(cost.points) == 1:
        raise InputError(f"is {shown(cost.points)}; list two or more points", field=field)
    for point in cost.points:
        check_pair(point, field)
    if any(right[0] - left[0] < MIN_POSITIVE for left, right in pairwise(cost.points)):
        raise InputError("are not in rising order of power; sort them", field=field)
    slopes = [slope for slope, _ in cost.segments]
    noise = COST_CONVEXITY * max(map(abs, slopes), default=0.0)
    for (power, _), (before, after) in zip(cost.points[1:], pairwise(slopes), strict=False):
        if after < before - noise:
            raise InputError(
                f"the slope falls from {before:g} to {after:g} at {power:g}; only convex costs "
                "are supported",
                field=field,
            )


def check_bus(element: object, field: str, known: Container[str]) -> None:
    bus = getattr(element, field)
    if isinstance(bus, str) and bus in known:
        return
    check_identifier(element, field)
    raise InputError(
        f"unknown bus {shown(bus)}; add it to the buses or correct the id",
        field=field.removesuffix("_bus"),
    )
