"""The tree of a search, which is also its proof. It is a valid one at every moment."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from opf_verify.case.arrays import Indices
from opf_verify.certificate.checker import AT_Q_MIN
from opf_verify.search.box import Box
from opf_verify.search.pricing import Count, Priced, Quantity, Region, Weights
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_LAST_DIGITS, SEARCH_ROUNDING


class Split(NamedTuple):
    """Into the plans with a binary variable, or a count, at most `at`, and those with more."""

    is_count: bool
    number: int
    at: float

    def narrow(self, region: Region, side: int, counts: list[Count]) -> None:
        if self.is_count:
            low, high = region.counts.get(self.number, counts[self.number][1:])
            region.counts[self.number] = (int(self.at) + 1, high) if side else (low, int(self.at))
        else:
            region.fix(self.number, side)


class RangeSplit(NamedTuple):
    """Into the plans with a quantity at most `at`, and those with at least that."""

    quantity: Quantity
    at: float

    def narrow(self, region: Region, side: int, _: list[Count]) -> None:
        region.confine(self.quantity, side, self.at)
        region.splits |= {self.quantity}


class ModeSplit(NamedTuple):
    """Into the plans in which a PV bus's Q, `variable`, is at a `limit`, and the others.

    In the first its voltage is on that limit's side of the set-point `v`, and in the others not.
    """

    bus: int
    mode: str
    variable: int
    limit: float
    v: float

    def narrow(self, region: Region, side: int, _: list[Count]) -> None:
        above = int((self.mode == AT_Q_MIN) == bool(side))
        at = self.v * (1 + SEARCH_LAST_DIGITS * (1 - 2 * above))
        region.confine(Quantity("voltage", self.bus), above, at)
        region.modes += ((self.bus, self.mode, side),)
        if not side:
            k = self.variable
            region.low[k], region.high[k] = (
                max(region.low[k], self.limit),
                min(region.high[k], self.limit),
            )


AnySplit = Split | RangeSplit | ModeSplit


class Fixing(NamedTuple):
    """Variables that prices have settled: any other value costs at least `bound`."""

    weights: Weights
    bound: float
    zeros: Indices
    ones: Indices

    def narrow(self, region: Region) -> None:
        region.fix(self.zeros, 0)
        region.fix(self.ones, 1)


class Trim(NamedTuple):
    """A split of which only the side `kept` is left: the other costs at least `bound`."""

    weights: Weights
    bound: float
    split: RangeSplit
    kept: int

    def narrow(self, region: Region) -> None:
        region.confine(self.split.quantity, self.kept, self.split.at)


class Boxing(NamedTuple):
    """Sweeps that put the region in a box. They rule out no plan."""

    box: Box
    bound: float = math.inf

    def narrow(self, region: Region) -> None:
        region.boxes.append(self.box)


class Floor(NamedTuple):
    """A subtree must shed so much that its users' P is at most `at` or, on side 1, at least that.

    `proof` is about the subtree alone, and is as a certificate has it.
    """

    quantity: Quantity
    side: int
    at: float
    proof: dict[str, Any]
    bound: float = math.inf

    def narrow(self, region: Region) -> None:
        region.confine(self.quantity, self.side, self.at)


Step = Fixing | Trim | Boxing | Floor


@dataclass(eq=False, slots=True)
class Node:
    """`proof` gives `bound`, by weights or a number of sweeps, after the node's `steps`."""

    parent: "Node | None" = None
    side: int = 0
    bound: float = -math.inf
    proof: Weights | int | None = None
    steps: list[Step] = field(default_factory=list)
    split: AnySplit | None = None
    children: tuple["Node", ...] = ()

    def improve(self, bound: float, proof: Weights | int) -> None:
        if bound > self.bound:
            self.bound, self.proof = bound, proof

    def take(self, step: Step, region: Region) -> None:
        self.steps.append(step)
        step.narrow(region)

    def region(self, variables: Variables, counts: list[Count]) -> Region:
        path = [self]
        region = Region(variables.least.copy(), variables.most.copy(), [variables.everywhere])
        while path[-1].parent is not None:
            path.append(path[-1].parent)
        for node in reversed(path):
            if node.parent is not None and node.parent.split is not None:
                node.parent.split.narrow(region, node.side, counts)
            for step in node.steps:
                step.narrow(region)
        return region

    def fix(self, region: Region, variables: Variables, priced: Priced, cutoff: float) -> int:
        """Fix by reduced cost, and say how many variables that settles."""
        if not math.isfinite(priced.bound):
            return 0
        flipped = priced.bound + np.abs(priced.reduced) * (1 - SEARCH_ROUNDING)
        settled = np.flatnonzero(
            (flipped >= cutoff) & variables.binary & (region.low < region.high)
        )
        if len(settled):
            to_one = priced.reduced[settled] < 0
            least = float(flipped[settled].min())
            self.take(Fixing(priced.weights, least, settled[~to_one], settled[to_one]), region)
        return len(settled)


def _descendants(root: Node) -> list[Node]:
    nodes = [root]
    for node in nodes:
        nodes.extend(node.children)
    return nodes


def lower_bound(root: Node) -> float:
    """The bound that the tree proves."""
    proved: dict[Node, float] = {}
    for node in reversed(_descendants(root)):
        below = min((proved.pop(child) for child in node.children), default=-math.inf)
        proved[node] = min([max(node.bound, below), *(step.bound for step in node.steps)])
    return proved[root]
