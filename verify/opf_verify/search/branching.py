"""Choosing where to split: on one user, or on how many of a set of like users are shed.

Users that can stand in for each other make a split on any one of them useless, as the next takes
its place. A split on their number rules out all such exchanges at once.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from opf_verify.case.arrays import Floats, Indices
from opf_verify.search.network import Network
from opf_verify.search.pricing import Count, Region
from opf_verify.search.tree import Split
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

_MOST_SETS = 400
_MOST_TRIALS = 8
_TRIALS_TO_TRUST = 1
# A side that gains nothing still counts for this share of the gap, so that the other one matters.
_LEAST_GAIN = 1e-3


def like_users(network: Network, variables: Variables, large: Indices) -> list[Count]:
    """Among `large`: those of one cost, and those below one bus."""
    large = large[~variables.is_level[large]]
    sets: dict[bytes, Indices] = {}
    costs, sizes = np.unique(variables.cost[large], return_counts=True)
    classes = [large[variables.cost[large] == cost] for cost in costs[sizes > 1][:_MOST_SETS]]
    found = [*classes, large]
    bus = variables.bus[large]
    held = network.below(np.bincount(bus, minlength=network.size))
    for j in np.argsort(-held, kind="stable")[:_MOST_SETS].tolist():
        found.append(large[network.is_below(bus, j)])
    for members in found:
        if len(members) > 1:
            sets.setdefault(members.tobytes(), members)
    return [Count(members, 0, len(members)) for members in sets.values()]


def _count_of_all(variables: Variables, counts: list[Count], free: Indices) -> int | None:
    """The count that the objective is a multiple of, give or take a constant, if there is one."""
    costs = np.unique(variables.cost[free])
    if len(costs) != 1 or not costs[0] or variables.network.supply_is_priced:
        return None
    found = (k for k, each in enumerate(counts) if np.array_equal(each.members, free))
    return next(found, None)


class Brancher:
    """Reliability branching: a split is tried out until its gains per unit are known."""

    def __init__(self, variables: Variables, counts: list[Count], free: Indices) -> None:
        self._variables, self._counts = variables, counts
        members = np.concatenate([np.zeros(0, dtype=np.intp), *(each.members for each in counts)])
        starts = np.cumsum([0, *(len(each.members) for each in counts)])
        shape = (len(counts), variables.count)
        self._matrix = sparse.csr_array((np.ones(len(members)), members, starts), shape)
        self._size = np.append(variables.size, [variables.size[c.members].mean() for c in counts])
        self._everyone = _count_of_all(variables, counts, free)
        self._gains, self._trials = np.zeros((2, 2, len(self._size)))

    def _split(self, candidate: int, value: float) -> Split:
        number = candidate - self._variables.count
        return Split(False, candidate, 0) if number < 0 else Split(True, number, math.floor(value))

    def cap(self, region: Region, cutoff: float) -> Split | None:
        """If all cost the same, a split that sets aside every plan which sheds one too many.

        A bound then need not climb the last step to `cutoff`, only pass the step below it.
        """
        variables = self._variables
        if self._everyone is None or not math.isfinite(cutoff):
            return None
        members, *ends = self._counts[self._everyone]
        others = variables.shed_cost(region.low) - variables.cost[members] @ region.low[members]
        most = math.ceil((cutoff - others) / variables.cost[members[0]]) - 1
        low, high = region.counts.get(self._everyone, ends)
        return Split(True, self._everyone, most) if low <= most < high else None

    def choose(
        self, t: Floats, region: Region, room: float, gain: Callable[[Region], float] | None
    ) -> tuple[Split, float] | None:
        """A split that cuts off `t`, and how far past `at` that lies. None if `t` is whole.

        `room` is the gain that closes a node, and `gain` tries a region out.
        """
        free = self._variables.binary & (region.low < region.high)
        t = np.clip(t, region.low, region.high)
        values = np.append(t * free, self._matrix @ t)
        parts = values - np.floor(values)
        candidates = np.flatnonzero(np.minimum(parts, 1 - parts) > SEARCH_INTEGRALITY)
        dividing = [k for k in candidates.tolist() if self._divides(k, values[k], region)]
        candidates = np.array(dividing, dtype=np.intp)
        if not len(candidates) or candidates[0] >= self._variables.count:
            return None
        distance = np.array([parts[candidates], 1 - parts[candidates]])
        if gain is not None:
            untried = self._trials[:, candidates].min(axis=0) < _TRIALS_TO_TRUST
            order = np.argsort(-self._score(candidates, distance, room), kind="stable")
            for place in order[untried[order]][:_MOST_TRIALS].tolist():
                split = self._split(int(candidates[place]), values[candidates[place]])
                for side in (0, 1):
                    half = region.copy()
                    split.narrow(half, side, self._counts)
                    self.learn(split, side, distance[side, place], min(gain(half), 2 * room))
        best = int(candidates[np.argmax(self._score(candidates, distance, room))])
        return self._split(best, values[best]), float(parts[best])

    def _divides(self, candidate: int, value: float, region: Region) -> bool:
        number = candidate - self._variables.count
        if number < 0:
            return True
        low, high = region.counts.get(number, self._counts[number][1:])
        return bool(low < value < high)

    def _score(self, candidates: Indices, distance: Floats, room: float) -> Floats:
        trials, size = self._trials[:, candidates], self._size[candidates]
        guess = room * size / (size.max() or 1)
        rate = np.where(trials > 0, self._gains[:, candidates] / np.maximum(trials, 1), guess)
        return np.asarray(np.maximum(rate * distance / room, _LEAST_GAIN).prod(axis=0))

    def learn(self, split: Split, side: int, distance: float, gain: float) -> None:
        candidate = split.number + self._variables.count * split.is_count
        self._gains[side, candidate] += max(gain, 0) / max(distance, 0.05)
        self._trials[side, candidate] += 1
