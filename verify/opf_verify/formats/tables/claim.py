"""Tables of decisions, voltages and flows as a claim."""

import math
from collections import defaultdict
from typing import Any, TypeVar

from opf_verify.case import Case, Line, User
from opf_verify.case.model import RANGED_KINDS
from opf_verify.errors import InputError, listed, shown
from opf_verify.formats.draft import GUESSED_CODE_PAGE, Notes
from opf_verify.formats.options import ImportOptions
from opf_verify.formats.solved import share_of
from opf_verify.formats.tables.book import DECISIONS, Book
from opf_verify.formats.tables.headers import words
from opf_verify.formats.tables.sheets import Sheet
from opf_verify.formats.tables.table import Bases, Ids, Row, Table
from opf_verify.result import LINE_KEYS, Figure, Result

Entry = TypeVar("Entry")

_KEYS_READ = {
    "decisions": ("id", "name", "bus", "served_q", *DECISIONS),
    "voltages": ("bus", "v", "angle"),
    "flows": ("id", "name", "from", "to", *LINE_KEYS),
}
_SERVED_WORDS = dict.fromkeys(["served", "supplied", "connected"], True)
_SERVED_WORDS |= dict.fromkeys(["shed", "not served", "disconnected", "curtailed"], False)


def claim_from_sheets(
    sheets: list[Sheet], case: Case, options: ImportOptions, note: Notes
) -> Result:
    book = Book(sheets, options.decimal, note, of_case=False)
    claim = _Claim(case)
    readers = {"decisions": claim.decision, "voltages": claim.voltage, "flows": claim.flow}
    read: dict[Table, list[str]] = {}
    for role, tables in book.tables.items():
        for table in tables:
            read.setdefault(table, []).extend(_KEYS_READ[role])
            for row in table:
                if claim.knows(row.cells[0]) or not _is_footer(row, book, note):
                    readers[role](row)
    if GUESSED_CODE_PAGE in note.sentences():
        claim.check_legible()
    for table, keys in read.items():
        if unused := table.unused(keys):
            note("Columns of the claim that are not judged", *unused)
    infeasible = book.settings.words.get("status", "").lower() == "infeasible"
    if "decisions" not in book.tables and not infeasible:
        raise InputError(
            "has no decisions; add a table with columns such as User, Served, or the row "
            "'Status: infeasible'"
        )
    totals: dict[str, Any] = book.settings.numbers
    return Result(
        status="infeasible" if infeasible else None,
        served=claim.served if "decisions" in book.tables else None,
        served_q_mvar=claim.q_mvar or None,
        v_pu=claim.v_pu or None,
        angle_deg=claim.angles or None,
        lines=claim.lines or None,
        notes=note.sentences(),
        **totals,
    )


def _is_footer(row: Row, book: Book, note: Notes) -> bool:
    """A sum or a single figure below a table, which must not be taken for an unknown element."""
    if row.cells[0].casefold().rstrip(":") in ("total", "totals", "sum"):
        note("A row of totals is not judged")
        return True
    return not book.settings.read(row.table.sheet, [(row.number, row.cells)], row.table.mark)


def _put(entries: dict[str, Entry], name: str, value: Entry | None, row: Row) -> None:
    if value is not None and entries.setdefault(name, value) != value:
        raise row.error(f"{shown(name)} stands twice, with different figures; keep one")


class _Claim:
    """An id that the case lacks is kept as it is, for the audit to report."""

    def __init__(self, case: Case) -> None:
        self.served: dict[str, float] = {}
        self.q_mvar: dict[str, float] = {}
        self.v_pu: dict[str, float] = {}
        self.angles: dict[str, float] = {}
        self.lines: dict[str, dict[str, float]] = {}
        self._case, self._bus_ids = case, Ids(case.bus_index)
        self._users = {user.id: user for user in case.users}
        self._lines = {line.label: line for line in case.lines}
        self._user_ids, self._line_ids = Ids(self._users), Ids(self._lines)
        self._users_at, self._users_named = defaultdict(list), defaultdict(list)
        for user in case.users:
            self._users_at[user.bus].append(user)
            self._users_named[(user.name or "").casefold()].append(user)
        self._lines_between = defaultdict(list)
        for line in case.lines:
            self._lines_between[frozenset((line.from_bus, line.to_bus))].append(line)

    def knows(self, name: str) -> bool:
        return any(ids.get(name) for ids in (self._user_ids, self._bus_ids, self._line_ids))

    def check_legible(self) -> None:
        """An id that a wrong code page has garbled is no fault of the claim."""
        named = (*self.served, *self.v_pu, *self.angles, *self.lines)
        if garbled := [name for name in named if not (name.isascii() or self.knows(name))]:
            raise InputError(
                f"names {listed(garbled)}, which the case lacks, and is not Unicode; name its code "
                "page with --encoding"
            )

    def _bus(self, row: Row, key: str) -> str:
        return self._bus_ids.get(row.name(key)) or row.name(key)

    def _bases(self, bus: str | None = None) -> Bases:
        index = self._case.bus_index.get(bus or "")
        return Bases(
            self._case.base_mva, None if index is None else self._case.buses[index].base_kv
        )

    def decision(self, row: Row) -> None:
        if not any(row.text(key) for key in DECISIONS) and row.table.has("v", "angle"):
            return  # a row for a bus with no user
        if (name := self._user_id(row)) is None:
            return
        shares = [self._share(row, key, name) for key in DECISIONS if row.text(key)]
        if not shares:
            key = next(key for key in DECISIONS if row.table.has(key))
            raise row.error("is empty; write yes, no or a share", key)
        for other in shares[1:]:
            slack = sum(getattr(each, "resolution", 0) for each in (shares[0], other)) / 2
            if abs(other - shares[0]) > slack:
                raise row.error("its columns disagree on what is served; correct or remove one")
        _put(self.served, name, shares[0], row)
        _put(self.q_mvar, name, row.quantity("served_q", self._bases()), row)

    def _user_id(self, row: Row) -> str | None:
        key = next(key for key in ("id", "name", "bus") if row.table.has(key))
        if key != "bus":
            text = row.name(key)
            named = self._users_named.get(text.casefold(), [])
            return self._user_ids.get(text) or (named[0].id if len(named) == 1 else text)
        bus = self._bus(row, "bus")
        users = [user for user in self._users_at.get(bus, []) if user.kind != "fixed"]
        if len(users) > 1:
            ids = listed(user.id for user in users)
            raise row.error(f"bus {shown(bus)} has the users {ids}; add a User column", "bus")
        return users[0].id if users else None if bus in self._case.bus_index else f"load{bus}"

    def _share(self, row: Row, key: str, name: str) -> float:
        if key in ("served", "shed"):
            word = row.text(key).casefold()
            if word in _SERVED_WORDS:
                return int(_SERVED_WORDS[word])
            if (truth := row.truth(key, {})) is not None:
                return int(truth == (key == "served"))
            figure = row.required(key, self._bases())
            _check_is_share(row, key, figure, self._users.get(name))
            return figure if key == "served" else Figure(1 - figure, figure.resolution)
        figure, user = row.required(key, self._bases()), self._users.get(name)
        return 1 if user is None else _share_of_power(row, key, figure, user)

    def voltage(self, row: Row) -> None:
        bus = self._bus(row, "bus")
        _put(self.v_pu, bus, row.quantity("v", self._bases(bus)), row)
        _put(self.angles, bus, row.figure("angle"), row)

    def flow(self, row: Row) -> None:
        label, line = self._line(row)
        ends = {"from": line.from_bus, "to": line.to_bus} if line else {}
        turned = bool(line and row.text("from") and self._bus(row, "from") == line.to_bus)
        for key in LINE_KEYS:
            named = key
            if turned:
                named = (
                    key.replace("_from_", "_to_")
                    if "_from_" in key
                    else key.replace("_to_", "_from_")
                )
            figure = row.quantity(key, self._bases(ends.get(named.split("_")[1])))
            if figure is not None:
                _put(self.lines.setdefault(label, {}), named, figure, row)

    def _line(self, row: Row) -> tuple[str, Line | None]:
        given = row.text("id") or row.text("name")
        if label := self._line_ids.get(given):
            return label, self._lines[label]
        if not (row.table.has("from") and row.table.has("to")):
            return row.name("id"), None
        start, end = self._bus(row, "from"), self._bus(row, "to")
        lines = self._lines_between.get(frozenset((start, end)), [])
        if len(lines) > 1:
            ids = listed(line.label for line in lines)
            raise row.error(f"the lines {ids} join these buses; add a Line column")
        return (lines[0].label, lines[0]) if lines else (f"{start}-{end}", None)


def _check_is_share(row: Row, key: str, figure: Figure, user: User | None) -> None:
    """A bare "Shed" or "Served" may head powers as well as shares."""
    heading = row.table.columns[key][1]
    if (
        float(figure) in (0, 1)
        or user is None
        or user.kind == "levels"
        or row.text(key).endswith("%")
    ):
        return
    if words(heading.text) not in (["served"], ["supplied"], ["shed"], ["curtailed"], ["unserved"]):
        return
    may_be_share = user.kind in RANGED_KINDS and figure < 1
    is_demand = any(math.isclose(figure, abs(user.p_mw) * unit) for unit in (1, 1e3, 1e6))
    if key == "shed" or (is_demand and not may_be_share):
        raise row.error(
            f"is {row.text(key)}, which may be a share or a power; add (kW), (MW) or (%) to "
            "the heading",
            key,
        )


def _share_of_power(row: Row, key: str, figure: Figure, user: User) -> float:
    if user.kind == "levels" or (figure and not user.p_mw):
        raise row.error(f"is no share of what {shown(user.id)} asks; use a Served column", key)
    if not user.p_mw:
        return 1
    # A generator's output is written with either sign.
    asked, power = abs(user.p_mw), abs(figure) if user.p_mw < 0 else float(figure)
    return share_of(Figure(power if key == "served_p" else asked - power, figure.resolution), asked)
