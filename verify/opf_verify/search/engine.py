"""Best-first branch and bound, diving from each node while its children stay promising."""

import heapq
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from opf_verify.case import Case
from opf_verify.case.plan import Floats
from opf_verify.certificate.checker import MAX_WORK
from opf_verify.search.branching import Brancher, like_users
from opf_verify.search.exact import Exact
from opf_verify.search.incumbent import Incumbent
from opf_verify.search.network import Network
from opf_verify.search.plans import PlanFinder
from opf_verify.search.pricing import Priced, Region, Weights, price
from opf_verify.search.relaxation import Relaxation, Solved
from opf_verify.search.tree import Node, Split
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

# Solves at the root, at another node, and at one that can be split instead.
_ROOT_ROUNDS, _NODE_ROUNDS, _FRACTIONAL_ROUNDS = 60, 12, 4
# Work on a bound stops when what it may still gain is this share of the gap asked for.
_NEGLIGIBLE = 0.1
# A relaxed plan that is not whole gets new tangents only for an excess over these shares.
_ROOT_EXCESS, _NODE_EXCESS = 0.1, 0.01
# Users of at least this share of the largest are large: each gets a column, and is counted.
_LARGE, _MOST_LARGE = 0.05, 1500
# Halving a continuous range gains slowly, so a loose relaxation is left open after this many.
_MOST_RANGE_SPLITS = 1000
# Past this, a tree would outgrow memory.
_MOST_NODES = 300_000


class OutOfTime(Exception):
    pass


@dataclass(frozen=True)
class Goal:
    gap: float
    deadline: float
    stop_at_bound: float
    stop_below: float


class _Open(NamedTuple):
    """A node to solve, `distance` from its parent's relaxed plan along the split."""

    bound: float
    serial: int
    node: Node
    distance: float


class Engine:
    def __init__(self, case: Case, goal: Goal, progress: Callable[[str], None] | None) -> None:
        self._goal, self._progress = goal, progress
        self.network = Network(case)
        self.variables = Variables(case, self.network)
        self.exact = Exact(case, self.variables, goal.deadline)
        self.incumbent = Incumbent(self.variables, self.exact, goal.gap, goal.stop_at_bound)
        self.relaxation = Relaxation(self.network, self.variables, goal.deadline)
        self._finder = PlanFinder(self.relaxation, self.incumbent)
        self.counts = self.relaxation.counts
        self.root, self.nodes = Node(), 0
        # A node is up to four steps of a certificate: its fixings, its split and two open halves.
        self.most_nodes = min(_MOST_NODES, MAX_WORK // (4 * (len(case.buses) + len(case.users))))
        self._open: list[_Open] = []
        self._serial = count()
        self._brancher: Brancher | None = None
        self._root_prices: Priced | None = None
        self._fixed_at, self._range_splits = math.inf, 0
        floor = Weights([(self.relaxation.floor, 1.0)], [])
        everything = self.root.region(self.variables, self.counts)
        self.root.improve(price(self.variables, self.counts, everything, floor).bound, floor)

    def run(self) -> None:
        """Work until the goal is met or nothing is left to try; or raise OutOfTime."""
        current: _Open | None = _Open(self.root.bound, 0, self.root, 0.0)
        while current is not None and self.incumbent.upper >= self._goal.stop_below:
            children = []
            if max(current.bound, current.node.bound) < self.incumbent.cutoff:
                children = self._expand(current)
            if self.nodes >= self.most_nodes:
                return
            diving = children and self._is_promising(children[0].bound)
            current = children.pop(0) if diving else None
            for child in children:
                heapq.heappush(self._open, child)
            if current is None and self._open:
                current = heapq.heappop(self._open)

    def find_any_plan(self) -> None:
        """A last try when there is no plan yet: the least that every user can take."""
        if self.incumbent.best is None:
            self.incumbent.offer(self.variables.lightest())

    def _is_promising(self, bound: float) -> bool:
        least = self._open[0].bound if self._open else bound
        return not bound - least > (self.incumbent.cutoff - least) / 2

    def _tick(self, bound: float) -> None:
        if self._progress is not None:
            least = min(bound, self._open[0].bound) if self._open else bound
            best = self.incumbent.upper
            self._progress(f"{self.nodes} nodes, best {best:.6g}, bound {least:.6g}")
        if time.monotonic() >= self._goal.deadline:
            raise OutOfTime

    def _expand(self, entry: _Open) -> list[_Open]:
        node, incumbent = entry.node, self.incumbent
        self.nodes += 1
        self._tidy()
        region = node.region(self.variables, self.counts)
        if self._root_prices is not None:  # the root may have fixed the other way since the split
            weights = self._root_prices.weights
            node.improve(price(self.variables, self.counts, region, weights).bound, weights)
        solved = None if self._is_done(node) else self._bound(node, region, entry.bound)
        if self._brancher and node.parent and node.parent.split and math.isfinite(entry.bound):
            gain = min(node.bound - entry.bound, 2 * self._room(entry.bound))
            self._brancher.learn(node.parent.split, node.side, entry.distance, gain)
        if self._is_done(node):
            return []
        choice = None
        if solved is not None and solved.t is not None:
            self._finder.look_near(solved, solved.t, region)
            if self._is_done(node):
                return []
            node.fix(region, self.variables, solved.priced, incumbent.cutoff)
            choice = self._choose(node, region, solved, solved.t)
        if choice is None and (choice := self._settle(node, region)) is None:
            return []
        node.split, past = choice
        node.children = (Node(node, 0), Node(node, 1))
        bound = max(node.bound, entry.bound)
        sides = zip(node.children, (past, 1 - past), strict=True)
        return [_Open(bound, -next(self._serial), child, distance) for child, distance in sides]

    def _is_done(self, node: Node) -> bool:
        return node.bound >= self.incumbent.cutoff or self.incumbent.upper < self._goal.stop_below

    def _room(self, bound: float) -> float:
        """How far `bound` is from closing a node, or a stand-in before there is a plan."""
        room = self.incumbent.cutoff - bound
        return room if 0 < room < math.inf else self.relaxation.cost_unit

    def _bound(self, node: Node, region: Region, inherited: float) -> Solved | None:
        """Solve, adding tangents and splitting columns for as long as that matters."""
        relaxation, solved, is_root = self.relaxation, None, node is self.root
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

    def _choose(
        self, node: Node, region: Region, solved: Solved, t: Floats
    ) -> tuple[Split, float] | None:
        relaxation = self.relaxation
        if self._brancher is None:
            self._brancher = self._start_tree(solved.priced)

        def gain(half: Region) -> float:
            return relaxation.program.estimate(half) - solved.value

        room = self._room(node.bound)
        choice = self._brancher.choose(t, region, room, None if relaxation.is_conic else gain)
        if choice and not choice[0].is_count:
            self._set_apart(choice[0].number)
        return choice

    def _set_apart(self, variable: int) -> None:
        """Give a variable that is about to be split on, and its fellows, columns of their own."""
        columns = self.relaxation.columns
        if len(fellows := columns.fellows(variable)) > 1:
            apart = np.append(fellows[:_MOST_LARGE], variable)
            everything = self.root.region(self.variables, self.counts)
            self.relaxation.use(columns.within(everything, apart))

    def _start_tree(self, priced: Priced) -> Brancher:
        variables, relaxation = self.variables, self.relaxation
        everything = self.root.region(variables, self.counts)
        free = np.flatnonzero(variables.binary & (everything.low < everything.high))
        free = free[np.argsort(-variables.size[free], kind="stable")[:_MOST_LARGE]]
        large = np.sort(free[variables.size[free] >= _LARGE * variables.size[free].max(initial=0)])
        relaxation.use(relaxation.columns.for_tree(everything, large, priced.reduced))
        self.counts += like_users(self.network, variables, large)
        if not self.root.children:
            self._root_prices, self._fixed_at = priced, self.incumbent.cutoff
        return Brancher(variables, self.counts)

    def _tidy(self) -> None:
        """Drop the rows that lie idle, and the columns that a better plan has settled."""
        variables, relaxation, cutoff = self.variables, self.relaxation, self.incumbent.cutoff
        if self._root_prices is not None and cutoff < self._fixed_at:
            self._fixed_at, everything = cutoff, self.root.region(variables, self.counts)
            if self.root.fix(everything, variables, self._root_prices, cutoff):
                relaxation.use(relaxation.columns.within(everything))
        if self.nodes % 50 == 0:
            relaxation.program.drop_idle_rows()

    def _settle(self, node: Node, region: Region) -> tuple[Split, float] | None:
        """Where tangents have no more to say: the whole relaxation, the AC equations, any split."""
        variables, incumbent = self.variables, self.incumbent
        free = region.low < region.high
        if not free.any():
            incumbent.offer(region.low)
        if not (self._is_done(node) or region.halves_a_range(variables)):
            self._bound_by_cones(node, region)
        if not self._is_done(node):
            node.improve(*self.exact.swept(region, incumbent.cutoff))
            self._tick(node.bound)
        if self._is_done(node) or not free.any():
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
        self._set_apart(split.number)
        return split, 0.5

    def _bound_by_cones(self, node: Node, region: Region) -> None:
        unit = self.incumbent.upper if self.incumbent.best else self.relaxation.cost_unit
        while (solved := self.relaxation.solve(region, conic=True, unit=unit)) is not None:
            node.improve(solved.priced.bound, solved.priced.weights)
            if self._is_done(node):
                return
            if not self.relaxation.refine(solved):
                break
            self._tick(node.bound)
        if solved is not None and solved.t is not None and self.variables.is_whole(solved.t):
            self._finder.look_near(solved, solved.t, region)
