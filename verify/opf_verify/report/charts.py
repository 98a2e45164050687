"""The voltage profile and the line loadings. Marks that would coincide are drawn once."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from opf_verify.audit.outcome import Audit
from opf_verify.powerflow.newton import PowerFlow
from opf_verify.report.diagram import legend
from opf_verify.report.marks import Marks
from opf_verify.report.markup import Markup, shortened, svg, tag
from opf_verify.text import counted

_WIDTH, _HEIGHT = 860, 340
_LEFT, _RIGHT, _TOP, _BOTTOM = 64.0, 840.0, 12.0, 292.0
# A limit or a claimed voltage farther than this from every true one would flatten the profile.
_REACH_PU = 0.2
_MOST_BARS = 20
_BAR_LEFT, _BAR_RIGHT, _BAR_STEP = 190.0, 660.0, 22.0


@dataclass(frozen=True)
class _Axes:
    deepest: int
    low: float
    high: float

    def x(self, depth: float) -> float:
        return round(_LEFT + 8 + (_RIGHT - _LEFT - 16) * depth / self.deepest, 0)

    def y(self, v_pu: float) -> float:
        return round(_BOTTOM - (_BOTTOM - _TOP) * (v_pu - self.low) / (self.high - self.low), 1)

    def at(self, depth: float, v_pu: float) -> str:
        return f"{self.x(depth):g} {self.y(v_pu):g}"


def voltage_profile(audit: Audit, flow: PowerFlow, marks: Marks) -> Markup:
    case, v_pu = audit.case, flow.v_pu
    branches, depth = case.grid.branches, [0] * len(v_pu)
    for branch in branches:
        depth[branch.child] = depth[branch.parent] + 1
    least, most = min(v_pu) - _REACH_PU, max(v_pu) + _REACH_PU
    limits = [
        (depth[branch.child], limit)
        for branch in branches
        for limit in (case.buses[branch.child].v_min_pu, case.buses[branch.child].v_max_pu)
    ]
    stated = (audit.claim.v_pu or {}) if audit.claim else {}
    claimed = [
        (depth[case.bus_index[bus]], v) for bus, v in stated.items() if bus in case.bus_index
    ]
    near_limits, near_claimed = (
        [p for p in ps if least <= p[1] <= most] for ps in (limits, claimed)
    )
    shown = [*v_pu, *(v for _, v in near_limits + near_claimed)]
    pad = max(max(shown) - min(shown), 0.01) * 0.06
    axes = _Axes(max(*depth, 1), min(shown) - pad, max(shown) + pad)
    points = [axes.at(*each) for each in zip(depth, v_pu, strict=True)]
    outside = [case.bus_index[m.place] for m in marks.broken if m.kind in ("v_min", "v_max")]
    size = "" if len(v_pu) < 200 else " small"
    layers = [
        _path("limit", _limit_lines(axes, near_limits)),
        _path("profile", (f"M{points[b.parent]}L{points[b.child]}" for b in branches)),
        _path("dots claimed" + size, (f"M{axes.at(*each)}h0" for each in near_claimed)),
        _path("dots" + size, (f"M{point}h0" for point in points)),
        _path("dots broken" + size, (f"M{points[bus]}h0" for bus in outside)),
    ]
    keys = {"true voltage": "dots", "past a limit": "dots broken", "limit": "limit"}
    keys |= {"claimed voltage": "dots claimed"} if near_claimed else {}
    shapes = {
        name: _path(kind, ["M0 8H20" if kind == "limit" else "M10 8h0"])
        for name, kind in keys.items()
    }
    caption = f"Voltages run from {min(v_pu):.4f} to {max(v_pu):.4f} pu."
    for what, hidden in (
        ("limit", len(limits) - len(near_limits)),
        ("claimed voltage", len(claimed) - len(near_claimed)),
    ):
        caption += f" Off the scale: {counted(hidden, what)}." if hidden else ""
    chart = svg(_WIDTH, _HEIGHT, "Voltage profile", *_frame(axes), *layers)
    return tag("figure", tag("figcaption", legend(shapes), caption), chart, id="voltages")


def _path(kind: str, steps: Iterable[str]) -> Markup:
    return tag("path", d="".join(dict.fromkeys(steps)), class_=kind)


def _limit_lines(axes: _Axes, limits: list[tuple[int, float]]) -> Iterator[str]:
    """One line for each limit, as long as the run of buses that have it."""
    spans: dict[float, tuple[int, int]] = {}
    for depth, limit in limits:
        first, last = spans.get(axes.y(limit), (depth, depth))
        spans[axes.y(limit)] = min(first, depth), max(last, depth)
    for y, (first, last) in spans.items():
        yield f"M{max(axes.x(first - 0.5), _LEFT):g} {y:g}H{min(axes.x(last + 0.5), _RIGHT):g}"


def _ticks(low: float, high: float, least_step: float = 0.0) -> list[float]:
    power = 10 ** math.floor(math.log10((high - low) / 8))
    step = max(least_step, next(k * power for k in (1, 2, 5, 10) if k * power * 8 >= high - low))
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _frame(axes: _Axes) -> Iterator[Markup]:
    for v_pu in _ticks(axes.low, axes.high):
        yield _path("grid", [f"M{_LEFT:g} {axes.y(v_pu):g}H{_RIGHT:g}"])
        yield tag("text", f"{v_pu:.4g}", x=_LEFT - 8, y=axes.y(v_pu) + 4, text_anchor="end")
    for depth in _ticks(0, axes.deepest, 1):
        yield tag("text", f"{depth:,.0f}", x=axes.x(depth), y=_BOTTOM + 18, text_anchor="middle")
    yield _path("wire", [f"M{_LEFT:g} {_TOP:g}V{_BOTTOM:g}H{_RIGHT:g}"])
    label = "Distance from the source, in lines"
    yield tag("text", label, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 8, text_anchor="middle")
    turned = f"translate(14 {(_TOP + _BOTTOM) / 2:g}) rotate(-90)"
    yield tag("text", "Voltage, per unit", transform=turned, text_anchor="middle")


def line_loadings(flow: PowerFlow, marks: Marks) -> Markup:
    lines = flow.case.lines
    rated = {}
    for margin in sorted(marks.margins, key=lambda each: each.excess):
        if margin.kind in ("power", "current"):
            rated[margin.place] = margin
    overloaded = {margin.place for margin in marks.broken if margin.kind in ("power", "current")}
    if rated:
        bars = [
            (
                m.place,
                1 + m.excess,
                f"{1 + m.excess:.1%}: {m.value:.4g} of {m.limit:.4g} "
                + ("MVA" if m.kind == "power" else "pu"),
            )
            for m in rated.values()
        ]
        caption = (
            f"Loading as a share of the rating; the dashed line is 100%. Rated: {len(rated):,}"
        )
        caption += f" of {counted(len(lines), 'line')}. Overloaded: {len(overloaded):,}."
    else:
        powers = (max(abs(each.from_mva), abs(each.to_mva)) for each in flow.lines)
        bars = [(line.label, s, f"{s:.4g} MVA") for line, s in zip(lines, powers, strict=True)]
        caption = "No line has a rating, so none can be called overloaded. Bars show the power."
    if len(bars) > _MOST_BARS:
        caption += f" The {_MOST_BARS} highest are shown."
    bars = sorted(bars, key=lambda bar: -bar[1])[:_MOST_BARS]
    chart = _bars(bars, overloaded, rated=bool(rated))
    return tag("figure", tag("figcaption", caption), chart, id="loadings")


def _bars(bars: list[tuple[str, float, str]], overloaded: set[str], *, rated: bool) -> Markup:
    longest = max([float(rated), *(size for _, size, _ in bars if size < math.inf)]) or 1.0
    scale, height = (_BAR_RIGHT - _BAR_LEFT) / longest, len(bars) * _BAR_STEP + 8
    shapes = []
    for position, (label, size, figure) in enumerate(bars):
        y, kind = 4 + position * _BAR_STEP, "bar overloaded" if label in overloaded else "bar"
        width = min(size, longest) * scale
        shapes += [
            tag("text", shortened(label, 24), x=_BAR_LEFT - 8, y=y + 14, text_anchor="end"),
            tag("rect", x=_BAR_LEFT, y=y + 3, width=width, height=14, class_=kind),
            tag("text", figure, x=_BAR_RIGHT + 10, y=y + 14, class_=kind.removeprefix("bar")),
        ]
    if rated:
        shapes.append(_path("limit", [f"M{_BAR_LEFT + scale:.1f} 0V{height:g}"]))
    return svg(_WIDTH, height, "Line loadings", *shapes)
