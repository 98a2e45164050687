"""Ranges of real numbers, and rectangles of complex ones."""

from typing import NamedTuple

from opf_verify.tolerances.power_flow import EXCLUSION_PROGRESS


class ExcludedError(Exception):
    """The ranges that were being narrowed hold no AC solution within the limits."""


class Range(NamedTuple):
    low: float
    high: float

    def plus(self, other: "Range") -> "Range":
        return Range(self.low + other.low, self.high + other.high)

    def times(self, factor: float) -> "Range":
        if factor == 0:
            return Range(0.0, 0.0)  # also for an unbounded range
        low, high = self.low * factor, self.high * factor
        return Range(low, high) if factor > 0 else Range(high, low)

    def within(self, other: "Range") -> "Range":
        """The part that lies in `other`. A gap as small as rounding does not count as a gap."""
        # With its own ends first, a NaN from overflow cuts nothing.
        low, high = max(self.low, other.low), min(self.high, other.high)
        if low > high + EXCLUSION_PROGRESS * max(1.0, abs(high)):
            raise ExcludedError
        return Range(min(low, high), max(low, high))

    def padded(self, fraction: float) -> "Range":
        return Range(self.low - fraction * abs(self.low), self.high + fraction * abs(self.high))

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def magnitude(self) -> "Range":
        return Range(max(self.low, -self.high, 0.0), max(self.high, -self.low))


class Rectangle(NamedTuple):
    real: Range
    imag: Range

    def plus(self, factor: complex, along: Range) -> "Rectangle":
        """This rectangle plus factor·t, for any t in `along`."""
        return Rectangle(
            self.real.plus(along.times(factor.real)), self.imag.plus(along.times(factor.imag))
        )

    def plus_product(self, factor: complex, other: "Rectangle") -> "Rectangle":
        return self.plus(factor, other.real).plus(1j * factor, other.imag)

    @property
    def squared_magnitude(self) -> Range:
        p, q = self.real.magnitude, self.imag.magnitude
        return Range(p.low * p.low + q.low * q.low, p.high * p.high + q.high * q.high)


def around(centre: complex, spread: complex) -> Rectangle:
    low, high = centre - spread, centre + spread
    return Rectangle(Range(low.real, high.real), Range(low.imag, high.imag))


ORIGIN = around(0, 0)
