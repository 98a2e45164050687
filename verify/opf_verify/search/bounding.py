"""Proving the bound of one node, and splitting it where its relaxed plan gives no hint."""

from collections.abc import Callable

import numpy as np

from opf_verify.search.exact import Exact
from opf_verify.search.goal import Goal
from opf_verify.search.incumbent import Incumbent
from opf_verify.search.plans import PlanFinder
from opf_verify.search.pricing import Region
from opf_verify.search.relaxation import Relaxation, Solved
from opf_verify.search.tree import Node, Split
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

# Solves at the root, at another node, and at one that can be split instead.
_ROOT_ROUNDS, _NODE_ROUNDS, _FRACTIONAL_ROUNDS = 60, 12, 4
# Work on a bound stops when what it may still gain is this share of the gap asked for.
_NEGLIGIBLE = 0.1
# A relaxed plan that is not whole gets new tangents only for an excess over these shares.
_ROOT_EXCESS, _NODE_EXCESS = 0.1, 0.01
# Halving a continuous range gains slowly, so a loose relaxation is left open after this many.
_MOST_RANGE_SPLITS = 1000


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

    def is_done(self, node: Node) -> bool:
        return node.bound >= self.incumbent.cutoff or self.incumbent.upper < self._goal.stop_below

    def bound(self, node: Node, region: Region, inherited: float) -> Solved | None:
        """Solve, adding tangents and splitting columns for as long as that matters."""
        relaxation, solved, is_root = self.relaxation, None, node.parent is None
        for rounds in range(1, 1 + (_ROOT_ROUNDS if is_root else _NODE_ROUNDS)):
            self._tick(max(node.bound, inherited))
            if (solved := relaxation.solve(region)) is None:
                break
            node.improve(solved.priced.bound, solved.priced.weights)
            if node.bound >= self.incumbent.cutoff:
                break
            can_split = solved.t is not None and not self.variables.is_whole(solved.t)
            if can_split and rounds >= _FRACTIONAL_ROUNDS and not is_root:
                break
            negligible = _NEGLIGIBLE * self._goal.gap * abs(solved.value)
            lags = solved.t is None or solved.value - solved.priced.bound > negligible
            cut = relaxation.separate(solved, self._tolerated(solved, is_root), negligible)
            if not ((lags and relaxation.refine(solved)) or cut):
                break
        return solved

    def _tolerated(self, solved: Solved, is_root: bool) -> float:
        """The excess over a limit that is not worth another solve."""
        if solved.t is None:
            return 0.0
        worth = sum(weight for cut, weight in solved.priced.weights.cuts if not cut.weight)
        tolerated = _NEGLIGIBLE * self._goal.gap * abs(solved.value) / worth if worth else 0.0
        if self.variables.is_whole(solved.t):
            return 0.0 if self.variables.binary.all() else min(tolerated, _NODE_EXCESS)
        return min(tolerated, _ROOT_EXCESS if is_root else _NODE_EXCESS)

    def settle(self, node: Node, region: Region) -> Split | None:
        """Where tangents have no more to say: the whole relaxation, the AC equations, any split."""
        variables, incumbent = self.variables, self.incumbent
        free = region.low < region.high
        if not free.any():
            incumbent.offer(region.low)
        if not (self.is_done(node) or region.halves_a_range(variables)):
            self._bound_by_cones(node, region)
        if not self.is_done(node):
            node.improve(*self.exact.swept(region, incumbent.cutoff))
            self._tick(node.bound)
        if self.is_done(node) or not free.any():
            return None
        if len(switches := np.flatnonzero(free & variables.binary)):
            split = Split(False, int(switches[np.argmax(variables.size[switches])]), 0)
        else:
            middle, width = (region.low + region.high) / 2, region.high - region.low
            widest = int(np.argmax(np.abs(variables.relief) * width))
            incumbent.offer(middle)
            self._range_splits += 1
            if self._range_splits > _MOST_RANGE_SPLITS or width[widest] < SEARCH_INTEGRALITY:
                return None
            split = Split(False, widest, float(middle[widest]))
        return split

    def _bound_by_cones(self, node: Node, region: Region) -> None:
        unit = self.incumbent.upper if self.incumbent.best else self.relaxation.cost_unit
        while (solved := self.relaxation.solve(region, conic=True, unit=unit)) is not None:
            node.improve(solved.priced.bound, solved.priced.weights)
            if self.is_done(node):
                return
            if not self.relaxation.refine(solved):
                break
            self._tick(node.bound)
        if solved is not None and solved.t is not None and self.variables.is_whole(solved.t):
            self._finder.look_near(solved, solved.t, region)
