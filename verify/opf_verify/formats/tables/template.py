"""A small study to be overwritten with one's own data."""

from opf_verify.files import StrPath
from opf_verify.formats.tables.saving import Grids, save_tables

TEMPLATE: Grids = {
    "Settings": [
        ["Parameter", "Value", "Unit"],
        ["Base voltage", 11, "kV"],
        ["Source bus", "Substation"],
        ["Source voltage", 1.0, "pu"],
        ["V min limit", 0.95, "pu"],
        ["V max limit", 1.05, "pu"],
    ],
    "Conductors": [
        ["Conductor", "R (ohm/km)", "X (ohm/km)", "Rating (A)"],
        ["Large", 0.27, 0.35, 300],
        ["Small", 0.55, 0.37, 185],
    ],
    "Lines": [
        ["Line", "From", "To", "Conductor", "Length (km)", "Status"],
        ["L1", "Substation", "A", "Large", 3.0, "closed"],
        ["L2", "A", "B", "Small", 4.0, "closed"],
        ["L3", "A", "C", "Small", 2.5, "closed"],
        ["L4", "B", "C", "Small", 3.5, "open"],
    ],
    "Loads": [
        ["ID", "Name", "Bus", "P (kW)", "Q (kvar)", "Kind", "Value of lost load (per MWh)"],
        ["C1", "Hospital", "A", 600, 200, "fixed"],
        ["C2", "Quarry", "B", 1100, 550, "discrete", 3000],
        ["C3", "Village", "C", 800, 200, "discrete", 12000],
    ],
    "Scenarios": [
        ["Scenario", "Load scale", "Source voltage (pu)", "Outage", "Close"],
        ["Peak", 1.0, 1.02],
        ["Light", 0.4],
        ["Outage of L3", 1.0, 1.02, "L3", "L4"],
    ],
    "Results": [
        ["Scenario", "ID", "Served"],
        *(["Peak", load, "yes"] for load in ("C1", "C2", "C3")),
        *(["Light", load, "yes"] for load in ("C1", "C2", "C3")),
        ["Outage of L3", "C1", "yes"],
        ["Outage of L3", "C2", "no"],
        ["Outage of L3", "C3", "yes"],
    ],
}


def save_template(path: StrPath) -> None:
    save_tables(TEMPLATE, path)
