"""What each element of a case must satisfy. Loops and islands are found in `grid`."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

from opf_verify.case.elements import RANGED_KINDS, USER_FIELDS, Bus, Line, Source, User
from opf_verify.case.reading import InputItem
from opf_verify.case.values import (
    MAX_MAGNITUDE,
    MAX_TEXT_LENGTH,
    MIN_POSITIVE,
    check_cost,
    check_identifier,
    check_limits,
    check_number,
    check_optional,
    check_ordered,
    check_pair,
    check_text,
)
from opf_verify.errors import InputError, shown, suggestion

__all__ = [
    "MAX_BUSES",
    "MAX_LEVELS",
    "MAX_MAGNITUDE",
    "MAX_TEXT_LENGTH",
    "MAX_USERS",
    "MIN_POSITIVE",
    "check_elements",
    "check_settings",
]

MAX_BUSES = 250_000
MAX_USERS = 2_000_000
MAX_LEVELS = 1_000

_BLANK_USER = User("", "")
_KIND_SPECIFIC = {field for fields in USER_FIELDS.values() for field in fields} - {"levels"}
_UNUSED_FIELDS = {kind: sorted(_KIND_SPECIFIC - set(used)) for kind, used in USER_FIELDS.items()}


def check_settings(case: Any) -> None:
    """Check the fields of a case that are not tables of elements."""
    check_number(case, "base_mva", lowest=MIN_POSITIVE)
    check_text(case, "name")
    if case.problem not in (None, "file", "shedding"):
        raise InputError(f"is {shown(case.problem)}; use 'file' or 'shedding'", field="problem")
    if not isinstance(flag := case.cut_off_is_shed, bool):
        raise InputError(f"is {shown(flag)}; give true or false", field="cut_off_is_shed")
    units = case.units
    if not isinstance(units, Mapping) or not all(isinstance(each, str) for each in units.values()):
        raise InputError(f"is {shown(units)}; give each quantity's unit as text", field="units")
    if not all(isinstance(item, InputItem) for item in case.reading):
        raise InputError(f"is {shown(case.reading)}; list InputItems", field="reading")


def check_elements(
    sources: Sequence[Source],
    buses: Sequence[Bus],
    lines: Sequence[Line],
    users: Sequence[User],
    cut_off: Sequence[User],
) -> None:
    """Raise an InputError that names the first element at fault."""
    if not sources:
        raise InputError("there is none; give the bus that feeds the network", field="sources")
    _check_size("buses", len(buses), MAX_BUSES)
    _check_size("lines", len(lines), 2 * MAX_BUSES)
    _check_size("users", len(users) + len(cut_off), MAX_USERS)
    _check_each((), "bus", buses, "id", _check_bus)
    known = {bus.id for bus in buses}
    _check_each(known, "source", sources, "bus", _check_source)
    _check_each(known, "line", lines, "label", _check_line)
    _check_each(known, "user", users, "id", _check_user)
    dead = {user.bus for user in cut_off if isinstance(user.bus, str)}
    _check_each(dead, "user", cut_off, "id", _check_user)


def _check_size(table: str, count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"there are {count:,}, past the limit of {limit:,}", field=table)


def _check_each(
    known: Container[str],
    component: str,
    elements: Iterable[Any],
    key: str,
    check: Callable[[Container[str], Any], None],
) -> None:
    seen: set[str] = set()
    for element in elements:
        name = getattr(element, key)
        try:
            check(known, element)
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


def _check_bus(known: Container[str], bus: Bus) -> None:
    check_identifier(bus, "id")
    check_number(bus, "v_min_pu", lowest=0)
    check_number(bus, "v_max_pu", lowest=MIN_POSITIVE)
    check_number(bus, "shunt_mw")
    check_number(bus, "shunt_mvar")
    check_optional(bus, "base_kv", lowest=MIN_POSITIVE)
    if bus.xy is not None:
        check_pair(bus.xy, "xy")
    if bus.name is not None:
        check_text(bus, "name")
    check_ordered(bus, "v_min_pu", "v_max_pu")


def _check_source(known: Container[str], source: Source) -> None:
    _known_bus(known, source, "bus")
    check_number(source, "v_pu", lowest=MIN_POSITIVE)
    check_number(source, "angle_deg")
    check_cost(source, "cost")
    check_cost(source, "q_cost")
    check_limits(source, "p_min_mw", "p_max_mw")
    check_limits(source, "q_min_mvar", "q_max_mvar")
    check_limits(source, "v_min_pu", "v_max_pu", lowest=MIN_POSITIVE)
    if (source.v_min_pu is None) != (source.v_max_pu is None):
        missing = "v_min_pu" if source.v_min_pu is None else "v_max_pu"
        raise InputError("is missing; a voltage band needs both of its ends", field=missing)


def _check_line(known: Container[str], line: Line) -> None:
    if line.id is not None:
        check_identifier(line, "id")
    _known_bus(known, line, "from_bus")
    _known_bus(known, line, "to_bus")
    for field in ("r_pu", "x_pu", "b_pu", "g_pu", "shift_deg"):
        check_number(line, field)
    check_number(line, "tap", lowest=MIN_POSITIVE)
    for field in ("s_max_mva", "i_max_pu", "i_max_to_pu"):
        check_optional(line, field, lowest=0)


def _check_user(known: Container[str], user: User) -> None:
    check_identifier(user, "id")
    _known_bus(known, user, "bus")
    if user.name is not None:
        check_text(user, "name")
    if not isinstance(user.kind, str) or user.kind not in USER_FIELDS:
        hint = suggestion(str(user.kind), USER_FIELDS)
        raise InputError(f"{shown(user.kind)} is not a kind of user; {hint}", field="kind")
    for field in _UNUSED_FIELDS[user.kind]:
        if getattr(user, field) != getattr(_BLANK_USER, field):
            raise InputError(f"a {user.kind} user does not take it; remove it", field=field)
    check_number(user, "p_mw")
    check_number(user, "q_mvar")
    check_number(user, "shed_cost", lowest=0)
    check_pair(user.zip_p, "zip_p")
    check_pair(user.zip_q, "zip_q")
    if user.kind == "dispatchable":
        _check_dispatchable(user)
    if user.kind in RANGED_KINDS:
        _check_range(user)
    if user.kind == "levels" or user.levels:
        _check_levels(user)


def _check_range(user: User) -> None:
    if isinstance(user.cost_exponent, bool) or user.cost_exponent not in (1, 2):
        raise InputError(f"is {shown(user.cost_exponent)}; use 1 or 2", field="cost_exponent")
    check_number(user, "min_share", lowest=0)
    if user.min_share > 1:
        raise InputError(f"is {user.min_share}; give a fraction from 0 to 1", field="min_share")
    if user.kind == "box":
        check_number(user, "p_mw", lowest=MIN_POSITIVE)
        check_number(user, "p_min_mw", lowest=0)
        check_ordered(user, "p_min_mw", "p_mw")
        if user.q_min_mvar is not None:
            check_number(user, "q_min_mvar")
            check_ordered(user, "q_min_mvar", "q_mvar")


def _check_dispatchable(user: User) -> None:
    check_limits(user, "p_min_mw", "p_max_mw")
    check_limits(user, "q_min_mvar", "q_max_mvar")
    check_cost(user, "p_cost")
    check_cost(user, "q_cost")
    check_optional(user, "q_per_p")
    check_optional(user, "v_set_pu", lowest=MIN_POSITIVE)
    yields = user.yields_at_q_limit
    if not isinstance(yields, bool):
        raise InputError(f"is {shown(yields)}; give true or false", field="yields_at_q_limit")
    if yields and user.v_set_pu is None:
        raise InputError("is missing, and yields_at_q_limit needs it; add it", field="v_set_pu")
    for field in ("q_min_mvar", "q_max_mvar", "v_set_pu"):
        if user.q_per_p is not None and getattr(user, field) is not None:
            raise InputError("q_per_p already sets the reactive power; remove one", field=field)


def _check_levels(user: User) -> None:
    if user.kind != "levels":
        raise InputError(f"a {user.kind} user does not take it; remove it", field="levels")
    if not user.levels:
        raise InputError("there is none; list at least one level", field="levels")
    _check_size("levels", len(user.levels), MAX_LEVELS)
    for position, level in enumerate(user.levels):
        prefix = f"levels[{position}]."
        check_number(level, "p_mw", prefix=prefix)
        check_number(level, "q_mvar", prefix=prefix)
        check_number(level, "cost", lowest=0, prefix=prefix)


def _known_bus(known: Container[str], element: object, field: str) -> None:
    bus = getattr(element, field)
    if isinstance(bus, str) and bus in known:
        return
    check_identifier(element, field)
    raise InputError(
        f"unknown bus {shown(bus)}; add it to the buses or correct the id",
        field=field.removesuffix("_bus"),
    )
