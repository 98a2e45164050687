"""Tables of lines, users, buses and sources as a case."""

from dataclasses import replace

from opf_verify.case import Bus, Case, Line
from opf_verify.case.validation import MAX_MAGNITUDE, MIN_POSITIVE
from opf_verify.errors import InputError, listed, shown
from opf_verify.formats.draft import Draft, Notes, plain_name, reachable, with_parallel_ids
from opf_verify.formats.options import ImportOptions, flag
from opf_verify.formats.tables.book import Book
from opf_verify.formats.tables.headers import CLAIM_FIELDS, names_a_field
from opf_verify.formats.tables.sheets import Sheet
from opf_verify.formats.tables.table import Bases, Ids, Row, Table
from opf_verify.formats.tables.users import (
    USER_KEYS,
    add_end_loads,
    add_users,
    in_service,
    known_bus,
)

_LINE_KEYS = "id name from to r x b g length s_max i_max tap shift base_kv in_service phases"
_KEYS_READ = {
    "lines": _LINE_KEYS.split(),
    "users": USER_KEYS,
    "loads at line ends": ("p", "q", "s", "power_factor"),
    "buses": ("bus", "name", "v_min", "v_max", "base_kv", "shunt_p", "shunt_q"),
    "sources": ("source", "source_v"),
}
_OUTCOMES = tuple(field for field in CLAIM_FIELDS if field.key.startswith(("served", "shed")))


def case_from_sheets(sheets: list[Sheet], options: ImportOptions, name: str, note: Notes) -> Case:
    book = Book(sheets, options.decimal, note, of_case=True)
    if options.users is not None and "users" not in book.tables:
        raise InputError("has no table of users that is read", file=str(options.users))
    _choose_tables(book, note)
    bases = Bases(
        _setting(book, options, "base_mva", note), _setting(book, options, "base_kv", note)
    )
    lines = next(book["lines"])
    draft = Draft(options, name, bases.mva or _free_base(lines, note), note=note)
    _add_buses(draft, book, bases)
    links = _add_lines(draft, lines, bases)
    _add_sources(draft, book, bases)
    connected = reachable(draft.sources, links)
    if stranded := [bus for bus in draft.buses if bus not in connected]:
        raise InputError(
            "an island, with no path to a source; connect it or remove it",
            component="bus",
            ids=stranded,
        )
    for table in book["users"]:
        add_users(draft, table, bases)
    if "loads at line ends" in book.tables:
        add_end_loads(draft, lines, bases)
    if not draft.users:
        note("The tables give no users")
    return draft.finish()


def _choose_tables(book: Book, note: Notes) -> None:
    """Check that there is one table of each kind, and that no column of it goes unnoticed."""
    users = book.tables.get("users", [])
    plain = [each for each in users if not any(map(_is_claimed, each.unused(USER_KEYS)))]
    if plain:  # a claim may repeat its users' powers
        book.tables["users"] = plain
    if "lines" not in book.tables:
        raise InputError("has no table of lines, with columns such as From, To, R (ohm), X (ohm)")
    if "users" not in book.tables and next(book["lines"]).has("p", "s"):
        book.tables["loads at line ends"] = book.tables["lines"]
    read: dict[Table, list[str]] = {}
    for role, tables in book.tables.items():
        rivals = [table for table in tables if role != "users" or table.has("p", "s")]
        if len(rivals) > 1:
            raise rivals[1].error(
                f"is a second table of {role}, after {rivals[0].sheet.place}; merge them, or start "
                "the name of one with _ to leave it out"
            )
        for table in tables:
            read.setdefault(table, []).extend(_KEYS_READ[role])
    for table, keys in read.items():
        if unused := table.unused(keys):
            harmless = table.unused([*keys, "type", "id", "name"])
            table.check_harmless(text for text in harmless if not _is_claimed(text))
            note("Columns that are not read", *unused)


def _is_claimed(heading: str) -> bool:
    return names_a_field(heading, _OUTCOMES)


def _setting(book: Book, options: ImportOptions, key: str, note: Notes) -> float | None:
    given, stated = getattr(options, key), book.settings.numbers.get(key)
    if given is not None and stated is not None and given != stated:
        note(f"{flag(key)} {given:g} replaces the file's {stated:g}")
    value = stated if given is None else given
    if value is not None and not MIN_POSITIVE <= value <= MAX_MAGNITUDE:
        raise InputError(f"is {value:g}; give a positive number", field=key)
    return None if value is None else float(value)


def _free_base(lines: Table, note: Notes) -> float:
    """The base power where the file states none, which is harmless if nothing is per unit."""
    for key in ("r", "x", "b", "g", "i_max"):
        if lines.has(key) and not (heading := lines.columns[key][1]).measure:
            raise lines.error(
                "is per unit, and no base power is stated; give --base-mva, or a row such as "
                "'Base power = 10 MVA' above the header",
                heading.text,
            )
    note("Per-unit values are on a base of 1 MVA")
    return 1.0


def _positive(row: Row, key: str) -> float | None:
    if (value := row.figure(key)) is not None and value < MIN_POSITIVE:
        raise row.error(f"is {value:g}; give a positive number, or leave the cell empty", key)
    return _plain(value)


def _plain(figure: float | None) -> float | None:
    return None if figure is None else float(figure)


def _add_buses(draft: Draft, book: Book, bases: Bases) -> None:
    """The buses are the ends of the lines; a table of buses says more about some of them."""
    kv: dict[str, float | None] = {}
    for row in next(book["lines"]):
        for end in ("from", "to"):
            kv[row.name(end)] = kv.get(row.name(end)) or _positive(row, "base_kv")
    ids, described = Ids(kv), dict[str, Row]()
    for row in (row for table in book["buses"] for row in table):
        if described.setdefault(known_bus(row, "bus", ids), row) is not row:
            raise row.error(f"bus {shown(row.name('bus'))} is described twice; keep one", "bus")
    for bus, line_kv in kv.items():
        if bus not in described:
            draft.add_bus(Bus(bus, base_kv=line_kv or bases.kv), None, None)
            continue
        row = described[bus]
        own = replace(bases, kv=_positive(row, "base_kv") or line_kv or bases.kv)
        shunt_mw, shunt_mvar = (float(row.quantity(k, own) or 0) for k in ("shunt_p", "shunt_q"))
        name = plain_name(row.text("name"))
        draft.add_bus(
            Bus(bus, shunt_mw=shunt_mw, shunt_mvar=shunt_mvar, base_kv=own.kv, name=name),
            _plain(row.quantity("v_min", own)),
            _plain(row.quantity("v_max", own)),
        )


def _add_lines(draft: Draft, table: Table, bases: Bases) -> list[tuple[str, str]]:
    """Add the closed lines, and return the ends of all."""
    if not (table.has("r") and table.has("x")):
        raise table.error("needs both a resistance and a reactance, such as R (ohm) and X (ohm)")
    rows = list(table)
    if not rows:
        raise table.error("has a header and no lines; add them")
    if table.has("length") and not any("/" in h.measure for _, h in table.columns.values()):
        draft.note("Impedances are those of whole lines, so lengths are not used")
    lines = with_parallel_ids([_line(draft, row, bases) for row in rows])
    for row, line in zip(rows, lines, strict=True):
        if in_service(row):
            draft.lines.append(line)
        else:
            draft.note("Lines that are open", line.label)
    return [(line.from_bus, line.to_bus) for line in lines]


def _line(draft: Draft, row: Row, bases: Bases) -> Line:
    start, end = row.name("from"), row.name("to")
    levels = {draft.buses[bus].base_kv for bus in (start, end)}
    kv = _positive(row, "base_kv") or (levels.pop() if len(levels) == 1 else None)
    if (length := row.figure("length")) is not None and length < 0:
        raise row.error(f"is {row.text('length')}; it must not be negative", "length")
    own = Bases(bases.mva, kv, length)
    limits = {}
    for key in ("s_max", "i_max"):
        if row.text(key).lower() not in ("inf", "infinity", "∞", "unlimited"):
            limits[key] = _plain(row.quantity(key, own))
        if limits.get(key) == 0:
            raise row.error("is 0, which may mean no limit; leave the cell empty for that", key)
    return Line(
        start,
        end,
        float(row.required("r", own)),
        float(row.required("x", own)),
        s_max_mva=limits.get("s_max"),
        i_max_pu=limits.get("i_max"),
        b_pu=float(row.quantity("b", own) or 0),
        g_pu=float(row.quantity("g", own) or 0),
        tap=_positive(row, "tap") or 1.0,
        shift_deg=float(row.figure("shift") or 0),
        id=row.name("id") if row.text("id") else plain_name(row.text("name")),
    )


def _add_sources(draft: Draft, book: Book, bases: Bases) -> None:
    options, ids = draft.options, Ids(draft.buses)
    v_pu = _setting(book, options, "source_v", draft.note)
    voltages: dict[str, float | None] = {}
    for row in (row for table in book["sources"] for row in table):
        bus = known_bus(row, "source", ids)
        if bus in voltages:
            raise row.error(f"bus {shown(bus)} stands twice; keep one", "source")
        voltages[bus] = _plain(
            row.quantity("source_v", replace(bases, kv=draft.buses[bus].base_kv))
        )
    named = options.source_bus or (None if voltages else book.settings.words.get("source_bus"))
    if named is not None:
        if (found := ids.get(str(named))) is None:
            raise InputError(f"no line ends at {shown(named)}; correct the id", field="source bus")
        voltages = {found: voltages.get(found)}
    for bus, own in (voltages or {_only_head(draft): None}).items():
        chosen = options.source_v or (v_pu if own is None else own)
        if chosen is None:
            draft.note("No source voltage is given, so 1 pu is assumed")
        draft.add_source(bus, 1.0 if chosen is None else chosen)


def _only_head(draft: Draft) -> str:
    fed = {line.to_bus for line in draft.lines}
    heads = list(dict.fromkeys(line.from_bus for line in draft.lines if line.from_bus not in fed))
    if len(heads) != 1:
        candidates = f" (no line leads to {listed(heads)})" if heads else ""
        raise InputError(
            f"does not say which bus is the source{candidates}; give --source-bus, or a row such "
            "as 'Source bus = 1' above the header"
        )
    draft.note("The source is taken to be the only bus that no line leads to", heads[0])
    return heads[0]
