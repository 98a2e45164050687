"""HTML that escapes by default: whatever is not `Markup` is text."""

import html
from collections.abc import Iterable, Sequence

from opf_verify.text import printable


class Markup(str):
    """Text that is already HTML."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else _escaped(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Markup:
    """An element. `class_` stands for class, and `text_anchor` for text-anchor."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(_value(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    end = "\n" if name in _BLOCKS else ""
    return Markup(f"<{name}{pairs}>{joined(children)}</{name}>{end}")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], kind: str) -> Markup:
    head = tag("tr", *(tag("th", heading, scope="col") for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", *body), class_=kind)


def bullets(items: Iterable[str]) -> Markup:
    entries = [tag("li", item) for item in items]
    return tag("ul", *entries) if entries else Markup()


def svg(width: float, height: float, label: str, *children: str, top: float = 0.0) -> Markup:
    box = f"0 {top:.1f} {width:.0f} {height:.1f}"
    return tag("svg", *children, viewBox=box, role="img", aria_label=label)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


_BLOCKS = frozenset(["section", "header", "figure", "svg", "table", "tr", "p", "li", "h2", "h3"])


def _value(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def _escaped(text: str) -> str:
    return html.escape(printable(text))
