"""A case being put together from another format, with a note of all that is assumed."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from opf_verify.case import Bus, Case, Cost, Line, Source, User
from opf_verify.case.model import UserKind
from opf_verify.case.validation import MAX_TEXT_LENGTH
from opf_verify.errors import InputError, UnsupportedError, listed
from opf_verify.formats.options import ImportOptions
from opf_verify.formats.source_limits import SourceLimits

FREE_SUPPLY = "Supply from the source is free"
GUESSED_CODE_PAGE = "Text that is not Unicode is read as Windows-1252; --encoding names another"
NO_LIMIT = {"v_min": "No lowest voltage is given", "v_max": "No highest voltage is given"}

_BLANKS = re.compile("[\\s\x00-\x1f\x7f-\x9f\ud800-\udfff]+")
_DEFAULT_BUS = Bus("")
_KIND_IN_WORDS = {
    "discrete": "discrete (on or off)",
    "continuous": "continuous (any share, at a constant power factor)",
    "box": "box (any P and any Q up to the full values)",
    "fixed": "fixed",
}


def plain_name(name: object) -> str | None:
    """A name on one line, without control characters."""
    if name is None:
        return None
    return _BLANKS.sub(" ", str(name)).strip()[:MAX_TEXT_LENGTH] or None


def reachable(starts: Iterable[str], links: Iterable[tuple[str, str]]) -> set[str]:
    neighbours = defaultdict(list)
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    reached = set(starts)
    stack = list(reached)
    while stack:
        for bus in neighbours[stack.pop()]:
            if bus not in reached:
                reached.add(bus)
                stack.append(bus)
    return reached


def with_parallel_ids(lines: list[Line]) -> list[Line]:
    """Name the lines that join the same buses `1-2/1`, `1-2/2`, unless they have ids."""
    total = Counter(frozenset((line.from_bus, line.to_bus)) for line in lines)
    seen: Counter[frozenset[str]] = Counter()
    named = []
    for line in lines:
        ends = frozenset((line.from_bus, line.to_bus))
        seen[ends] += 1
        needs_id = total[ends] > 1 and line.id is None
        named.append(replace(line, id=f"{line.label}/{seen[ends]}") if needs_id else line)
    return named


class Stated(NamedTuple):
    """What a file itself says of a user, besides its place and its power."""

    name: str | None = None
    kind: UserKind | None = None
    cost: float | None = None


_NOTHING = Stated()


def _user(user_id: str, bus: str, demand: complex, own: Stated) -> User:
    p_mw, q_mvar = demand.real + 0.0, demand.imag + 0.0  # no negative zeros
    return User(user_id, bus, own.kind or "fixed", p_mw, q_mvar, own.cost or 0.0, name=own.name)


class Notes:
    """Call it to state something once, followed by all the elements that it was stated of."""

    def __init__(self) -> None:
        self._ids: dict[str, dict[str, None]] = {}

    def __call__(self, text: str, *ids: str) -> None:
        self._ids.setdefault(text, {}).update(dict.fromkeys(ids))

    def sentences(self) -> list[str]:
        return [f"{text}: {listed(ids)}" if ids else text for text, ids in self._ids.items()]


@dataclass
class Draft:
    options: ImportOptions
    name: str
    base_mva: float
    sources: dict[str, Source] = field(default_factory=dict)
    buses: dict[str, Bus] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    users: list[User] = field(default_factory=list)
    note: Notes = field(default_factory=Notes)
    source_limits: SourceLimits = field(default_factory=SourceLimits)
    _without_limit: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add_bus(self, bus: Bus, v_min: float | None, v_max: float | None) -> None:
        """Add a bus with the limits that the file gives it, if any."""
        if bus.id in self.buses:
            raise InputError("duplicate id; give each bus its own", component="bus", ids=[bus.id])
        for side, limit in (("v_min", v_min), ("v_max", v_max)):
            if limit is None:
                self._without_limit[side].append(bus.id)
        self.buses[bus.id] = replace(
            bus,
            v_min_pu=_DEFAULT_BUS.v_min_pu if v_min is None else v_min,
            v_max_pu=_DEFAULT_BUS.v_max_pu if v_max is None else v_max,
        )

    def add_shunt(self, bus_id: str, drawn_mva: complex) -> None:
        """Add an admittance that draws `drawn_mva` at 1 pu."""
        bus = self.buses[bus_id]
        self.buses[bus_id] = replace(
            bus, shunt_mw=bus.shunt_mw + drawn_mva.real, shunt_mvar=bus.shunt_mvar - drawn_mva.imag
        )

    def add_source(self, bus: str, v_pu: float, angle_deg: float = 0.0) -> None:
        source = Source(bus, v_pu, Cost(), angle_deg)
        if self.sources.setdefault(bus, source) != source:
            raise UnsupportedError(
                "has two sources with different voltages; keep one", component="bus", ids=[bus]
            )

    def add_load(self, user_id: str, bus: str, demand: complex, own: Stated = _NOTHING) -> None:
        """Add a load, with the default kind and cost unless it has its own."""
        if demand.real < 0:
            self.add_generation(user_id, bus, demand, own)
            return
        price = 1.0 if self.options.shed_cost is None else self.options.shed_cost
        kind, cost = own.kind or self.options.loads or "discrete", own.cost
        if own.kind is None:
            self.note(f"Loads are {_KIND_IN_WORDS[kind]}")
        if kind == "box" and (demand.real == 0 or demand.imag < 0):
            kind = "continuous"
            self.note("With no P or a leading Q, these keep their power factor", user_id)
        if cost is None and kind != "fixed":
            cost = price * demand.real
            self.note(f"Shedding costs {price:g} per MW")
        self.users.append(_user(user_id, bus, demand, Stated(own.name, kind, cost)))

    def add_generation(
        self, user_id: str, bus: str, demand: complex, own: Stated = _NOTHING
    ) -> None:
        price = self.options.curtail_cost or 0.0
        kind, cost = own.kind or self.options.generation or "fixed", own.cost
        if own.kind is None:
            self.note(f"Generation is {_KIND_IN_WORDS[kind]}")
        if cost is None and kind != "fixed":
            cost = price * abs(demand.real)
            self.note(f"Curtailing generation costs {price:g} per MW")
        self.users.append(_user(user_id, bus, demand, Stated(own.name, kind, cost)))

    def finish(self) -> Case:
        """The case of all that is connected to a source."""
        live = reachable(self.sources, ((line.from_bus, line.to_bus) for line in self.lines))
        if dead := [bus for bus in self.buses if bus not in live]:
            self.note("De-energised buses, left out with their lines", *dead)
        if unserved := [user for user in self.users if user.bus not in live]:
            load = sum(max(user.p_mw, 0) for user in unserved)
            text = f"De-energised users, left out and not counted as shed ({load:.6g} MW)"
            self.note(text, *(user.id for user in unserved))
        self.note(FREE_SUPPLY)
        self._note_limits(live.difference(self.sources))
        return Case(
            name=plain_name(self.name) or "",
            base_mva=self.base_mva,
            sources=list(self.sources.values()),
            buses=[bus for bus in self.buses.values() if bus.id in live],
            lines=[line for line in self.lines if line.from_bus in live],
            users=[user for user in self.users if user.bus in live],
            notes=self.note.sentences(),
        )

    def _note_limits(self, limited: set[str]) -> None:
        for side, absence in NO_LIMIT.items():
            assumed = [bus for bus in self._without_limit[side] if bus in limited]
            if assumed:
                default = getattr(_DEFAULT_BUS, f"{side}_pu")
                text = f"{absence}, so {default} pu is assumed"
                if len(assumed) == len(limited):
                    self.note(text)
                else:
                    self.note(f"{text} at buses", *assumed)
