"""Counts, numbers and other people's text, as every message prints them."""

import decimal
import re

# Characters that would let a name rewrite a terminal line, or that UTF-8 cannot hold.
_CONTROL = "\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"
# These reorder the text around them. A name may hold them, but they are never obeyed.
_REORDERING = "\u202a-\u202e\u2066-\u2069"

_ANY_CONTROL = re.compile(f"[{_CONTROL}]")
_NOT_PRINTABLE = re.compile(f"[{_CONTROL}{_REORDERING}]")
_BLANKS = re.compile(f"[\\s{_CONTROL}]+")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Such as "1 bus" and "1,200 buses". Give `plural` where adding s or es does not make it."""
    plural = plural or noun + ("es" if noun.endswith(("s", "ch", "x")) else "s")
    return f"{count:,} {noun if count == 1 else plural}"


def number(value: float) -> str:
    return f"{value + 0.0:.6g}"


def rounded_down(bound: float) -> str:
    """A lower bound, still true as printed."""
    context = decimal.Context(6, decimal.ROUND_FLOOR)
    return number(float(context.create_decimal(repr(float(bound)))))


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, with as many digits as it takes to tell them apart."""
    for digits in (6, 9, 12):
        texts = f"{first + 0.0:.{digits}g}", f"{second + 0.0:.{digits}g}"
        if texts[0] != texts[1]:
            return texts
    return number(first), number(second)


def has_control(text: str) -> bool:
    return _ANY_CONTROL.search(text) is not None


def single_spaced(text: str) -> str:
    """Text on one line: each run of blanks and control characters becomes one space."""
    return _BLANKS.sub(" ", text).strip()


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def printable(text: str) -> str:
    """Text with its control characters, line breaks included, spelled out as escapes."""
    return _NOT_PRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
