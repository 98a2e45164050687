"""The flags that say how to read a table without editing it."""

from typing import Any


def _repeatable(metavar: str, text: str) -> dict[str, Any]:
    return {"action": "append", "metavar": metavar, "help": f"{text}; may be repeated"}


# Each is the keyword of `load_case` and `load_claim` with the same name.
TABLE_FLAGS: dict[str, dict[str, Any]] = {
    "column": _repeatable(
        "HEADING=MEANING", "what a table's column or setting holds, as in 'Last=P (kW)' or 3=R"
    ),
    "unit": _repeatable("HEADING=UNIT", "the unit of a column or setting, as in R=ohm"),
    "header": _repeatable(
        "[SHEET=]HEADINGS", "the headings of a table of bare numbers: 'From,To,R (ohm),X (ohm)'"
    ),
    "sheet": _repeatable(
        "NAME[=ROLE]", "read a hidden sheet, or say what a sheet holds, as in Tab2=loads"
    ),
    "priority_cost": _repeatable("TIER=COST", "of shedding one MW of a table's priority tier"),
    "mapping": {"metavar": "FILE", "help": "a TOML file that holds these flags for tables"},
}
