"""Limits that are set around a known operating point, and those that a solution then meets."""

import json
from typing import NamedTuple

# A limit binds if the solution is this close to it, relative to its size.
BINDING = 2e-4
TIGHTENING = 0.01


class Edit(NamedTuple):
    """A new value for one cell of a case's table."""

    table: str
    row: int
    column: str
    value: float

    def applied_to(self, path):
        """The text of a MATPOWER or pandapower file with this value."""
        if path.suffix == ".m":
            cell = f"mpc.{self.table}({self.row + 1}, {self.column})"
            return f"{path.read_text()}define_constants; {cell} = {self.value!r};\n"
        document = json.loads(path.read_text())
        stored = document["_object"][self.table]
        frame = json.loads(stored["_object"])
        row = frame["data"][frame["index"].index(self.row)]
        row[frame["columns"].index(self.column)] = self.value
        stored["_object"] = json.dumps(frame)
        return json.dumps(document)


def short(value):
    return float(f"{value:.5g}") + 0.0


def near(random, value, side, is_opf, reach=0.25):
    """A limit just above (side 1) or below (side -1) a value.

    An OPF gets room to move into. For a power flow, the limit binds as it is.
    """
    room = random.uniform(0.02, 1) * reach if is_opf else BINDING / 2
    return float(f"{value + side * room * abs(value):.7g}")


def tightened(value, low, high):
    """Each end of a range that `value` meets, as (0 or 1, that end made 1% tighter).

    A limit of 0 moves by 1% of the range's other end.
    """
    for end, (limit, other, side) in enumerate(((low, high, 1), (high, low, -1))):
        size = abs(limit) or abs(other)
        moved = limit + side * TIGHTENING * size
        if 0 < size < 1e6 and abs(value - limit) <= BINDING * size and low <= moved <= high:
            yield end, moved


def slopes(random, price, count):
    """Rising marginal costs."""
    return sorted(short(price * random.uniform(0.3, 1.7)) for _ in range(count))
