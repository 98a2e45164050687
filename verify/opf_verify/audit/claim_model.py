"""What the rule needs to know of a claim and its case. Any kind of network can provide it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from opf_verify.audit.intervals import Flags, Intervals, Size, State
from opf_verify.audit.rule import Physics
from opf_verify.audit.units import LimitWords
from opf_verify.case.arrays import Floats, Indices
from opf_verify.powerflow.limits import LimitKind, Margin


class Extreme(NamedTuple):
    """A figure that is the highest of its array (`sign` 1) or the lowest (-1).

    `named` are the places where the claim lets it be, and `optional` those that its author may have
    left out, such as a source among voltages.
    """

    sign: int
    named: Flags
    optional: Flags


@dataclass(frozen=True, eq=False)
class Column:
    """The figures that a claim gives under `key`, which are about `state[array][index]`.

    `rounding` has all that they stand for. An `extreme` is one figure, repeated for each place.
    """

    finding: str
    key: str
    label: str
    array: str
    index: Indices
    values: Floats
    rounding: Intervals
    extreme: Extreme | None = None


@dataclass(frozen=True, eq=False)
class Limit:
    """`state[array][index]` must not pass `bound`: downward, if the kind ends in "_min".

    One that is `of_decisions` is kept or broken whatever the AC solution.
    """

    finding: str
    kind: LimitKind
    array: str
    index: Indices
    bound: Floats
    of_decisions: bool = False

    @property
    def sign(self) -> int:
        return -1 if self.kind.endswith("_min") else 1


class Layout(NamedTuple):
    """An array's places as ids, and the unit in which to print it, with a factor for each place."""

    places: Sequence[str]
    unit: str
    factors: Floats


class ClaimModel(Protocol):
    """A claim's decisions as printed, their AC solution `state`, and what is said of it.

    `rounding` and `bounded` are as the Judge takes them.
    """

    @property
    def physics(self) -> Physics: ...
    @property
    def printed(self) -> Floats: ...
    @property
    def state(self) -> State: ...
    @property
    def rounding(self) -> Intervals: ...
    @property
    def bounded(self) -> bool: ...
    @property
    def columns(self) -> Sequence[Column]: ...
    @property
    def limits(self) -> Sequence[Limit]: ...

    def size(self, array: str, state: State) -> Size:
        """For each reading, the sizes that tolerances on this array are fractions of.

        They are those at the decisions as printed, and strictly no more than those at `state`.
        """

    def is_the_only_solution(self) -> bool:
        """Whether the claim stands or falls with this AC solution. False says nothing."""

    def has_no_solution(self) -> bool:
        """Whether no plan in the rounding keeps the limits at any solution. False says nothing."""

    def layout(self, array: str) -> Layout: ...

    def where(self, array: str, index: int) -> str:
        """A place in words, such as "at bus 4"; empty for a total."""

    def limit_words(self, margin: Margin) -> LimitWords: ...

    def cause(self, column: Column, allowed: Floats) -> str | None:
        """The key of a mistake that gives the whole column, to within `allowed`."""
