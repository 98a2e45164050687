"""The numbers that a printed figure stands for.

Programs drop trailing zeros, so "0.95" among "0.987" and "0.962" is strictly 0.950, and leniently
anything that rounds to 0.95. A column shows its format: a most number of decimals, or of digits.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from opf_verify.audit.intervals import Flags, Intervals
from opf_verify.case.arrays import Floats
from opf_verify.errors import InputError
from opf_verify.result import Figure
from opf_verify.tolerances.audit import COARSE_STEP, MIXED_PRECISION_RATIO, USUAL_STEP

_FEWEST_DIGITS, _USUAL_DIGITS, _DIGITS_OF_A_WHOLE_NUMBER = 2, 3, 4
_MOST_DECIMALS = 300  # what a float can hold


class Precision(NamedTuple):
    """What a claim shows of its format, for the figures that show none.

    It has the finest step, and the digits of the best and of the worst column. `coarsest_step` is
    that of the coarsest column in the same unit, or 0 if there is none. A claim with only zeros in
    that unit may have been formatted for figures as large as `largest`.
    """

    step: float
    most_digits: float
    fewest_digits: float
    coarsest_step: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, columns: Iterable["Printed"], same_unit: Sequence["Printed"] = ()) -> Self:
        coarsest = max((column.least_step for column in same_unit), default=0.0)
        formats = [column.finest for column in columns if column.telling.any()]
        if not formats:
            return cls(USUAL_STEP, _USUAL_DIGITS, _USUAL_DIGITS, coarsest)
        steps, digits = zip(*formats, strict=True)
        kindred = (column.finest[0] for column in same_unit if column.telling.any())
        step = min(kindred, default=min(*steps, COARSE_STEP))
        return cls(step, max(*digits, _USUAL_DIGITS), min(digits), coarsest)


@dataclass(frozen=True, eq=False)
class Printed:
    """A column of figures.

    `values` and `resolution` are in the case's units. `shown` is the number as it was printed and
    `decimals` its number of decimals, both in the file's unit; `shown` is NaN if it has no text.
    `keeps_zeros` marks the texts that no format which drops trailing zeros would end in a zero.
    """

    values: Floats
    resolution: Floats
    shown: Floats
    decimals: Floats
    keeps_zeros: Flags

    @classmethod
    def of(cls, figures: Sequence[float]) -> Self:
        """A plain number is read as JSON would print it."""
        values = np.fromiter(figures, float, len(figures))
        if not np.isfinite(values).all():
            raise InputError("the claim has a figure that is not finite; give finite numbers")
        texts = [each.text if isinstance(each, Figure) else _as_in_json(each) for each in figures]
        shown = np.abs([float(text or "nan") for text in texts])
        after_point, exponent = _after_point_and_exponent(texts)
        keeps_zeros = (after_point > 1) | (exponent == 0)
        decimals = np.clip(after_point - np.nan_to_num(exponent), -_MOST_DECIMALS, _MOST_DECIMALS)
        stated = np.array([getattr(each, "resolution", math.nan) for each in figures])
        resolution = np.where(np.isnan(stated), 10.0**-decimals, stated)
        return cls(values, resolution, shown, decimals, keeps_zeros)

    @cached_property
    def telling(self) -> Flags:
        """The figures that show their precision: those that no dropped or padding zero explains."""
        ends_in_zero = self._units_of_step % 10 == 0
        return np.asarray((self._units_of_step > 10) & (~ends_in_zero | self._padded))

    @cached_property
    def finest(self) -> tuple[float, float]:
        """The finest step and the most digits that the telling figures show."""
        return float(self._step[self.telling].min()), float(self._digits[self.telling].max())

    @cached_property
    def least_step(self) -> float:
        """The finest step at which a figure other than 0 must have been printed; 0 with none."""
        steps = self._loosest[self.shown > 0]
        return min(float(steps.min()), 1.0) if len(steps) else 0.0

    def intervals(
        self, claim: Precision, size: Floats | float, coarsest_whole: float = math.inf
    ) -> Intervals:
        """All that rounds to each figure.

        `size` is that of the quantity in the whole feeder, which tells how coarse a "0" can be. A
        whole number is read at a step of at most `coarsest_whole`, unless the others of its column
        are as coarse.
        """
        if not len(self.values):
            return Intervals(np.zeros((2, 0)), np.zeros((2, 0)))
        with np.errstate(all="ignore"):
            scale = self.resolution / self._step
            strict, inward = self._strict(claim, size / scale)
            if not claim.coarsest_step:
                size = np.maximum(size, claim.largest)
            lenient = np.maximum(self._lenient(claim, size / scale, coarsest_whole / scale), strict)
            steps = np.array([[inward, lenient], [strict, lenient]]) * scale
        as_it_stands = np.isnan(self.shown) | self._padded | (self.resolution == 0)
        inner, outer = np.where(as_it_stands, self.resolution, steps) / 2
        below, above = np.where(self.values > 0, [inner, outer], [outer, inner])
        return Intervals(self.values - below, self.values + above)

    def _strict(self, claim: Precision, size: Floats) -> tuple[Floats, Floats]:
        """The step of the column's format at each figure, and on that figure's side toward zero."""
        digits: Floats | float
        step: Floats | float
        if self.telling.any():
            step, digits = self.finest
        else:
            digits = np.where(self._whole, claim.most_digits, _FEWEST_DIGITS)
            step = np.where(self.shown >= 10, self._step, claim.step)
            step = np.where(self._whole, step, np.maximum(step, USUAL_STEP))
            step = np.where(self.shown >= 100, 1, step)  # programs print 1719 as "1719.0"
            step = np.where(self.shown == 0, np.minimum(step, USUAL_STEP * size), step)
        most = np.maximum(_step_at(self.shown, _DIGITS_OF_A_WHOLE_NUMBER), 1)
        by_digits = np.minimum(_step_at(self.shown, digits), most)
        # At three digits 1.004 prints as 1, but 0.996 prints as itself.
        power_of_ten = self._units_of_step == 10 ** (self._digits - 1)
        inward = np.where(power_of_ten, by_digits / 10, by_digits)
        outer, inner = np.minimum(np.maximum([by_digits, inward], step), self._loosest)
        return outer, inner

    def _lenient(self, claim: Precision, size: Floats, coarsest_whole: Floats) -> Floats:
        # Without another figure in its unit, a 0 may be as coarse as the claim is careless.
        beside = max(claim.coarsest_step, self.least_step)
        digits = _USUAL_DIGITS if beside else min(max(claim.fewest_digits - 2, 1), _USUAL_DIGITS)
        most = np.where(
            self.shown == 0, np.maximum(_step_at(size, digits), max(beside, COARSE_STEP)), np.inf
        )
        fractional = self._step[(self.values % 1 != 0) & (self.shown > 0)]
        coarsest_whole = np.maximum(coarsest_whole, fractional.min() if len(fractional) else 0)
        most = np.where(self.values % 1 == 0, np.minimum(most, coarsest_whole), most)
        if self.telling.any():
            step = -_lower_median(-self._step[self.telling])
            digits = _lower_median(self._digits[self.telling])
            usual = np.maximum(step, _step_at(self.shown, digits))
            most = np.minimum(most, MIXED_PRECISION_RATIO * usual)
        return np.asarray(np.minimum(most, self._loosest))

    @cached_property
    def _step(self) -> Floats:
        return np.asarray(10.0**-self.decimals)

    @cached_property
    def _units_of_step(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.round(self.shown / self._step), posinf=0.0)

    @cached_property
    def _digits(self) -> Floats:
        return np.asarray(np.floor(np.log10(self._units_of_step + 0.5)) + 1)

    @cached_property
    def _whole(self) -> Flags:
        """Whole numbers, which programs print as "12" or as "12.0"."""
        return np.asarray((self.decimals <= 1) & (self.shown % 1 == 0))

    @cached_property
    def _padded(self) -> Flags:
        """Figures such as "0.950" and "6.030e+02", whose last zero was printed on purpose."""
        deliberate = self.keeps_zeros | (self.decimals > 1)
        return np.asarray(deliberate & (self._units_of_step % 10 == 0))

    @cached_property
    def _loosest(self) -> Floats:
        """The step shown; but "12.0" may be rounded to units, and "1200" to hundreds."""
        loosest = np.where(self._whole, np.maximum(self._step, 1), self._step)
        most = np.where(self._whole, _step_at(self.shown, _FEWEST_DIGITS), 0)
        while (coarser := (10 * loosest <= most) & (self.shown % (10 * loosest) == 0)).any():
            loosest[coarser] *= 10
        return loosest


def _lower_median(values: Floats) -> float:
    return float(np.sort(values)[(len(values) - 1) // 2])


@np.errstate(divide="ignore")
def _step_at(size: Floats, digits: Floats | float) -> Floats:
    """The last place of a number of this size that is printed with so many significant digits."""
    return np.asarray(10.0 ** (np.floor(np.log10(size)) + 1 - digits))


def _as_in_json(number: float) -> str:
    return repr(int(number) if isinstance(number, int) else float(number))


def _after_point_and_exponent(texts: Sequence[str]) -> Floats:
    """The digits after the point of each text, and its exponent, which is NaN if it has none."""
    parts = (text.lower().partition("e") for text in texts)
    pairs = [(len(digits.partition(".")[2]), float(power or "nan")) for digits, _, power in parts]
    return np.array(pairs, float).reshape(-1, 2).T
