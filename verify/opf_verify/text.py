"""Counts, numbers and other people's text, as every message prints them."""

import decimal
import re

# Control characters, those that reorder the text around them, and those that UTF-8 cannot hold.
_NOT_PRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("s") else "s")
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


def printable(text: str) -> str:
    return _NOT_PRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
