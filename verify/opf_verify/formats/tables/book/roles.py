"""What a table holds, told by its columns and, where they leave it open, by its title."""

import re

from opf_verify.formats.tables.book.table import Table
from opf_verify.formats.tables.meaning.labels import same, title_label
from opf_verify.formats.tables.meaning.units import words

DECISIONS = ("served", "shed", "level", "served_p", "shed_p", "served_s", "shed_s")
FLOWS = (
    *("p_from_mw", "q_from_mvar", "s_from_mva", "p_to_mw", "q_to_mvar", "s_to_mva", "i_from_pu"),
    *("i_to_pu", "current_squared_pu", "loading_percent", "loss_mw", "loss_mvar"),
)


STATES = ("in_service", "is_open")


def _title(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])", re.IGNORECASE)


RESULTS = _title(r"results?|res(?=_)|claims?|plan|outputs?|summary|solution|findings")
GENERATION = _title(
    r"gens?|generators?|generation|sgens?|pv|solar|wind|ders?|dgs?|chp|hydro|(?-i:RES)"
)
TRANSFORMERS = _title(r"transformers?|trafos?|xfmrs?")
SHED_LIST = _title(r"shed(?:ding)?(?! ?(?:plan|study|results?))|disconnected|curtailed|unserved")
_OF_LOADS = re.compile(r"(?i)load|demand|bus|node")
_PLAIN_WORDS = _title(r"data|units?|plants?|sites?|embedded|distributed|table|list|and|\d+")
_BUSES = _title(r"bus(?:es|bars?|data)?|nodes?")
_SOURCES = _title(r"sources?|slack|ext_grid|grid supply|infeeds?")
_OF_LINES = _title(r"lines?|branch(?:es)?|sections?|segment|switch(?:es|ing)?|ties?|flows?")


def is_of_lines(table: Table) -> bool:
    ids = [column.name for key in ("id", "name") for column in table.columns.get(key, ())]
    has_ends = table.has("from") and table.has("to")
    return has_ends or any(map(_OF_LINES.search, [*ids, table.title]))


def case_roles(table: Table, told: str = "") -> list[str]:
    """`told` is the role that a flag gives its sheet."""
    if table.has("from") and table.has("to"):
        if told != "switches" and table.has("r", "x", "z", "conductor", "length"):
            return ["lines"]
        return ["switches"] * table.has(*STATES)
    if told == "buses" or (_BUSES.search(table.title) and not is_of_lines(table)):
        table.take_as("bus", "id", "index", "name")
    elif told in ("users", "generation", "sources"):
        table.take_as("bus", "index")
    if told == "sources" or (_SOURCES.search(table.title) and not table.has("p", "s")):
        table.take_as("source", "bus")
    if table.has("bus"):
        return _roles_at_buses(table, told)
    if table.has("source"):
        return ["sources"] * (told == "sources" or table.has("v", "p_max", "s_max"))
    if table.has("r", "x") and not table.has("length", "from", "to"):
        table.take_as("conductor", "type", "name", "id")
        return ["conductors"] * table.has("conductor")
    if table.has("priority") and table.has("shed_price") and not table.has("id"):
        return ["tiers"]
    of_lines = table.has("id", "name") and (told == "switches" or is_of_lines(table))
    return ["switches"] * (of_lines and table.has(*STATES))


def _roles_at_buses(table: Table, told: str) -> list[str]:
    has_load = table.has("p", "s")
    if table.has("generation", "p_max") and not has_load and not table.has("v_min", "v_max"):
        return ["generation"]
    titles = () if told else (table.block.caption, table.sheet.title)
    if has_load and (told == "generation" or any(map(_is_of_generation, titles))):
        return ["generation"]
    users = has_load or table.has("generation")
    described = table.has("v_min", "v_max", "base_kv", "shunt_p", "shunt_q", "north")
    titled = bool(_BUSES.search(table.title)) and table.has("v", "name")
    buses = (
        told == "buses" or described or titled or table.has("type") or (users and table.has("v"))
    )
    return ["users"] * users + ["buses"] * buses


def _is_of_generation(title: str) -> bool:
    """Whether a title says no more than that: "Solar" does, and "Solar feeder" does not."""
    rest = _PLAIN_WORDS.sub("", GENERATION.sub("", title))
    return bool(GENERATION.search(title)) and (not words(rest) or same(title_label(rest), rest))


def may_be_generation(table: Table) -> bool:
    """Whether a table that is read as loads has a title that casts doubt on that."""
    title = table.block.caption or table.sheet.title
    headings = " ".join(each[0].name for key, each in table.columns.items() if key in ("p", "s"))
    return bool(GENERATION.search(title)) and not _OF_LOADS.search(f"{title} {headings}")


def claim_roles(table: Table) -> list[str]:
    if table.has("from") and table.has("to"):
        return ["flows"] * table.has(*FLOWS, "p", "q", "s")
    names = table.has("id", "name", "bus")
    flows = table.has(*FLOWS) or (table.has("p", "q", "s") and not table.has(*DECISIONS))
    if names and flows and not table.has("bus") and is_of_lines(table):
        return ["flows"]
    decisions = names and table.has(*DECISIONS, "generation", "served_q")
    voltages = (names or table.has("index")) and table.has("v", "angle")
    others = names and not (decisions or voltages)
    found = {
        "decisions": decisions,
        "voltages": voltages,
        "shed": others and SHED_LIST.search(table.block.caption or table.sheet.title),
        "flows": others and not table.has("bus") and table.has(*FLOWS),
    }
    return [role for role, holds in found.items() if holds]
