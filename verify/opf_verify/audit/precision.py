"""How finely a column of figures was printed.

Programs drop trailing zeros, so "0.95" among "0.987" and "0.962" means 0.950. A figure is therefore
read at its column's usual number of decimals or of significant digits, whichever is kinder.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.plan import Floats
from opf_verify.errors import InputError
from opf_verify.result import Figure
from opf_verify.tolerances.audit import (
    COARSEST_BORROWED_RESOLUTION,
    MIXED_PRECISION_RATIO,
    USUAL_RESOLUTION,
)

Flags = NDArray[np.bool_]

_ONE_DECIMAL = 0.0999
_DIGITS_OF_A_ROUNDED_WHOLE_NUMBER = 3
_LEAST_SIGNIFICANT_DIGITS = 2


class Precision(NamedTuple):
    """The usual resolution of some figures, and their usual number of significant digits."""

    resolution: float
    digits: float

    @classmethod
    def shown_by(cls, columns: Sequence["Printed"]) -> Self | None:
        own = np.concatenate([[], *(each.own[each.telling] for each in columns)])
        digits = np.concatenate([[], *(each.digits[each.telling] for each in columns)])
        return cls(lower_median(own), -lower_median(-digits)) if len(own) else None

    @classmethod
    def to_borrow(cls, columns: Sequence["Printed"]) -> Self:
        """The precision of a whole claim, for its columns that show none."""
        resolution, digits = cls.shown_by(columns) or (USUAL_RESOLUTION, 0)
        coarsest = COARSEST_BORROWED_RESOLUTION
        return cls(min(resolution, coarsest), max(digits, _DIGITS_OF_A_ROUNDED_WHOLE_NUMBER))


@dataclass(frozen=True, eq=False)
class Printed:
    """Figures, the resolution and the digits that each shows, and which are `bare`.

    A bare figure is a short whole number, such as "0" or "1.0": it tells nothing of its precision.
    """

    values: Floats
    own: Floats
    digits: Floats
    bare: Flags

    @classmethod
    def of(cls, figures: Iterable[float]) -> Self:
        pairs = np.array([_with_resolution(figure) for figure in figures], float).reshape(-1, 2)
        values, own = pairs[:, 0], pairs[:, 1]
        whole = (own > _ONE_DECIMAL) & (values % 1 == 0)
        long = np.abs(values) >= 10 ** (_DIGITS_OF_A_ROUNDED_WHOLE_NUMBER - 1)
        own = np.where(whole & long, np.maximum(own, 1), own)  # programs print 1719 as "1719.0"
        digits = _digits(values, own)
        return cls(values, own, digits, whole & (digits < _DIGITS_OF_A_ROUNDED_WHOLE_NUMBER))

    @property
    def telling(self) -> Flags:
        """The figures that show a precision."""
        return np.asarray(~self.bare & (self.values != 0) & (self.own > 0))

    @property
    def coarsest(self) -> Floats:
        """The resolution shown, but "12.0" may be rounded to units, and "1000" to hundreds."""
        coarsest = self.own.copy()
        for at in np.flatnonzero((self.own > _ONE_DECIMAL) & (self.values % 1 == 0)):
            text = f"{abs(self.values[at]):.0f}"
            zeros = len(text) - max(len(text.rstrip("0")), _LEAST_SIGNIFICANT_DIGITS)
            coarsest[at] = max(coarsest[at], 10.0 ** max(zeros, 0))
        return coarsest

    def resolution(self, true: Floats, borrowed: Precision) -> Floats:
        """What each figure is read at. Bare ones take `borrowed` where no other shows any."""
        shown = Precision.shown_by([self])
        decimals, significant = shown or borrowed
        # At three significant digits 0.996 prints as itself, and 1.004 as 1.00.
        digits = np.minimum(self.digits, _digits(true, self.own))
        by_digits = np.where(self.values == 0, 0, self.own * 10.0 ** (digits - significant))
        common = np.minimum(self.own, np.maximum(decimals, by_digits))
        padded = (self.own < _ONE_DECIMAL) & (_mantissa(self.values, self.own) % 10 == 0)
        return np.where(padded if shown else ~self.bare, self.own, common)

    def may_be_coarser(self, resolution: Floats) -> Flags:
        """The figures that could still be meant at their own resolution, and not `resolution`."""
        alone = (self.values != 0) & (not self.telling.any())
        return np.where(self.bare, alone, self.own <= MIXED_PRECISION_RATIO * resolution)


def lower_median(values: Floats) -> float:
    return float(np.quantile(values, 0.5, method="lower"))


def _with_resolution(figure: float) -> tuple[float, float]:
    if not math.isfinite(figure):
        raise InputError(f"the claim has the figure {figure}; give finite numbers")
    if not isinstance(figure, Figure):
        figure = Figure.parse(repr(float(figure)))  # as JSON would print it
    return figure, figure.resolution


def _mantissa(values: Floats, resolution: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.round(np.abs(values) / resolution), posinf=0.0)


def _digits(values: Floats, resolution: Floats) -> Floats:
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(np.abs(values) / resolution, posinf=0.0)
    return np.asarray(np.floor(np.log10(np.maximum(steps, 1) + 1e-6)) + 1)
