"""Where each bus stands in the feeder diagram: linear time, and no line crosses another."""

import math
from dataclasses import dataclass

from opf_verify.case.grid import Grid


@dataclass(frozen=True)
class Layout:
    """`dot[j]` is the bus drawn for bus j: itself, unless the feeder is too large for that.

    The other members are by drawn bus, with parents before their children.
    """

    dot: list[int]
    parent: dict[int, int]
    column: dict[int, int]
    row: dict[int, int]


def lay_out(grid: Grid, most_dots: int) -> Layout:
    """The heaviest path runs straight to the right, and each lateral drops to a free row."""
    dot = _groups(grid, math.ceil(len(grid.shunt) / most_dots))
    parent = {b.child: dot[b.parent] for b in grid.branches if dot[b.child] == b.child}
    column = dict.fromkeys(grid.roots, 0)
    children: dict[int, list[int]] = {bus: [] for bus in [*grid.roots, *parent]}
    for child, above in parent.items():
        column[child] = column[above] + 1
        children[above].append(child)
    weight = dict.fromkeys(children, 1)
    for child in reversed(parent):
        weight[parent[child]] += weight[child]
    lowest = [-1] * (max(column.values()) + 1)  # the last row in use, by column
    row: dict[int, int] = {}
    waiting = list(reversed(grid.roots))
    while waiting:
        path = [waiting.pop()]
        while below := sorted(children[path[-1]], key=weight.__getitem__):
            path.append(below.pop())
            waiting += reversed(below)  # laterals farther out are placed first
        span = slice(max(column[path[0]] - 1, 0), column[path[-1]] + 1)
        free = 1 + max(lowest[span] if path[0] in parent else lowest)
        lowest[span] = [free] * (span.stop - span.start)
        row |= dict.fromkeys(path, free)
    return Layout(dot, parent, column, row)


def _groups(grid: Grid, size: int) -> list[int]:
    """Cut the trees into connected groups of `size` buses or more, each named by its top bus."""
    count = [1] * len(grid.shunt)
    for branch in reversed(grid.branches):
        if count[branch.child] < size:
            count[branch.parent] += count[branch.child]
    top = list(range(len(count)))
    for branch in grid.branches:
        if count[branch.child] < size:
            top[branch.child] = top[branch.parent]
    return top
