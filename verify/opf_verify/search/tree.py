"""The tree of a search, which is also its proof. It is a valid one at every moment."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from opf_verify.case.plan import Indices
from opf_verify.search.cuts import Cut
from opf_verify.search.network import Network
from opf_verify.search.pricing import Count, Priced, Region, Weights
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_ROUNDING


class Split(NamedTuple):
    """Into the plans with a variable, or a count, at most `at`, and those with more."""

    is_count: bool
    number: int
    at: float

    def narrow(self, region: Region, side: int, counts: list[Count]) -> None:
        if self.is_count:
            low, high = region.counts.get(self.number, counts[self.number][1:])
            region.counts[self.number] = (int(self.at) + 1, high) if side else (low, int(self.at))
        elif self.at == 0:  # only a binary variable is split there
            region.fix(self.number, side)
        else:
            (region.low if side else region.high)[self.number] = self.at


class Fixing(NamedTuple):
    """Variables that prices have settled: any other value costs at least `bound`."""

    weights: Weights
    bound: float
    zeros: Indices
    ones: Indices

    def narrow(self, region: Region) -> None:
        region.fix(self.zeros, 0)
        region.fix(self.ones, 1)


@dataclass(eq=False, slots=True)
class Node:
    """`proof` gives `bound`, by weights or a number of sweeps, after the node's `fixings`."""

    parent: "Node | None" = None
    side: int = 0
    bound: float = -math.inf
    proof: Weights | int | None = None
    fixings: list[Fixing] = field(default_factory=list)
    split: Split | None = None
    children: tuple["Node", ...] = ()

    def improve(self, bound: float, proof: Weights | int) -> None:
        if bound > self.bound:
            self.bound, self.proof = bound, proof

    def region(self, variables: Variables, counts: list[Count]) -> Region:
        path, region = [self], Region(np.zeros(variables.count), variables.most.copy())
        while path[-1].parent is not None:
            path.append(path[-1].parent)
        for node in reversed(path):
            if node.parent is not None and node.parent.split is not None:
                node.parent.split.narrow(region, node.side, counts)
            for fixing in node.fixings:
                fixing.narrow(region)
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
            self.fixings.append(Fixing(priced.weights, least, settled[~to_one], settled[to_one]))
            self.fixings[-1].narrow(region)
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
        proved[node] = min([max(node.bound, below), *(fixing.bound for fixing in node.fixings)])
    return proved[root]


class _Writer:
    """Numbers the cuts and the counts as they are first used; the levels' own counts come first."""

    def __init__(self, levels: int) -> None:
        self.cuts: dict[Cut, int] = {}
        self.counts = {index: index for index in range(levels)}
        self.nodes: list[dict[str, Any]] = []

    def count(self, index: int) -> int:
        return self.counts.setdefault(index, len(self.counts))

    def weights(self, weights: Weights) -> dict[str, Any]:
        cuts = [[self.cuts.setdefault(cut, len(self.cuts)), y] for cut, y in weights.cuts]
        sums = [[self.count(index), y] for index, y in weights.counts]
        return {"cuts": cuts, "sums": sums} if sums else {"cuts": cuts}

    def write(self, node: Node, bound: float) -> dict[str, Any]:
        """Add the steps of one node, and return the last."""
        for fixing in node.fixings:
            self.nodes.append({**self.weights(fixing.weights), "children": [len(self.nodes) + 1]})
        step: dict[str, Any]
        if node.bound >= bound and node.proof is not None:
            step = (
                {"sweeps": node.proof} if isinstance(node.proof, int) else self.weights(node.proof)
            )
        elif node.split is not None and node.split.is_count:
            split = {"sum": self.count(node.split.number), "at": node.split.at}
            step = {"split": split, "children": [0, 0]}
        else:
            assert node.split is not None, "a leaf is below the bound of its tree"
            step = {
                "split": {"variable": node.split.number, "at": node.split.at},
                "children": [0, 0],
            }
        self.nodes.append(step)
        return step


def bound_document(
    root: Node, bound: float, network: Network, counts: list[Count], levels: int
) -> dict[str, Any]:
    """The part of a certificate that proves `bound`, with no more of the tree than it needs."""
    writer, stack = _Writer(levels), [(root, [0])]
    while stack:
        node, siblings = stack.pop()
        siblings[node.side] = len(writer.nodes)
        if places := writer.write(node, bound).get("children"):
            stack += [(child, places) for child in node.children]
    sums = [counts[index].members.tolist() for index in list(writer.counts)[levels:]]
    return {
        "cost_at_least": "infinity" if bound == math.inf else bound,
        "cuts": [cut.document(network) for cut in writer.cuts],
        "sums": [[[k, 1] for k in members] for members in sums],
        "nodes": writer.nodes,
    }
