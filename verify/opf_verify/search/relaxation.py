"""The bound of one region: tangents and HiGHS where they serve, and Clarabel where they do not."""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opf_verify.case.plan import Floats
from opf_verify.search.columns import Columns, Relaxed
from opf_verify.search.conic import ConicProgram, Steering
from opf_verify.search.cuts import lossless_cut, tangents
from opf_verify.search.linear import LinearProgram
from opf_verify.search.network import Network
from opf_verify.search.pricing import Count, Priced, Region, price
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_CUT_VIOLATION

_MOST_NEW_CUTS = 16
# Past this spread of costs, it is the large ones that would trouble a solver.
_COST_SPREAD = 1e6


class Solved(NamedTuple):
    """A solver's value and plan, with the bound that its multipliers prove."""

    priced: Priced
    value: float
    t: Floats | None


class Relaxation:
    def __init__(self, network: Network, variables: Variables, deadline: float) -> None:
        self.network, self.variables, self._deadline = network, variables, deadline
        self.counts = [Count(own, 1, 1) for own in variables.levels]
        self.columns = Columns.first(variables)
        self.is_conic = bool(variables.quadratic.any())
        self.cost_unit = _typical_cost(network, variables)
        self.floor = lossless_cut(network, np.zeros(len(network.roots)))
        self.program = LinearProgram(self.columns, self.counts, self.cost_unit, self.floor)

    @cached_property
    def _conic(self) -> ConicProgram:
        return ConicProgram(self.network, self.counts)

    def use(self, columns: Columns) -> None:
        self.columns = columns
        self.program.use(columns)

    def solve(self, region: Region, *, conic: bool = False, unit: float = 0.0) -> Solved | None:
        """None says that the solvers failed. `unit` is the size of the costs that matter."""
        if not (conic or self.is_conic):
            solved = self._priced(region, self.program.solve(region))
            if solved is not None and (solved.t is not None or solved.priced.bound == math.inf):
                return solved
        relaxed = self._conic.solve(self.columns, region, self._unit(unit), self._seconds)
        return self._priced(region, relaxed)

    def _unit(self, cost: float) -> float:
        return max(abs(cost), self.cost_unit / _COST_SPREAD) if cost else self.cost_unit

    @property
    def _seconds(self) -> float:
        return self._deadline - time.monotonic()

    def _priced(self, region: Region, relaxed: Relaxed | None) -> Solved | None:
        if relaxed is None:
            return None
        priced = price(self.variables, self.counts, region, relaxed.weights)
        return Solved(priced, relaxed.value, relaxed.t)

    def refine(self, solved: Solved) -> bool:
        """Split the columns that these prices pull apart. Says whether there were any."""
        finer = self.columns.split(solved.priced.reduced)
        if finer.count == self.columns.count:
            return False
        self.use(finer)
        return True

    def separate(self, solved: Solved, above: float, negligible_cost: float) -> bool:
        """Add tangents that the relaxed plan breaks by more than `above`, if there are any."""
        if self.is_conic or solved.t is None:
            return False
        network, demand = self.network, self.variables.demand(solved.t)
        if (flow := network.flow_towards(demand)) is None:
            return False
        above, is_scaled = max(above, SEARCH_CUT_VIOLATION), bool((flow.demand != demand).any())
        limits = network.tightest(flow, -math.inf if is_scaled else above, _MOST_NEW_CUTS)
        assumed = solved.value - self.variables.shed_cost(solved.t) + negligible_cost
        supply = network.supply_is_priced and (is_scaled or network.supply_cost(flow) > assumed)
        if not (len(limits) or supply):
            return False
        cuts = tangents(network, flow, limits, supply=supply).cuts()
        broken = [cut for cut in cuts if cut.at(demand) > (assumed if cut.weight else above / 2)]
        if broken:
            self.program.add_cuts(broken)
        return bool(broken)

    def polished(self, t: Floats, steering: Steering, unit: float) -> Relaxed | None:
        """The best continuous values for the on/off choices of `t`."""
        variables = self.variables
        members = np.flatnonzero(~variables.binary & (variables.most > 0))
        columns = Columns(variables, members, np.arange(len(members)), t * variables.binary)
        region = Region(np.zeros(variables.count), variables.most)
        return self._conic.solve(columns, region, self._unit(unit), self._seconds, steering)


def _typical_cost(network: Network, variables: Variables) -> float:
    load = float(network.reach.sum()) / max(variables.count, 1)
    costs = np.append(variables.cost, (network.linear + network.quadratic * load) * load)
    costs = costs[costs > 0]
    if not len(costs):
        return 1.0
    return max(
        float(np.median(costs[:: 1 + len(costs) // 1000])), float(costs.max()) / _COST_SPREAD
    )
