"""From what is printed of some decisions to the decisions that it can stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opf_verify.audit.intervals import LENIENT, STRICT, Flags, Intervals
from opf_verify.case.arrays import Floats, Indices
from opf_verify.tolerances.audit import FLOAT_NOISE, MOST_EXCUSED_EXCESS, SOLVER_NOISE


class Stated(NamedTuple):
    """Figures, all that rounds to them, and a `window` that also allows for numerical noise.

    Where nothing is stated the figure is NaN, and its intervals have everything.
    """

    values: Floats
    rounding: Intervals
    window: Intervals

    @classmethod
    def of(cls, index: Indices, values: Floats, rounding: Intervals, noise: Floats) -> "Stated":
        """Figures for the places `index`, among as many as `noise` has."""
        spread, high = np.full(len(noise), np.nan), np.full((2, len(noise)), np.inf)
        low = -high
        spread[index], (low[:, index], high[:, index]) = values, rounding
        return cls(spread, Intervals(low, high), Intervals(low, high).widened(noise))

    def at(self, index: Indices) -> "Stated":
        return Stated(self.values[index], self.rounding.at(index), self.window.at(index))

    def only(self, kept: Flags) -> "Stated":
        """This, with nothing stated of the others."""
        everything = np.array([-np.inf, np.inf])[:, None, None]
        rounding, window = (Intervals(*np.where(kept, each, everything)) for each in self[1:])
        return Stated(np.where(kept, self.values, np.nan), rounding, window)

    def over(self, factor: Floats) -> "Stated":
        """What this says of x, if it is about factor·x. Of a factor of 0, it is true or false."""
        everything = np.where(self.window.contain(0), np.inf, -np.inf)

        def divided(intervals: Intervals) -> Intervals:
            ends = np.sort(np.array(intervals) / np.where(factor == 0, 1, factor), axis=0)
            return Intervals(*np.where(factor == 0, [-everything, everything], ends))

        values = self.values / np.where(factor == 0, np.nan, factor)
        return Stated(values, divided(self.rounding), divided(self.window))

    def beside(self, other: "Stated") -> "Stated":
        """Both together. The figure is the other's where that is clearly the more precise."""
        finer = other.window.width[STRICT] < self.rounding.width[STRICT] / 2
        finer = (finer | np.isnan(self.values)) & ~np.isnan(other.values)
        window = Intervals(
            np.maximum(self.window.low, other.window.low),
            np.minimum(self.window.high, other.window.high),
        )
        # Of two that contradict each other, the first stands.
        finer &= np.isnan(self.values) | (window.width[LENIENT] >= 0)
        rounding = Intervals(*np.where(finer, other.rounding, self.rounding))
        return Stated(np.where(finer, other.values, self.values), rounding, window)


class Choices(NamedTuple):
    """Decisions as printed and all that they stand for.

    `fits[reading, k]` says whether what is stated of decision k can be true of an allowed one.
    """

    printed: Floats
    rounding: Intervals
    fits: Flags

    @classmethod
    def joined(cls, parts: Sequence[tuple[Indices, "Choices"]]) -> "Choices":
        """All parts in one, each at the positions that come with it."""
        order = np.argsort(np.concatenate([index for index, _ in parts]))
        columns = zip(*((c.printed, *c.rounding, c.fits) for _, c in parts), strict=True)
        printed, low, high, fits = (np.concatenate(each, axis=-1)[..., order] for each in columns)
        return cls(printed, Intervals(low, high), fits)


def on_or_off(stated: Stated, may_be_off: Flags) -> Choices:
    """Whole decisions carry no rounding. If both fit, leniently anything between them does."""
    off, on = stated.window.contain(0) & may_be_off, stated.window.contain(1)
    fits, nearer_off = off | on, stated.values < 0.5
    surer = on.sum(axis=0) - off.sum(axis=0)
    whole = np.where(surer == 0, ~nearer_off, surer > 0)
    printed = np.where(fits[LENIENT] | np.isnan(stated.values), whole, stated.values)
    low, high = Intervals.at_points(printed)
    either = (off & on)[LENIENT]
    low[LENIENT, either], high[LENIENT, either] = 0, 1
    return Choices(printed, Intervals(low, high), fits)


def within(stated: Stated, default: Floats, allowed: Intervals, size: Floats) -> Choices:
    """Continuous decisions that must lie in the range `allowed`."""
    window = Intervals(
        np.maximum(stated.window.low, allowed.low), np.minimum(stated.window.high, allowed.high)
    )
    return _continuous(stated._replace(window=window), default, allowed, size)


def limited(stated: Stated, default: Floats, limits: Intervals, size: Floats) -> Choices:
    """Continuous decisions whose `limits` are judged apart.

    One that passes its limit by numerical noise, or by the rounding of four digits, is at it.
    """
    values = stated.values
    nearest = np.clip(values, *limits)
    rounded = stated.rounding.contain(nearest)[STRICT]
    room = np.where(rounded, MOST_EXCUSED_EXCESS / 2, SOLVER_NOISE) * np.abs(nearest)
    room = np.where(nearest == 0, SOLVER_NOISE * size, room)
    values = np.where(np.abs(nearest - values) <= room, nearest, values)
    return _continuous(stated._replace(values=values), default, limits, size)


def _continuous(stated: Stated, default: Floats, limits: Intervals, size: Floats) -> Choices:
    """One that is not stated is strictly at its `default`, and leniently anywhere in its limits."""
    window, silent = stated.window, np.isnan(stated.values)
    fits = window.width >= 0
    printed = np.where(silent, default, stated.values)
    for reading in (LENIENT, STRICT):
        inside = np.clip(printed, window.low[reading], window.high[reading])
        printed = np.where(fits[reading], inside, printed)
    low, high = np.where(fits, np.clip(stated.rounding, *window), printed)
    low[:, silent], high[:, silent] = printed[silent], printed[silent]
    low[LENIENT, silent], high[LENIENT, silent] = limits.low[silent], limits.high[silent]
    ends = [low, high, Intervals.at_points(printed).low]
    for limit in limits:
        # An interior-point solver stops just short of the limit that it means.
        ends.append(np.where(np.abs(limit - printed) <= SOLVER_NOISE * size, limit, ends[2]))
    low, high = np.min(ends, axis=0), np.max(ends, axis=0)
    negligible = high - low <= FLOAT_NOISE * size
    return Choices(printed, Intervals(*np.where(negligible, printed, [low, high])), fits)
