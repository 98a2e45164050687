"""Draw each table of a study, with a panel for each scenario."""

import io
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from opf_verify.errors import require
from opf_verify.study.tables import Row


class _Layout(NamedTuple):
    """The columns of the line, of the band around it, and of the crosses above it."""

    title: str
    x: str
    y_label: str
    line: str
    band: tuple[str, str]
    crosses: str | None = None


_OBJECTIVE = "users", "objective", "mean", ("low_95", "high_95")
_QUARTILES = "median", ("lower_quartile", "upper_quartile")
_RATIO = "objective / optimum", "mean_at_most", ("mean_at_least", "mean_at_most"), "worst_at_most"
_RATIO_TITLE = "Ratio: mean (band: from the optimum's bounds) and worst (+), optima of 0 left out"
_TIME_TITLE = "Time: median and quartiles; hollow where half the runs or more hit the time limit"
_LAYOUTS = {
    "objective": _Layout("Objective: mean and 95% interval", *_OBJECTIVE),
    "objective-common": _Layout("Objective on the cases that every method ran", *_OBJECTIVE),
    "fractional": _Layout(
        "Fractional components: median, quartiles and most (+), optima of 0 left out",
        "users",
        "fraction of 4m",
        *_QUARTILES,
        "most",
    ),
    "ratio": _Layout(_RATIO_TITLE, "users", *_RATIO),
    "ratio-epsilon": _Layout(_RATIO_TITLE, "epsilon", *_RATIO),
    "time": _Layout(_TIME_TITLE, "users", "CPU seconds", *_QUARTILES),
    "time-epsilon": _Layout(_TIME_TITLE, "epsilon", "CPU seconds", *_QUARTILES),
}

# Label, colour (Okabe and Ito's, safe for colour-blind readers), marker and line style.
_SERIES = {
    "ptas": ("PTAS, no guessing", "#D55E00", "o", "-"),
    "sampled": ("PTAS, sampled guesses", "#D55E00", "o", "-"),
    "scip": ("SCIP", "#0072B2", "s", "--"),
    "search": ("search", "#009E73", "^", "-."),
    "bound": ("fractional bound", "#555555", "", ":"),
    "p1": ("after P1", "#D55E00", "o", "-"),
    "p2": ("after P2", "#0072B2", "s", "--"),
    "ptas-quadratic": ("PTAS, quadratic pricing", "#CC79A7", "D", "-"),
    "sampled-quadratic": ("sampled, quadratic pricing", "#CC79A7", "D", "-"),
    "p1-quadratic": ("after P1, quadratic pricing", "#CC79A7", "D", "-"),
    "p2-quadratic": ("after P2, quadratic pricing", "#56B4E9", "v", "--"),
}
_COLUMNS = 3


def plot(name: str, rows: Sequence[Row], feeder_name: str) -> bytes:
    """The PNG of one table."""
    layout, panels = _LAYOUTS[name], _grouped(rows, "scenario")
    if layout.x == "epsilon":
        panels = _grouped(rows, "scenario", "users")
    columns = min(len(panels), _COLUMNS)
    down = math.ceil(len(panels) / columns)
    figure = require("matplotlib.figure", extra="plots").Figure(
        figsize=(max(3.4 * columns, 8), 2.5 * down + 1), layout="constrained"
    )
    legend = {}
    for number, (key, panel) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, columns, number)
        for (series,), points in _grouped(panel, "series").items():
            _draw(axes, layout, series, sorted(points, key=lambda row: row[layout.x]))
        _finish(axes, name, layout, panel)
        axes.set_title(", ".join([key[0], *(f"{users:,} users" for users in key[1:])]), fontsize=10)
        axes.set_ylabel(layout.y_label if (number - 1) % columns == 0 else "")
        legend.update(
            {label: h for h, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        )
    figure.suptitle(f"{feeder_name[:80]}\n{layout.title}".strip(), fontsize=11, parse_math=False)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90, metadata={"Software": None})
    return image.getvalue()


def _grouped(rows: Sequence[Row], *keys: str) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def _column(rows: Sequence[Row], key: str) -> list[float]:
    return [math.nan if row[key] in (None, math.inf) else row[key] for row in rows]


def _draw(axes: Any, layout: _Layout, series: str, rows: Sequence[Row]) -> None:
    label, colour, marker, style = _SERIES[series]
    x, y = _column(rows, layout.x), _column(rows, layout.line)
    axes.plot(x, y, label=label, color=colour, marker=marker, ls=style, ms=4, lw=1.3)
    low, high = (_column(rows, key) for key in layout.band)
    axes.fill_between(x, low, high, color=colour, alpha=0.14, lw=0)
    axes.vlines(x, low, high, color=colour, alpha=0.5, lw=0.8)
    if layout.crosses:
        axes.plot(x, _column(rows, layout.crosses), "+", color=colour, ms=6)
        for at, row in zip(x, rows, strict=True):
            if row[layout.crosses] == math.inf:
                where = ("data", "axes fraction")
                axes.annotate("∞?", (at, 0.9), xycoords=where, color=colour, ha="center")
    if layout.y_label == "CPU seconds":
        cut = [row for row in rows if 2 * row["timed_out"] >= row["cases"]]
        x, y = _column(cut, layout.x), _column(cut, layout.line)
        axes.plot(x, y, ls="", marker=marker, color=colour, mfc="white", ms=6)


def _finish(axes: Any, name: str, layout: _Layout, rows: Sequence[Row]) -> None:
    ticks = sorted({row[layout.x] for row in rows})
    axes.grid(alpha=0.25)
    axes.set_xlabel("ε" if layout.x == "epsilon" else "users")
    if all(row[layout.line] is None for row in rows):
        why = "every optimum is 0" if all(r.get("zero_optimum") for r in rows) else "no values"
        axes.text(0.5, 0.5, why, transform=axes.transAxes, ha="center")
        axes.set(xticks=[], yticks=[])
        return
    if layout.x == "epsilon":
        axes.set_xscale("log")
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)
    else:
        axes.set_xlim(0, 1.04 * ticks[-1])
    if name == "ratio-epsilon":
        top = max(axes.get_ylim()[1], 1 + 2 * ticks[0])
        curve = [ticks[0] * (ticks[-1] / ticks[0]) ** (step / 50) for step in range(51)]
        axes.plot(curve, [1 + each for each in curve], "k--", lw=1, label="1 + ε")
        axes.set_ylim(1 - (top - 1) / 20, top)
    elif name.startswith("time"):
        axes.set_yscale("log")
        low, high = (math.log10(end) for end in axes.get_ylim())
        axes.set_ylim(10 ** math.floor(low), 10 ** math.ceil(high))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    elif name == "ratio":
        axes.ticklabel_format(axis="y", useOffset=False)
    else:
        axes.set_ylim(bottom=0)
