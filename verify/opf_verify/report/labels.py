"""Names beside the buses of a drawing: as many as fit, the most important first."""

from collections.abc import Iterable, Sequence

from opf_verify.report.layout import Point
from opf_verify.report.view import Label

Box = tuple[float, float, float, float]

_LETTER_WIDTH, _LINE_HEIGHT = 7.2, 13.0
# The anchor and the baseline's offset from the bus, in order of preference.
_POSITIONS = (
    ("start", 9.0, 4.0),
    ("middle", 0.0, -8.0),
    ("end", -9.0, 4.0),
    ("middle", 0.0, 16.0),
    ("middle", 0.0, 26.0),
    ("start", 2.0, -8.0),
    ("end", -2.0, -8.0),
)
_LEFT_OF_ANCHOR = {"start": 0.0, "middle": 0.5, "end": 1.0}


def place_labels(
    wanted: Iterable[tuple[str, str, Point]], obstacles: Sequence[Box], width: float, height: float
) -> list[Label]:
    """A label for each (text, style, point) that has room. None touches another or an obstacle."""
    taken, labels = list(obstacles), []
    for text, style, (x, y) in wanted:
        length = len(text) * _LETTER_WIDTH
        for anchor, right, down in _POSITIONS:
            left, base = x + right - _LEFT_OF_ANCHOR[anchor] * length, y + down
            box = left - 1, base + 3 - _LINE_HEIGHT, left + length + 1, base + 3
            inside = box[0] >= 0 and box[1] >= 0 and box[2] <= width and box[3] <= height
            if inside and not any(_overlap(box, other) for other in taken):
                taken.append(box)
                labels.append(Label(text, x + right, base, anchor, style))
                break
    return labels


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
