"""Rounds of bounds on the subtrees. Each narrows their head voltages, which raises the next."""

from dataclasses import replace

import numpy as np

from opf_verify.search.columns import Aim
from opf_verify.search.cuts import Cut
from opf_verify.search.engine import Engine
from opf_verify.search.multipliers import tangents
from opf_verify.search.network import Flow
from opf_verify.search.pricing import Quantity, Region
from opf_verify.search.relaxation import Solved
from opf_verify.search.subtrees.joining import Joiner
from opf_verify.search.subtrees.partition import subtree_tops
from opf_verify.search.subtrees.subtree import Subtree
from opf_verify.search.tightening import trim
from opf_verify.search.tree import lower_bound
from opf_verify.tolerances.search import SEARCH_LEAST_GAP

# With this many subtrees one tree stands no chance. With fewer that are coupled it comes first, and
# goes on to each of these sizes while it has closed that fraction of what the root lacked.
_MANY_SUBTREES = 8
_TREE_SIZES, _TREE_PROGRESS = (15, 60, 200), (0.0, 0.3, 0.6)
# A subtree is solved to this fraction of the gap that is asked of the whole.
_OWN_GAP = 0.3
# Rounds go on while each closes this fraction of what the bound lacks.
_WORTH_A_ROUND, _MOST_ROUNDS = 0.3, 12
# While the head voltages of many subtrees are still wide, a rough bound serves as well.
_NODES_FOR_A_FLOOR = (4, 200, 4000)
_MOST_TRUNK_CUTS = 16


def solve_apart(engine: Engine) -> None:
    """Where the network is made of subtrees, improve the plan and the root's bound with them."""
    engine.run(1)
    solved, variables = engine.root_solved, engine.variables
    if engine.is_finished or solved is None or solved.t is None or not engine.network.is_plain:
        return
    if (flow := engine.network.flow(variables.demand(solved.t))) is None:
        return
    if len(tops := subtree_tops(variables, flow)) < 2:
        return
    meet = not np.isin(engine.network.parent[tops], engine.network.roots).all()
    for size, progress in zip(_TREE_SIZES, _TREE_PROGRESS, strict=True):
        gained = lower_bound(engine.root) - engine.root.bound
        lacked = engine.incumbent.cutoff - engine.root.bound
        if meet and len(tops) < _MANY_SUBTREES and not gained < progress * lacked:
            engine.run(size)
    if not engine.is_finished:
        _Rounds(engine, tops, solved, flow).run()


class _Rounds:
    def __init__(self, engine: Engine, tops: list[int], solved: Solved, flow: Flow) -> None:
        self._engine, self._relaxation, self._flow = engine, engine.relaxation, flow
        gap = max(_OWN_GAP * engine.goal.gap, SEARCH_LEAST_GAP)
        goal = replace(engine.goal, gap=gap, stop_at_bound=np.inf, stop_below=-np.inf)
        subtrees = [Subtree(engine.variables, top, goal, engine.tick) for top in tops]
        assert solved.t is not None
        self._joiner = Joiner(engine, subtrees, solved.t, solved.priced.reduced, flow)
        self._subtrees = [each for each in subtrees if each.has_floors]
        self._root_cuts = [cut for cut, _ in solved.priced.weights.cuts if solved.state is not None]

    def run(self) -> None:
        engine, incumbent = self._engine, self._engine.incumbent
        has_floors = bool(self._subtrees) and not self._relaxation.is_conic
        if not has_floors or len(self._joiner.trunk_limits) or incumbent.best is None:
            self._joiner.from_relaxed()
        if engine.is_finished or not has_floors:
            return
        region = engine.root.region(engine.variables, engine.counts)
        head_cuts = self._prepare(region)
        for most_nodes in _NODES_FOR_A_FLOOR[len(self._subtrees) < _MANY_SUBTREES :]:
            for _ in range(_MOST_ROUNDS):
                before = self._floors() - incumbent.cutoff
                self._narrow_heads(region, head_cuts)
                hopeful = self._raise_floors(region, most_nodes)
                if (solved := self._relaxation.solve(region)) is not None:
                    engine.root.improve(solved.priced.bound, solved.priced.weights)
                if most_nodes > _NODES_FOR_A_FLOOR[0] and not engine.is_finished:
                    self._joiner.from_voltages(hopeful)
                if engine.is_finished:
                    return
                gained = self._floors() - incumbent.cutoff - before
                if not gained > _WORTH_A_ROUND * (incumbent.cutoff - engine.root.bound):
                    break

    def _floors(self) -> float:
        return sum(each.least_cost for each in self._subtrees)

    def _prepare(self, region: Region) -> dict[Aim, Cut]:
        """Set the linear program up, and give the cut that bounds each head voltage."""
        relaxation, flow, size = self._relaxation, self._flow, self._engine.network.size
        members = np.concatenate([each.members for each in self._subtrees])
        relaxation.use(relaxation.columns.within(region, members))
        trunk = self._joiner.trunk_limits
        trunk = trunk[np.argsort(-flow.excess[trunk], kind="stable")[:_MOST_TRUNK_CUTS]]
        if cuts := self._root_cuts + tangents(region.box, flow, trunk, supply=False).cuts():
            relaxation.program.add_cuts(cuts)
        found = {}
        for head, sign in dict.fromkeys((each.head, each.sign) for each in self._subtrees):
            if head not in self._engine.network.roots:
                limit = np.array([head + size * (sign < 0)])
                for cut in tangents(region.box, flow, limit, supply=False).cuts([head]):
                    found[Aim(Quantity("voltage", head), sign)] = cut
        return found

    def _narrow_heads(self, region: Region, cuts: dict[Aim, Cut]) -> None:
        """Rule out the head voltages that only plans of too high a cost can reach."""
        engine, cutoff = self._engine, self._engine.incumbent.cutoff
        found = self._relaxation.program.slackest(region, list(cuts.values()), cutoff)
        for aim, weights in list(zip(cuts, found, strict=True)):
            engine.tick()
            if weights and (step := trim(self._relaxation, region, aim, weights, cutoff, 0.0)):
                engine.root.take(step, region)

    def _raise_floors(self, region: Region, most_nodes: int) -> dict[Subtree, float]:
        """Bound each subtree over its range of head voltages, and give the most hopeful of each."""
        hopeful = {}
        for each in self._subtrees:
            low, high = region.ends(Quantity("voltage", each.head))
            if 0 < low <= high:
                hopeful[each] = high if each.sign > 0 else low
                if (floor := each.floor(low, high, most_nodes)) is not None:
                    self._engine.root.take(floor, region)
                    self._relaxation.program.add_end(floor.quantity, floor.side, floor.at)
        return hopeful
