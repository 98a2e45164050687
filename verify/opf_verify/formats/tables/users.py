"""A table of users."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import get_args

from opf_verify.case.model import UserKind
from opf_verify.errors import shown, suggestion
from opf_verify.formats.draft import Draft, Stated, plain_name
from opf_verify.formats.options import LoadKind
from opf_verify.formats.tables.book import title
from opf_verify.formats.tables.table import Bases, Ids, Row, Table

USER_KEYS: tuple[str, ...] = (
    "id",
    "name",
    "bus",
    "p",
    "q",
    "s",
    "power_factor",
    "generation",
    "generation_q",
)
USER_KEYS += ("kind", "shed_cost", "shed_price", "min_share", "in_service", "phases")

_KINDS: dict[str, UserKind] = {kind: kind for kind in get_args(LoadKind)}
_KINDS |= {"on/off": "discrete", "on-off": "discrete"}
_STATES = dict.fromkeys(["1", "1.0", "closed", "in service", "in", "nc"], True)
_STATES |= dict.fromkeys(["0", "0.0", "open", "out of service", "out"], False)
_BALANCED = ("", "3", "abc", "abcn", "rst", "l1l2l3", "3ph")
_GENERATION = re.compile(r"gens?|generators?|generation|sgens?|pv|solar|wind|ders?|dgs?", re.I)


def in_service(row: Row) -> bool:
    if row.text("phases").lower() not in _BALANCED:
        raise row.error(
            f"is {shown(row.text('phases'))}, and unbalanced networks are not supported; give the "
            "balanced equivalent",
            "phases",
        )
    if not row.table.has("in_service"):
        return True
    if (state := row.truth("in_service", _STATES)) is None:
        raise row.error(f"is {shown(row.text('in_service'))}; write on or off", "in_service")
    return state


def known_bus(row: Row, key: str, buses: Ids) -> str:
    if (bus := buses.get(row.name(key))) is None:
        raise row.error(f"no line ends at bus {shown(row.name(key))}; correct the id", key)
    return bus


def add_users(draft: Draft, table: Table, bases: Bases) -> None:
    buses, count = Ids(draft.buses), Counter[str]()
    if table.has("shed_cost"):
        draft.note("A cost with no unit is that of shedding the whole user")
    for row in table:
        bus = known_bus(row, "bus", buses)
        load, generation = _load(draft, row, bases), _generation(row, bases)
        if load is None and generation is None:
            raise row.error("is empty; give a number", "p" if table.has("p") else "s")
        parts = {"load": load, "gen": generation}
        present = {prefix: power for prefix, power in parts.items() if power} or {"load": 0j}
        key = "id" if table.has("id") else "name" if table.has("name") else None
        for position, (prefix, power) in enumerate(present.items()):
            if key:
                user_id = row.name(key) + ("/gen" if position else "")
            elif not power:
                continue  # a table of all buses, some with no load
            else:
                user_id = _numbered(f"{prefix}{bus}", count)
            if not in_service(row):
                draft.note("Out of service", user_id)
            else:
                _add_user(draft, row, user_id, bus, power, described=position == 0)


def add_end_loads(draft: Draft, lines: Table, bases: Bases) -> None:
    """The layout of most papers: each line's row gives the load at its receiving end."""
    draft.note("The powers in the table of lines are taken as loads at each line's To bus")
    count = Counter[str]()
    for row in lines:
        if demand := _load(draft, row, bases):
            draft.add_load(_numbered(f"load{row.name('to')}", count), row.name("to"), demand)


def _numbered(stem: str, count: Counter[str]) -> str:
    count[stem] += 1
    return stem if count[stem] == 1 else f"{stem}/{count[stem]}"


def _add_user(
    draft: Draft, row: Row, user_id: str, bus: str, power: complex, *, described: bool
) -> None:
    """The row's own kind and cost describe its load or, where it has none, its generation."""
    name = plain_name(row.text("name")) if row.table.has("id") else None
    if not described:
        draft.add_generation(user_id, bus, power, Stated(name))
        return
    draft.add_load(user_id, bus, power, Stated(name, _kind(row), _cost(row, power)))
    if min_share := row.figure("min_share"):
        draft.users[-1] = replace(draft.users[-1], min_share=float(min_share))


def _load(draft: Draft, row: Row, bases: Bases) -> complex | None:
    p, q, s = (row.quantity(key, bases) for key in ("p", "q", "s"))
    factor = row.figure("power_factor")
    if p is None and s is None:
        return None if q is None else complex(row.required("p", bases), q)
    if factor is not None and not 0 < factor <= 1:
        raise row.error(f"is {factor:g}; give more than 0 and at most 1", "power_factor")
    if p is None and factor is None:
        raise row.error("needs a power factor or an active power beside it; add one", "s")
    p_mw = p if p is not None else (s or 0) * (factor or 0)
    if p_mw > 0 and any(map(_GENERATION.fullmatch, (row.text("type"), title(row.table.sheet)))):
        raise row.error(
            "is a demand, in what seems to be generation; call the column 'Generation (kW)', or "
            "make the value negative",
            "p" if p is not None else "s",
        )
    if q is not None:
        return complex(p_mw, q)
    if factor is not None:
        draft.note("Power factors are lagging")
        return complex(p_mw, p_mw * math.tan(math.acos(factor)))
    if s is not None:
        if abs(s) < abs(p_mw):
            raise row.error("is less than the active power; correct one of them", "s")
        draft.note("Power factors are lagging")
        return complex(p_mw, math.sqrt(s**2 - p_mw**2))
    draft.note("Where no reactive power or power factor is given, Q is 0")
    return complex(p_mw)


def _generation(row: Row, bases: Bases) -> complex | None:
    p, q = row.quantity("generation", bases), row.quantity("generation_q", bases)
    return None if p is None and q is None else -complex(p or 0, q or 0)


def _kind(row: Row) -> UserKind | None:
    if not (word := row.text("kind").lower()):
        return _KINDS.get(row.text("type").lower())
    if word not in _KINDS:
        raise row.error(f"is {shown(row.text('kind'))}; {suggestion(word, _KINDS)}", "kind")
    return _KINDS[word]


def _cost(row: Row, power: complex) -> float | None:
    whole, price = row.figure("shed_cost"), row.figure("shed_price")
    if whole is not None and price is not None:
        raise row.error("the row has two costs; keep one", "shed_price")
    if price is not None:
        return price * abs(power.real)
    return None if whole is None else float(whole)
