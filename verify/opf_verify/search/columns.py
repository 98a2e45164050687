"""Users merged into a few columns, so that a solver never sees more than the marginal ones apart.

The members of a column move together. That restricts the relaxation, but the
bound comes from pricing every user, so it stays valid. A column whose members the prices pull
different ways is split, until the two values meet.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from opf_verify.case.arrays import Floats, Indices
from opf_verify.search.pricing import Quantity, Region, Weights
from opf_verify.search.variables import Variables

# Up to this many free variables, merging saves less than splitting again costs.
_FEW_VARIABLES, _FEW_IN_A_TREE = 600, 150
_BANDS_AT_A_BUS, _BANDS_IN_A_TREE = 3, 4


class Aim(NamedTuple):
    """Make sign × quantity as large as it can be."""

    quantity: Quantity
    sign: int


class State(NamedTuple):
    """A relaxed solution's squared voltages, and by how much each ℓ exceeds |R|²/(far·v)."""

    v: Floats
    spare_ell: Floats


class Relaxed(NamedTuple):
    """A solver's word: its multipliers, and unless it found no plan, its value and its plan."""

    weights: Weights
    value: float
    t: Floats | None
    state: State | None = None


class Columns:
    """Column `label[k]` holds variable `members[k]`; the others stay at `rest` (units at 0)."""

    def __init__(self, variables: Variables, members: Indices, keys: Indices, rest: Floats) -> None:
        if len(variables.units):
            shed = ~np.isin(members, variables.units)
            members, keys = members[shed], keys[shed]
        self.variables, self.members, self.rest = variables, members, rest.copy()
        self.rest[members] = self.rest[variables.units] = 0
        present = np.bincount(keys) > 0
        self.label, self.count = (np.cumsum(present) - 1)[keys], int(present.sum())
        self.leader = np.zeros(self.count, dtype=np.intp)
        self.leader[self.label] = members
        self.alone = np.bincount(self.label, minlength=self.count) == 1
        self._most = variables.most[self.leader]
        self.quadratic = variables.quadratic[self.leader]
        most = variables.most[members]
        entries = (variables.relief[members] * most, (self.label, variables.bus[members]))
        self.relief = sparse.csr_array(entries, (self.count, len(variables.full)))  # by bus
        cost = variables.cost[members] * np.where(variables.quadratic[members], most * most, most)
        self.cost = np.bincount(self.label, cost, self.count)
        self.base_demand = variables.demand(self.rest)
        self.base_cost = variables.shed_cost(self.rest)
        self._of_variable = np.full(variables.count, -1)
        self._of_variable[members] = self.label

    @classmethod
    def first(cls, variables: Variables) -> "Columns":
        """At each bus, the users in a few bands of cost per MVA."""
        members = np.flatnonzero(variables.most > 0)
        keys, rest = np.arange(len(members)), np.zeros(variables.count)
        if len(members) <= _FEW_VARIABLES:
            return cls(variables, members, keys, rest)
        keys = variables.bus[members] * _BANDS_AT_A_BUS + _bands(
            variables, members, _BANDS_AT_A_BUS
        )
        apart = (variables.quadratic | variables.is_level)[members]
        return cls(variables, members, _set_apart(keys, apart), rest)

    def split(self, reduced: Floats) -> "Columns":
        """Part the users that would rather be shed from those that would not."""
        keys = 2 * self.label + (reduced[self.members] < 0)
        return Columns(self.variables, self.members, keys, self.rest)

    def within(self, region: Region, apart: Indices | None = None) -> "Columns":
        """Without the variables that `region` fixes, and with a column for each of `apart`."""
        free = (region.low < region.high)[self.members]
        members = self.members[free]
        keys = _set_apart(self.label[free], np.isin(members, [] if apart is None else apart))
        return Columns(self.variables, members, keys, region.low)

    def for_tree(self, region: Region, large: Indices, reduced: Floats) -> "Columns":
        """A column for each large user, and few for the rest: a tree solves over and over."""
        variables, members = self.variables, np.flatnonzero(region.low < region.high)
        apart = (variables.quadratic | variables.is_level)[members] | np.isin(members, large)
        apart |= np.count_nonzero(~apart) <= _FEW_IN_A_TREE
        keys = 1 * (reduced[members] < 0)
        keys[~apart] += 2 * _bands(variables, members[~apart], _BANDS_IN_A_TREE)
        return Columns(variables, members, _set_apart(keys, apart), region.low)

    def fellows(self, variable: int) -> Indices:
        """The variables in the same column."""
        label = self._of_variable[variable]
        return np.array([variable]) if self.alone[label] else self.members[self.label == label]

    def bounds(self, region: Region) -> tuple[Floats, Floats]:
        """The columns' ranges. What a node fixes inside a merged column is left to the pricing."""
        low, high = region.low[self.leader] / self._most, region.high[self.leader] / self._most
        return np.where(self.alone, low, 0.0), np.where(self.alone, high, 1.0)

    def row(self, members: Indices) -> tuple[Indices, Floats, float]:
        """A count of binary variables: its columns, their factors, and what the others add."""
        labels = self._of_variable[members]
        columns, factors = np.unique(labels[labels >= 0], return_counts=True)
        return columns, factors.astype(float), float(self.rest[members].sum())

    def form(self, quantity: Quantity) -> tuple[Floats, float]:
        """A subtree's demand: the factor of each column, and what the others add."""
        assert quantity.kind != "voltage", "a voltage is no sum of demands"
        direction = quantity.direction(self.variables.network).conj()
        return -(self.relief @ direction).real, float((direction @ self.base_demand).real)

    def spread(self, values: Floats) -> Floats:
        """The variables, from the values of the columns."""
        t = self.rest.copy()
        t[self.members] = np.clip(values, 0, 1)[self.label] * self.variables.most[self.members]
        return t


def _set_apart(keys: Indices, apart: NDArray[np.bool_]) -> Indices:
    return np.where(apart, keys.max(initial=0) + np.cumsum(apart), keys)


def _bands(variables: Variables, members: Indices, count: int) -> Indices:
    """Number about equally many of `members` into each band of cost per MVA."""
    worth = np.arctan2(variables.cost[members], variables.size[members])
    sample = np.sort(worth[:: 1 + len(members) // _FEW_VARIABLES])
    return np.asarray(np.searchsorted(sample[:: 1 + len(sample) // count][1:], worth))
