"""What each element of a case must satisfy. Loops and islands are found in `grid`."""

import numbers
import re
from collections.abc import Callable, Iterable
from typing import Any

from opf_verify.case.model import RANGED_KINDS, USER_FIELDS, Bus, Case, Line, Source, User
from opf_verify.errors import InputError, shown, suggestion

MAX_BUSES = 250_000
MAX_USERS = 2_000_000
MAX_LEVELS = 1_000
MAX_TEXT_LENGTH = 500
# Squares and products of numbers within these bounds stay far from overflow.
MAX_MAGNITUDE = 1e24
MIN_POSITIVE = 1e-15

# Characters that would let a name rewrite a terminal line, or that UTF-8 cannot hold.
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_BLANK_USER = User("", "")
_KIND_SPECIFIC = {field for fields in USER_FIELDS.values() for field in fields} - {"levels"}
_UNUSED_FIELDS = {kind: sorted(_KIND_SPECIFIC - set(used)) for kind, used in USER_FIELDS.items()}


def validate(case: Case) -> None:
    """Raise an InputError that names the first element at fault."""
    _number(case, "base_mva", lowest=MIN_POSITIVE)
    _text(case, "name")
    if not case.sources:
        raise InputError("there is none; give the bus that feeds the network", field="sources")
    _check_size("buses", len(case.buses), MAX_BUSES)
    _check_size("lines", len(case.lines), 2 * MAX_BUSES)
    _check_size("users", len(case.users), MAX_USERS)
    _check_each(case, "bus", case.buses, "id", _check_bus)
    _check_each(case, "source", case.sources, "bus", _check_source)
    _check_each(case, "line", case.lines, "label", _check_line)
    _check_each(case, "user", case.users, "id", _check_user)


def _check_size(table: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"there are {count:,}, past the limit of {limit:,}", field=table)


def _check_each(
    case: Case,
    component: str,
    elements: Iterable[Any],
    key: str,
    check: Callable[[Case, Any], None],
) -> None:
    seen: set[str] = set()
    for element in elements:
        name = getattr(element, key)
        try:
            check(case, element)
            if name in seen:
                raise InputError(_DUPLICATE[component])
        except InputError as error:
            error.component, error.ids = component, (str(name),)
            raise
        seen.add(name)


_DUPLICATE = {
    "bus": "duplicate id; give each bus its own",
    "user": "duplicate id; give each user its own",
    "source": "duplicate source at this bus; keep one",
    "line": "duplicate line, which makes a loop; remove it, or give parallel lines different ids",
}


def _check_bus(case: Case, bus: Bus) -> None:
    _identifier(bus, "id")
    _number(bus, "v_min_pu", lowest=0)
    _number(bus, "v_max_pu", lowest=MIN_POSITIVE)
    _number(bus, "shunt_mw")
    _number(bus, "shunt_mvar")
    if bus.base_kv is not None:
        _number(bus, "base_kv", lowest=MIN_POSITIVE)
    if bus.name is not None:
        _text(bus, "name")
    _ordered(bus, "v_min_pu", "v_max_pu")


def _check_source(case: Case, source: Source) -> None:
    _known_bus(case, source, "bus")
    _number(source, "v_pu", lowest=MIN_POSITIVE)
    _number(source, "angle_deg")
    for term in ("constant", "linear", "quadratic"):
        _number(source.cost, term, lowest=0, prefix="cost.")


def _check_line(case: Case, line: Line) -> None:
    if line.id is not None:
        _identifier(line, "id")
    _known_bus(case, line, "from_bus")
    _known_bus(case, line, "to_bus")
    for field in ("r_pu", "x_pu", "b_pu", "g_pu", "shift_deg"):
        _number(line, field)
    _number(line, "tap", lowest=MIN_POSITIVE)
    for field in ("s_max_mva", "i_max_pu", "i_max_to_pu"):
        if getattr(line, field) is not None:
            _number(line, field, lowest=0)


def _check_user(case: Case, user: User) -> None:
    _identifier(user, "id")
    _known_bus(case, user, "bus")
    if user.name is not None:
        _text(user, "name")
    if not isinstance(user.kind, str) or user.kind not in USER_FIELDS:
        hint = suggestion(str(user.kind), USER_FIELDS)
        raise InputError(f"{shown(user.kind)} is not a kind of user; {hint}", field="kind")
    for field in _UNUSED_FIELDS[user.kind]:
        if getattr(user, field) != getattr(_BLANK_USER, field):
            raise InputError(f"a {user.kind} user does not take it; remove it", field=field)
    _number(user, "p_mw")
    _number(user, "q_mvar")
    _number(user, "shed_cost", lowest=0)
    if user.kind in RANGED_KINDS:
        _check_range(user)
    if user.kind == "levels" or user.levels:
        _check_levels(user)


def _check_range(user: User) -> None:
    if isinstance(user.cost_exponent, bool) or user.cost_exponent not in (1, 2):
        raise InputError(f"is {shown(user.cost_exponent)}; use 1 or 2", field="cost_exponent")
    _number(user, "min_share", lowest=0)
    if user.min_share > 1:
        raise InputError(f"is {user.min_share}; give a share from 0 to 1", field="min_share")
    if user.kind == "box":
        _number(user, "p_mw", lowest=MIN_POSITIVE)
        _number(user, "p_min_mw", lowest=0)
        _ordered(user, "p_min_mw", "p_mw")
        if user.q_min_mvar is not None:
            _number(user, "q_min_mvar")
            _ordered(user, "q_min_mvar", "q_mvar")


def _check_levels(user: User) -> None:
    if user.kind != "levels":
        raise InputError(f"a {user.kind} user does not take it; remove it", field="levels")
    if not user.levels:
        raise InputError("there is none; list at least one level", field="levels")
    _check_size("levels", len(user.levels), MAX_LEVELS)
    for position, level in enumerate(user.levels):
        prefix = f"levels[{position}]."
        _number(level, "p_mw", prefix=prefix)
        _number(level, "q_mvar", prefix=prefix)
        _number(level, "cost", lowest=0, prefix=prefix)


def _number(element: object, field: str, lowest: float = -MAX_MAGNITUDE, prefix: str = "") -> None:
    value = getattr(element, field)
    if type(value) is float and lowest <= value <= MAX_MAGNITUDE:
        return  # the common case, kept quick for a million users
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        remedy = "give a number"
    elif not -MAX_MAGNITUDE <= value <= MAX_MAGNITUDE:  # type: ignore[operator]
        remedy = f"give a finite number of at most {MAX_MAGNITUDE:g} in size"
    elif value < lowest:
        remedy = "it must be positive" if lowest else "it must not be negative"
    else:
        return
    raise InputError(f"is {shown(value)}; {remedy}", field=prefix + field)


def _ordered(element: object, low: str, high: str) -> None:
    lower, upper = getattr(element, low), getattr(element, high)
    if lower > upper:
        raise InputError(f"is {lower}, above {high} = {upper}; correct one of them", field=low)


def _text(element: object, field: str) -> None:
    value = getattr(element, field)
    if not isinstance(value, str):
        remedy = "give a string, in quotes"
    elif len(value) > MAX_TEXT_LENGTH:
        remedy = f"shorten it to {MAX_TEXT_LENGTH} characters"
    elif _NOT_TEXT.search(value):
        remedy = "remove its control characters"
    else:
        return
    raise InputError(f"is {shown(value)}; {remedy}", field=field.removesuffix("_bus"))


def _identifier(element: object, field: str) -> None:
    _text(element, field)
    if not getattr(element, field):
        raise InputError("is empty; give it a name", field=field.removesuffix("_bus"))


def _known_bus(case: Case, element: object, field: str) -> None:
    bus = getattr(element, field)
    if isinstance(bus, str) and bus in case.bus_index:
        return
    _identifier(element, field)
    raise InputError(
        f"unknown bus {shown(bus)}; add it to the buses or correct the id",
        field=field.removesuffix("_bus"),
    )
