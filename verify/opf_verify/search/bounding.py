"""Proving the bound of one node, and splitting it where its relaxed plan gives no hint."""

import math
from collections.abc import Callable

import numpy as np

from opf_verify.search.exact import Exact
from opf_verify.search.goal import Goal
from opf_verify.search.incumbent import Incumbent
from opf_verify.search.plans import PlanFinder
from opf_verify.search.pricing import Region
from opf_verify.search.relaxation import Relaxation, Separated, Solved
from opf_verify.search.tightening import loosest, range_split, secant_worth, trims, zip_looseness
from opf_verify.search.tree import AnySplit, Boxing, Node, RangeSplit, Split
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

# Solves at the root, at another node, and at one that can be split instead.
_ROOT_ROUNDS, _NODE_ROUNDS, _FRACTIONAL_ROUNDS = 60, 12, 4
# Work on a bound stops when what it may still gain is this share of the gap asked for.
_NEGLIGIBLE = 0.1
# A relaxed plan that is not whole gets new tangents only for an excess over these shares.
_ROOT_EXCESS, _NODE_EXCESS = 0.1, 0.01
# Splitting ranges gains slowly, so a loose relaxation is left open after this many.
_MOST_RANGE_SPLITS = 300
# An on/off choice of this fraction of a loose range is split on before the range is.
_LARGE_SWITCH = 0.1
# Ranges are tightened where looseness may cost this fraction of what a node lacks, and again for
# as long as a round gains the second.
_WORTH_TIGHTENING, _WORTH_REPEATING, _MOST_TIGHTENINGS = 0.3, 0.1, 20
# Trims that take this fraction off the ranges have not yet done all that they can.
_STILL_SHRINKING = 0.3


class Bounding:
    """`tick` is called with a bound before each long step, and may raise OutOfTime."""

    def __init__(
        self,
        relaxation: Relaxation,
        exact: Exact,
        incumbent: Incumbent,
        finder: PlanFinder,
        goal: Goal,
        tick: Callable[[float], None],
    ) -> None:
        self.relaxation, self.variables = relaxation, relaxation.variables
        self.exact, self.incumbent, self._finder = exact, incumbent, finder
        self._goal, self._tick, self._range_splits = goal, tick, 0
        self._separated = Separated()

    def is_done(self, node: Node) -> bool:
        return node.bound >= self.incumbent.cutoff or self.incumbent.upper < self._goal.stop_below

    def bound(self, node: Node, region: Region, inherited: float) -> Solved | None:
        """Solve, adding tangents and splitting columns for as long as that matters."""
        relaxation, solved, is_root = self.relaxation, None, node.parent is None
        self._separated = Separated()
        if region.modes and self._is_empty(node, region):
            return None
        is_crowded = is_root and relaxation.is_crowded()
        for rounds in range(1, 1 + (_ROOT_ROUNDS if is_root else _NODE_ROUNDS)):
            self._tick(max(node.bound, inherited))
            if (solved := relaxation.solve(region, conic=is_crowded)) is None:
                break
            node.improve(solved.priced.bound, solved.priced.weights)
            if node.bound >= self.incumbent.cutoff:
                break
            can_split = solved.t is not None and not self.variables.is_whole(solved.t)
            if can_split and rounds >= _FRACTIONAL_ROUNDS and not is_root:
                break
            negligible = _NEGLIGIBLE * self._goal.gap * abs(solved.value)
            lags = solved.t is None or solved.value - solved.priced.bound > negligible
            tolerated = self._tolerated(solved, is_root)
            self._separated = relaxation.separate(region, solved, tolerated, negligible)
            if not ((lags and relaxation.refine(solved)) or self._separated.added):
                break
        return solved

    def _is_empty(self, node: Node, region: Region) -> bool:
        low, high = region.voltages()
        if (region.low > region.high).any() or (low > high).any():
            node.improve(*self.exact.swept(region, self.incumbent.cutoff))
            return True
        return False

    def tighten(self, node: Node, region: Region, solved: Solved) -> Solved | None:
        """Where the relaxation makes up losses, narrow the box on them and solve again."""
        for rounds in range(_MOST_TIGHTENINGS):
            before, cutoff = node.bound, self.incumbent.cutoff
            lacking = cutoff - before if math.isfinite(cutoff - before) else self._unit
            if not self._looseness(region, solved) > _WORTH_TIGHTENING * lacking:
                break
            # With cones a trim is dear, so first see what the splits since the last box have done.
            trimming = region.box.sweeps and (rounds or not self.relaxation.needs_cones(region))
            shrunk = self._trim(node, region, solved) if trimming else 0.0
            box, swept = self.exact.box(region)
            node.improve(*swept)
            if box is None or self.is_done(node):
                return None
            node.take(Boxing(box), region)
            again = self.bound(node, region, before)
            if again is None or again.t is None or self.is_done(node):
                return again
            solved = again
            if node.parent is None:
                self._finder.look_near(solved, again.t, region)
            # Shrinking ranges promise a later gain, which at the root is worth waiting for.
            promising = not trimming or (node.parent is None and shrunk > _STILL_SHRINKING)
            gained = node.bound - before > _WORTH_REPEATING * lacking
            if self.is_done(node) or not (gained or promising):
                break
        return solved

    @property
    def _unit(self) -> float:
        """The size of the costs that matter."""
        return (self.incumbent.best and abs(self.incumbent.upper)) or self.relaxation.cost_unit

    def _looseness(self, region: Region, solved: Solved) -> float:
        """About what the bound would gain if the relaxed plan's flows were true; inf if unknown."""
        weights, network = solved.priced.weights, self.relaxation.network
        if solved.t is None:
            return 0.0
        if solved.state is None:
            _, excess, cost = self._separated
            worth = sum(weight for cut, weight in weights.cuts if not cut.weight)
            unseen = excess > SEARCH_INTEGRALITY and (
                not worth or self.variables.is_whole(solved.t)
            )
            return math.inf if unseen else worth * excess + cost
        made_up = float(np.abs(network.z) @ solved.state.spare_ell)
        is_loose = made_up > SEARCH_INTEGRALITY * float(self.variables.typical.sum())
        if is_loose and (not region.box.sweeps or self.variables.is_whole(solved.t)):
            return math.inf
        spare = secant_worth(weights, network.size) @ solved.state.spare_ell
        return float(spare + zip_looseness(weights, region).sum())

    def _trim(self, node: Node, region: Region, solved: Solved) -> float:
        """Trim the loosest ranges, and say what fraction that took off them on average."""
        quantities, cutoff = loosest(self.variables, region, solved), self.incumbent.cutoff
        if not self.relaxation.needs_cones(region):  # the linear program has no voltages
            quantities = [each for each in quantities if each.kind != "voltage"]
        before = np.diff([region.ends(each) for each in quantities])
        for trim in trims(self.relaxation, region, quantities, cutoff, self._unit):
            if trim is not None:
                node.take(trim, region)
            self._tick(node.bound)
        after = np.diff([region.ends(each) for each in quantities])
        return float(np.mean(1 - after / before)) if quantities else 0.0

    def _tolerated(self, solved: Solved, is_root: bool) -> float:
        """The excess over a limit that is not worth another solve."""
        if solved.t is None:
            return 0.0
        worth = sum(weight for cut, weight in solved.priced.weights.cuts if not cut.weight)
        tolerated = _NEGLIGIBLE * self._goal.gap * abs(solved.value) / worth if worth else 0.0
        if self.variables.is_whole(solved.t):
            return 0.0 if self.variables.binary.all() else min(tolerated, _NODE_EXCESS)
        return min(tolerated, _ROOT_EXCESS if is_root else _NODE_EXCESS)

    def settle(self, node: Node, region: Region, solved: Solved | None) -> AnySplit | None:
        """Where tangents have no more to say: the whole relaxation, the AC equations, any split."""
        variables, incumbent = self.variables, self.incumbent
        free = region.low < region.high
        if not free.any():
            incumbent.offer(region.low)
        if not self.is_done(node):
            solved = self._bound_by_cones(node, region) or solved
        if not self.is_done(node):
            node.improve(*self.exact.swept(region, incumbent.cutoff))
            self._tick(node.bound)
        if self.is_done(node):
            return None
        switches = np.flatnonzero(free & variables.binary)
        largest = int(switches[np.argmax(variables.size[switches])]) if len(switches) else None
        is_ranged = largest is None or (free & ~variables.binary).any() or self.relaxation.is_conic
        split = self._range_split(node, region, solved) if is_ranged else None
        if largest is not None and (split is None or self._makes_range(largest, split, region)):
            return Split(False, largest, 0)
        self._range_splits += 1
        return split

    def _range_split(self, node: Node, region: Region, solved: Solved | None) -> RangeSplit | None:
        if solved is None or self._range_splits >= _MOST_RANGE_SPLITS:
            return None
        if not region.box.sweeps:
            if (box := self.exact.box(region)[0]) is None:
                return None
            node.take(Boxing(box), region)
        return range_split(self.variables, region, solved)

    def _makes_range(self, switch: int, split: RangeSplit, region: Region) -> bool:
        """Whether on/off choices of that size are what keeps the split's range wide."""
        (kind, bus), (low, high) = split.quantity, region.ends(split.quantity)
        if kind == "voltage":
            return bus not in self.relaxation.network.roots
        return bool(self.variables.size[switch] >= _LARGE_SWITCH * (high - low))

    def _bound_by_cones(self, node: Node, region: Region) -> Solved | None:
        while (solved := self.relaxation.solve(region, conic=True, unit=self._unit)) is not None:
            node.improve(solved.priced.bound, solved.priced.weights)
            if self.is_done(node):
                return solved
            if not self.relaxation.refine(solved):
                break
            self._tick(node.bound)
        if solved is not None and solved.t is not None and self.variables.is_whole(solved.t):
            self._finder.look_near(solved, solved.t, region)
        return solved
