"""The native case file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, TypeVar

from opf_verify.case.elements import USER_FIELDS, Bus, Cost, Level, Line, Source, User
from opf_verify.case.features import extended_features
from opf_verify.case.model import Case
from opf_verify.case.reading import InputItem
from opf_verify.errors import InputError, shown
from opf_verify.files import StrPath, write_atomically
from opf_verify.formats.json_text import check_format, checked_object, format_json

CASE_FORMATS = ("opfcert-case/1", "opfcert-case/2")

_CASE_KEYS = ("format", "name", "notes", "base_mva", "sources", "buses", "lines", "users")
_ANNOTATION_KEYS = ("problem", "units", "reading", "cut_off", "cut_off_is_shed")
_PAIR_KEYS = ("xy", "zip_p", "zip_q")
# `from` is a Python keyword.
_KEY_OF_FIELD = {"from_bus": "from", "to_bus": "to"}
# Written even at their defaults, so that other programs need not know those.
_ALWAYS_WRITTEN = {
    "v_pu",
    "cost",
    "constant",
    "linear",
    "quadratic",
    "v_min_pu",
    "v_max_pu",
    "kind",
}
_ALWAYS_WRITTEN |= {"p_mw", "q_mvar", "shed_cost"}

Element = TypeVar("Element")


def case_from_document(document: Any) -> Case:
    """The case that a parsed native file describes."""
    check_format(document, CASE_FORMATS, "cases")
    members = checked_object(
        document,
        _CASE_KEYS + _ANNOTATION_KEYS,
        required=("format", "base_mva", "sources", "buses", "lines"),
    )
    notes = members.get("notes", [])
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise InputError(f"is {shown(notes)}; give a list of strings", field="notes")
    return Case(
        name=members.get("name", ""),
        notes=notes,
        base_mva=members["base_mva"],
        sources=_table(members, "sources", "source", lambda row: Source(**_arguments(Source, row))),
        buses=_table(members, "buses", "bus", lambda row: Bus(**_arguments(Bus, row))),
        lines=_table(members, "lines", "line", lambda row: Line(**_arguments(Line, row))),
        users=_table(members, "users", "user", _user),
        problem=members.get("problem"),
        units=members.get("units", {}),
        reading=reading_from_rows(members.get("reading", [])),
        cut_off=_table(members, "cut_off", "user", _user),
        cut_off_is_shed=members.get("cut_off_is_shed", False),
    )


def reading_from_rows(rows: Any) -> tuple[InputItem, ...]:
    """The `reading` of a case or a result."""
    members = {"reading": rows}
    return tuple(
        _table(members, "reading", "item", lambda row: InputItem(**_arguments(InputItem, row)))
    )


def reading_to_rows(reading: Sequence[InputItem]) -> list[dict[str, Any]]:
    return [_row(item) for item in reading]


def _table(
    members: Mapping[str, Any], key: str, component: str, build: Callable[[Any], Element]
) -> list[Element]:
    rows = members.get(key, [])
    if not isinstance(rows, list):
        raise InputError(f"is {shown(rows)}; give a list", field=key)
    elements = []
    for position, row in enumerate(rows):
        try:
            elements.append(build(row))
        except InputError as error:
            name = _name_of(row, component)
            if error.component:  # a level, within its user
                error.field = ".".join(filter(None, [error.component, error.field]))
            error.component, error.ids = (
                (component, (name,)) if name else (f"{key}[{position}]", ())
            )
            raise
    return elements


def _name_of(row: Any, component: str) -> str | None:
    if not isinstance(row, Mapping):
        return None
    name = row.get("bus" if component == "source" else "id")
    if name is None and "from" in row and "to" in row:
        return f"{row['from']}-{row['to']}"
    return None if name is None else str(name)


@cache
def _layout(element_type: type) -> tuple[dict[str, str], dict[str, Any], list[str]]:
    """The field of each key of an element, the default of each key, and the required keys."""
    by_key = {_KEY_OF_FIELD.get(each.name, each.name): each for each in fields(element_type)}
    return (
        {key: each.name for key, each in by_key.items()},
        {key: each.default for key, each in by_key.items()},
        [key for key, each in by_key.items() if each.default is MISSING],
    )


def _arguments(element_type: type, row: Any) -> dict[str, Any]:
    field_of, defaults, required = _layout(element_type)
    members = checked_object(row, field_of, required)
    return {field_of[key]: _value(key, value, defaults[key]) for key, value in members.items()}


def _value(key: str, value: Any, default: Any) -> Any:
    if isinstance(default, Cost):
        try:
            return Cost(**_arguments(Cost, value))
        except InputError as error:
            error.field = key
            raise
    return tuple(value) if key in _PAIR_KEYS and isinstance(value, list) else value


def _user(row: Any) -> User:
    arguments = _arguments(User, row)
    if "levels" in arguments:
        levels = _table(arguments, "levels", "level", lambda each: Level(**_arguments(Level, each)))
        arguments["levels"] = tuple(levels)
    elif "p_mw" not in arguments and arguments.get("kind") not in ("levels", "dispatchable"):
        raise InputError("is missing; add it", field="p_mw")
    return User(**arguments)


def case_to_document(case: Case) -> dict[str, Any]:
    """The case as plain JSON data. Reading that back gives an equal case.

    It is version 2 only where a reader of version 1 would get the problem wrong.
    """
    newer = bool(extended_features(case)) or any(item.left_out for item in case.reading)
    annotations = {
        "problem": case.problem,
        "units": dict(case.units),
        "reading": reading_to_rows(case.reading),
        "cut_off": [_user_row(user) for user in case.cut_off],
        "cut_off_is_shed": case.cut_off_is_shed,
    }
    return {
        "format": CASE_FORMATS[newer],
        "name": case.name,
        **({"notes": list(case.notes)} if case.notes else {}),
        "base_mva": float(case.base_mva),
        "sources": [_row(source) for source in case.sources],
        "buses": [_row(bus) for bus in case.buses],
        "lines": [_row(line) for line in case.lines],
        "users": [_user_row(user) for user in case.users],
        **{key: value for key, value in annotations.items() if value},
    }


def _row(element: Any) -> dict[str, Any]:
    field_of, defaults, _ = _layout(element.__class__)
    row = {}
    for key, field in field_of.items():
        value = getattr(element, field)
        if (key in _ALWAYS_WRITTEN and value is not None) or value != defaults[key]:
            row[key] = _plain(key, value)
    return row


def _plain(key: str, value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, Cost):
        return _row(value)
    if key == "levels":
        return [_row(level) for level in value]
    if isinstance(value, tuple):
        return [_plain(key, each) for each in value]
    return int(value) if key == "cost_exponent" else float(value)


def _user_row(user: User) -> dict[str, Any]:
    taken = ("id", "bus", "kind", "name", *USER_FIELDS[user.kind])
    row = {key: value for key, value in _row(user).items() if key in taken}
    if user.kind == "dispatchable":
        row.setdefault("p_min_mw", 0.0)  # unlike the other limits, it is 0 when left out
    return row


def format_case(case: Case) -> str:
    """The text of a native file."""
    return format_json(case_to_document(case))


def save_case(case: Case, path: StrPath) -> None:
    """Write `case` as a native file, atomically."""
    write_atomically(path, format_case(case))
