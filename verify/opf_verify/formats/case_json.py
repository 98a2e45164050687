"""The native case file, `opfcert-case/1`."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, TypeVar

from opf_verify.case.model import USER_FIELDS, Bus, Case, Cost, Level, Line, Source, User
from opf_verify.errors import InputError, shown
from opf_verify.files import StrPath, write_atomically
from opf_verify.formats.json_text import checked_object, format_json

CASE_FORMAT = "opfcert-case/1"

_CASE_KEYS = ("format", "name", "notes", "base_mva", "sources", "buses", "lines", "users")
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
    if isinstance(document, Mapping) and document.get("format", CASE_FORMAT) != CASE_FORMAT:
        raise InputError(
            f"is {shown(document['format'])}; this opfcert reads cases in {CASE_FORMAT!r}",
            field="format",
        )
    members = checked_object(
        document, _CASE_KEYS, required=("format", "base_mva", "sources", "buses", "lines")
    )
    notes = members.get("notes", [])
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise InputError(f"is {shown(notes)}; give a list of strings", field="notes")
    return Case(
        name=members.get("name", ""),
        notes=notes,
        base_mva=members["base_mva"],
        sources=_table(members, "sources", "source", _source),
        buses=_table(members, "buses", "bus", lambda row: Bus(**_arguments(Bus, row))),
        lines=_table(members, "lines", "line", lambda row: Line(**_arguments(Line, row))),
        users=_table(members, "users", "user", _user),
    )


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
    field_of, _, required = _layout(element_type)
    return {field_of[key]: value for key, value in checked_object(row, field_of, required).items()}


def _source(row: Any) -> Source:
    arguments = _arguments(Source, row)
    try:
        arguments["cost"] = Cost(**_arguments(Cost, arguments.get("cost", {})))
    except InputError as error:
        error.field = "cost"
        raise
    return Source(**arguments)


def _user(row: Any) -> User:
    arguments = _arguments(User, row)
    if "levels" in arguments:
        levels = _table(arguments, "levels", "level", lambda each: Level(**_arguments(Level, each)))
        arguments["levels"] = tuple(levels)
    elif "p_mw" not in arguments and arguments.get("kind") != "levels":
        raise InputError("is missing; add it", field="p_mw")
    return User(**arguments)


def case_to_document(case: Case) -> dict[str, Any]:
    """The case as plain JSON data. Reading that back gives an equal case."""
    return {
        "format": CASE_FORMAT,
        "name": case.name,
        **({"notes": list(case.notes)} if case.notes else {}),
        "base_mva": float(case.base_mva),
        "sources": [_row(source) for source in case.sources],
        "buses": [_row(bus) for bus in case.buses],
        "lines": [_row(line) for line in case.lines],
        "users": [_user_row(user) for user in case.users],
    }


def _row(element: Any) -> dict[str, Any]:
    field_of, defaults, _ = _layout(element.__class__)
    row = {}
    for key, field in field_of.items():
        value = getattr(element, field)
        if key in _ALWAYS_WRITTEN or value != defaults[key]:
            row[key] = _plain(key, value)
    return row


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Cost):
        return _row(value)
    if key == "levels":
        return [_row(level) for level in value]
    return int(value) if key == "cost_exponent" else float(value)


def _user_row(user: User) -> dict[str, Any]:
    taken = ("id", "bus", "kind", "name", *USER_FIELDS[user.kind])
    return {key: value for key, value in _row(user).items() if key in taken}


def format_case(case: Case) -> str:
    """The text of a native file."""
    return format_json(case_to_document(case))


def save_case(case: Case, path: StrPath) -> None:
    """Write `case` as a native file, atomically."""
    write_atomically(path, format_case(case))
