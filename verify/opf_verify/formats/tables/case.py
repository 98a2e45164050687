"""A table of lines as a case."""

import csv
import re

from opf_verify.case import Bus, Case, Line
from opf_verify.errors import InputError
from opf_verify.formats.draft import Draft
from opf_verify.formats.options import ImportOptions


def case_from_csv(text: str, options: ImportOptions, name: str) -> Case:
    power = re.search(r"base capacity = (\d+) VA", text, re.IGNORECASE)
    voltage = re.search(r"base voltage = (\d+) V", text, re.IGNORECASE)
    base_mva = options.base_mva or (float(power[1]) / 1e6 if power else None)
    if base_mva is None:
        raise InputError("states no base power; give --base-mva")
    draft = Draft(options, name, base_mva)
    rows = csv.reader(row for row in text.splitlines() if row.strip() and row[0] != "#")
    for start, end, r, x, limit in list(rows)[1:]:
        line = Line(start.strip(), end.strip(), float(r), float(x), float(limit) * base_mva)
        draft.lines.append(line)
        for bus in (line.from_bus, line.to_bus):
            if bus not in draft.buses:
                base_kv = float(voltage[1]) / 1e3 if voltage else None
                draft.add_bus(Bus(bus, base_kv=base_kv), None, None)
    draft.add_source("0", 1.0)
    return draft.finish()
