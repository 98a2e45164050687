"""A search's tree, written as the bound of a certificate."""

import math
from typing import Any

from opf_verify.search.box import Box
from opf_verify.search.cuts import Cut
from opf_verify.search.network import Network
from opf_verify.search.pricing import Count, Weights
from opf_verify.search.tree import (
    AnySplit,
    Boxing,
    Fixing,
    Floor,
    ModeSplit,
    Node,
    RangeSplit,
    Step,
)


class _Writer:
    """Numbers the cuts and the counts as they are first used; the levels' own counts come first."""

    def __init__(self, network: Network, levels: int) -> None:
        self._bus_at: list[int] = network.bus_at.tolist()
        self.cuts: dict[Cut, int] = {}
        self.counts = {index: index for index in range(levels)}
        self.boxes: dict[Box, int] = {}
        self.nodes: list[dict[str, Any]] = []

    def _count(self, index: int) -> int:
        return self.counts.setdefault(index, len(self.counts))

    def _weights(self, weights: Weights) -> dict[str, Any]:
        cuts = [[self.cuts.setdefault(cut, len(self.cuts)), y] for cut, y in weights.cuts]
        sums = [[self._count(index), y] for index, y in weights.counts]
        below = [
            [self._bus_at[bus], *((y, 0) if kind == "p_below" else (0, y))]
            for (kind, bus), y in weights.below
        ]
        return {"cuts": cuts} | {k: rows for k, rows in (("sums", sums), ("below", below)) if rows}

    def _split(self, split: AnySplit) -> dict[str, Any]:
        if isinstance(split, RangeSplit):
            return {split.quantity.kind: self._bus_at[split.quantity.bus], "at": split.at}
        if isinstance(split, ModeSplit):
            return {"pv": self._bus_at[split.bus], "at": split.mode}
        if split.is_count:
            return {"sum": self._count(split.number), "at": split.at}
        return {"variable": split.number, "at": split.at}

    def _step(self, step: Step) -> None:
        """Add a step, which leads on to whatever is added next."""
        here = len(self.nodes)
        if isinstance(step, Fixing):
            self.nodes.append({**self._weights(step.weights), "children": [here + 1]})
        elif isinstance(step, Boxing):
            self.boxes[step.box] = here
            self.nodes.append({"sweeps": step.box.sweeps, "children": [here + 1]})
        elif isinstance(step, Floor):
            subtree = {"bus": self._bus_at[step.quantity.bus], **step.proof}
            self.nodes.append({"subtree": subtree, "children": [here + 1]})
        else:
            children = [here + 1, here + 2] if step.kept else [here + 2, here + 1]
            self.nodes.append({"split": self._split(step.split), "children": children})
            self.nodes.append(self._weights(step.weights))

    def write(self, node: Node, bound: float) -> dict[str, Any]:
        """Add the steps of one node, and return the last."""
        for step in node.steps:
            self._step(step)
        last: dict[str, Any]
        if node.bound >= bound and node.proof is not None:
            proof = node.proof
            last = {"sweeps": proof} if isinstance(proof, int) else self._weights(proof)
        else:
            assert node.split is not None, "a leaf is below the bound of its tree"
            last = {"split": self._split(node.split), "children": [0, 0]}
        self.nodes.append(last)
        return last


def bound_document(
    root: Node, bound: float, network: Network, counts: list[Count], levels: int
) -> dict[str, Any]:
    """The part of a certificate that proves `bound`, with no more of the tree than it needs."""
    writer, stack = _Writer(network, levels), [(root, [0])]
    while stack:
        node, siblings = stack.pop()
        siblings[node.side] = len(writer.nodes)
        if places := writer.write(node, bound).get("children"):
            stack += [(child, places) for child in node.children]
    sums = [counts[index].members.tolist() for index in list(writer.counts)[levels:]]
    return {
        "cost_at_least": "infinity" if bound == math.inf else float(bound),
        "cuts": [cut.document(writer.boxes.get(cut.box)) for cut in writer.cuts],
        "sums": [[[k, 1] for k in members] for members in sums],
        "nodes": writer.nodes,
    }
