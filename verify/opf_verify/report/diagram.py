"""The feeder diagram, in panels that each fit a printed page."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from opf_verify.audit.outcome import Audit
from opf_verify.report.layout import Layout, lay_out
from opf_verify.report.marks import Marks
from opf_verify.report.markup import Markup, joined, shortened, svg, tag

MOST_DOTS = 2500

_WIDTH, _SIDE, _PANEL_HEIGHT = 860, 44, 1000
_WIDEST_COLUMN, _TALLEST_ROW, _SHORTEST_ROW = 130.0, 58.0, 16.0
_ROOMY_ROW = 40
_MOST_LETTERS = 12
_SLANTED_COLUMN, _MOST_SLANTED_LETTERS = 10, 4


@dataclass(frozen=True)
class _Drawing:
    audit: Audit
    layout: Layout
    step_x: float
    step_y: float
    shed: dict[int, list[str]]
    needless: set[int]
    outside: set[int]
    overloaded: set[int]

    def x(self, bus: int) -> float:
        return _SIDE + self.layout.column[bus] * self.step_x

    def y(self, bus: int) -> float:
        return (self.layout.row[bus] + (0.5 if self.roomy else 0.72)) * self.step_y

    @property
    def roomy(self) -> bool:
        return self.step_y >= _ROOMY_ROW

    @property
    def letters(self) -> int:
        """How many letters of a name fit between two buses."""
        return min(int(self.step_x / (7.5 if self.roomy else 6.2)), _MOST_LETTERS)

    @cached_property
    def slanted(self) -> bool:
        """Whether names that do not fit side by side would fit at a slant."""
        longest = max(len(self.audit.case.buses[bus].id) for bus in self.layout.row)
        room = self.roomy and self.step_x >= _SLANTED_COLUMN
        return room and self.letters < longest <= _MOST_SLANTED_LETTERS

    def label(self, bus: int) -> str | None:
        """A name is cut only where enough of it is left to tell it from the others."""
        name = self.audit.case.buses[bus].id
        fits = len(name) <= self.letters or self.slanted or self.letters == _MOST_LETTERS
        return shortened(name, _MOST_LETTERS) if fits else None

    @property
    def radius(self) -> float:
        return max(min(self.step_x / 4.5, self.step_y / 5.5, 5.0), 1.6)


def feeder_diagram(audit: Audit, marks: Marks) -> Markup:
    drawing = _drawing(audit, marks)
    layout = drawing.layout
    rows, per_panel = max(layout.row.values()) + 1, int(_PANEL_HEIGHT / drawing.step_y)
    panels = [
        _panel(drawing, range(first, min(first + per_panel, rows)))
        for first in range(0, rows, per_panel)
    ]
    caption = "The source is at the left. Distances are not to scale."
    if len(layout.row) < len(layout.dot):
        size = len(layout.dot) / len(layout.row)
        caption += f" Each dot stands for about {size:.0f} buses, and carries all their marks."
    if not all(map(drawing.label, layout.row)):
        caption += " On a screen, rest the pointer on a bus to see its name."
    return tag("figure", tag("figcaption", _legend(), caption), *panels, id="feeder")


def _drawing(audit: Audit, marks: Marks) -> _Drawing:
    case = audit.case
    layout = lay_out(case.grid, MOST_DOTS)
    dot_of = {bus.id: layout.dot[index] for index, bus in enumerate(case.buses)}
    shed = defaultdict(list)
    for k in marks.shed:
        shed[dot_of[case.users[k].bus]].append(case.users[k].id)
    lines = {margin.place for margin in marks.broken if margin.kind in ("power", "current")}
    rows = max(layout.row.values()) + 1
    return _Drawing(
        audit=audit,
        layout=layout,
        step_x=min((_WIDTH - 2 * _SIDE) / max(*layout.column.values(), 1), _WIDEST_COLUMN),
        step_y=max(min((_PANEL_HEIGHT - 1) / rows, _TALLEST_ROW), _SHORTEST_ROW),
        shed=dict(shed),
        needless={dot_of[case.users[k].bus] for k in marks.needless},
        outside={dot_of[m.place] for m in marks.broken if m.kind in ("v_min", "v_max")},
        overloaded={
            layout.dot[branch.child]
            for branch in case.grid.branches
            if any(case.lines[circuit.line].label in lines for circuit in branch.circuits)
        },
    )


def _panel(drawing: _Drawing, rows: range) -> Markup:
    layout = drawing.layout
    wires: dict[str, list[str]] = {"wire": [], "wire overloaded": []}
    for child, parent in layout.parent.items():
        if layout.row[parent] < rows.stop and layout.row[child] >= rows.start:
            kind = "wire overloaded" if child in drawing.overloaded else "wire"
            start = f"M{drawing.x(parent):.1f} {drawing.y(parent):.1f}"
            wires[kind].append(f"{start}V{drawing.y(child):.1f}H{drawing.x(child):.1f}")
    paths = (tag("path", d="".join(steps), class_=kind) for kind, steps in wires.items() if steps)
    buses = (_bus(drawing, bus) for bus, row in layout.row.items() if row in rows)
    height, top = len(rows) * drawing.step_y, rows.start * drawing.step_y
    return svg(_WIDTH, height, "Feeder diagram", *paths, *buses, top=top)


def _bus(drawing: _Drawing, index: int) -> Markup:
    bus, evaluation = drawing.audit.case.buses[index], drawing.audit.evaluation
    x, y, radius = drawing.x(index), drawing.y(index), drawing.radius
    title = f"Bus {bus.id}" + (f" ({bus.name})" if bus.name else "")
    if evaluation:
        title += f", {evaluation.flow.v[index] ** 0.5:.4f} pu"
    shapes = [_dot(x, y, radius, index in drawing.outside)]
    if index not in drawing.layout.parent:
        shapes = [_source(x, y, max(radius * 1.5, 4.0)), *shapes * (index in drawing.outside)]
    if index in drawing.shed:
        title += "; shed: " + shortened(", ".join(drawing.shed[index]), 200)
        size = max(radius * 1.25, 3.2)
        at = (x + 1.3 * size, y + 2 * size) if drawing.roomy else (x + 1.8 * size, y + size / 2)
        shapes.append(_triangle(*at, size, index in drawing.needless))
    if drawing.slanted:
        turn = f"translate({x + 2:.1f} {y - radius - 1:.1f}) rotate(-60)"
        shapes.append(tag("text", bus.id, transform=turn, class_="small slanted"))
    elif label := drawing.label(index):
        above = 2 * radius + 1 if drawing.roomy else 4.5
        shapes.append(
            tag("text", label, x=x, y=y - above, class_=None if drawing.roomy else "small")
        )
    return tag("g", tag("title", title), *shapes)


def _dot(x: float, y: float, radius: float, outside: bool) -> Markup:
    if not outside:
        return tag("circle", cx=x, cy=y, r=radius * 0.8, class_="bus")
    reach = max(radius * 1.4, 3.0)  # a diamond, so that it shows in black and white
    corners = f"M{x:.1f} {y - reach:.1f}l{reach:.1f} {reach:.1f} {-reach:.1f} {reach:.1f} "
    return tag("path", d=f"{corners}{-reach:.1f} {-reach:.1f}z", class_="outside")


def _source(x: float, y: float, half: float) -> Markup:
    return tag("rect", x=x - half, y=y - half, width=2 * half, height=2 * half, class_="source")


def _triangle(x: float, y: float, size: float, needless: bool) -> Markup:
    steps = f"M{x - size:.1f} {y - size * 0.8:.1f}h{2 * size:.1f}l{-size:.1f} {size * 1.8:.1f}z"
    return tag("path", d=steps, class_="shed needless" if needless else "shed")


def _legend() -> Markup:
    keys = {
        "source": _source(10.0, 8.0, 5.0),
        "bus": _dot(10.0, 8.0, 5.0, False),
        "user shed": _triangle(10.0, 8.0, 6.0, False),
        "shed needlessly": _triangle(10.0, 8.0, 6.0, True),
        "voltage past a limit": _dot(10.0, 8.0, 5.0, True),
        "line overloaded": tag("path", d="M0 8H20", class_="wire overloaded"),
    }
    return legend(keys)


def legend(keys: dict[str, Markup]) -> Markup:
    entries = (tag("span", svg(20, 16, name, shape), name) for name, shape in keys.items())
    return tag("div", joined(entries), class_="legend")
