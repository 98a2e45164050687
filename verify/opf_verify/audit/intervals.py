"""What a statement allows, under each of the two ways to read a claim.

A claim holds only if it is true as STRICT reads it, and is refuted only if it is false as LENIENT
reads it. Arrays that differ between the two have one row for each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.arrays import Floats, Indices
from opf_verify.tolerances.audit import (
    AUDIT_TOLERANCE,
    FLOAT_NOISE,
    MISMATCH_DOUBT,
    MOST_EXCUSED_EXCESS,
    MOST_MISMATCH,
    SOLVER_NOISE,
)
from opf_verify.tolerances.power_flow import LIMIT_EXCESS

STRICT, LENIENT = 0, 1

Flags = NDArray[np.bool_]


class Intervals(NamedTuple):
    """`low[reading, k]` to `high[reading, k]`."""

    low: Floats
    high: Floats

    @classmethod
    def at_points(cls, values: Floats) -> "Intervals":
        return cls(*np.array([[values] * 2] * 2))

    @property
    def width(self) -> Floats:
        """Negative where an interval is empty."""
        return self.high - self.low

    def at(self, index: Indices | Flags) -> "Intervals":
        return Intervals(self.low[..., index], self.high[..., index])

    def widened(self, by: Floats) -> "Intervals":
        return Intervals(self.low - by, self.high + by)

    def contain(self, values: Floats | float) -> Flags:
        return np.asarray((self.low <= values) & (values <= self.high))


class State(Protocol):
    """The true figures of one AC solution, as an array for each key."""

    def __getitem__(self, key: str, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Condition:
    """The figures `state[key][index]` lie in `allowed`: all of them, or with `anywhere` one."""

    key: str
    index: Indices
    allowed: Intervals
    anywhere: bool = False

    def met_at(self, state: State) -> Flags:
        """For each reading and each figure, whether it is allowed."""
        return self.allowed.contain(state[self.key][self.index])

    def is_met(self, state: State, reading: int) -> bool:
        met = self.met_at(state)[reading]
        return bool(met.any() if self.anywhere else met.all())


# What a statement asks of a solution. Its strict tolerance shrinks with that solution's sizes.
Statement = Callable[[State], Sequence[Condition]]


class Size(NamedTuple):
    """What tolerances are fractions of: each figure's `own` size, and the `whole` feeder's."""

    own: Floats
    whole: Floats

    def at(self, index: Indices) -> "Size":
        return Size(self.own[..., index], self.whole[..., index])

    def strictly_at_most(self, other: "Size") -> "Size":
        """With a row for each reading."""
        return Size(*np.stack([np.minimum(self, other), self], axis=1))


@dataclass(frozen=True)
class Tolerance:
    """`fraction` is the value of --tolerance.

    `mismatch` is the power mismatch at which the claim's tool stops, over the feeder's load.
    """

    fraction: float
    mismatch: float

    def of_figures(self, size: Size) -> Floats:
        """How far figures may be off, beyond their rounding."""
        noise = self._strictness * SOLVER_NOISE
        held, doubted = self._mismatches
        of_whole = np.array([[FLOAT_NOISE + held], [FLOAT_NOISE + noise + doubted]])
        return np.asarray((self.fraction + noise) * size.own + of_whole * size.whole)

    def of_limits(self, size: Size) -> Floats:
        """How far limits may be passed."""
        most = np.array([[MOST_MISMATCH], [MOST_EXCUSED_EXCESS]]) * size.own
        by_mismatch = np.minimum(np.array(self._mismatches)[:, None] * size.whole, most)
        return np.asarray(np.maximum(max(self.fraction, LIMIT_EXCESS) * size.own, by_mismatch))

    @property
    def _strictness(self) -> float:
        """A tolerance below the default shrinks the noise that is allowed, in proportion."""
        return min(self.fraction / AUDIT_TOLERANCE, 1.0)

    @property
    def _mismatches(self) -> tuple[float, float]:
        mismatch = self._strictness * self.mismatch
        return min(mismatch, MOST_MISMATCH), MISMATCH_DOUBT * mismatch
