"""Looking for plans near the relaxed ones, less often as that stops paying."""

import numpy as np

from opf_verify.case.plan import Floats
from opf_verify.search.conic import Steering
from opf_verify.search.incumbent import Incumbent
from opf_verify.search.pricing import Region
from opf_verify.search.relaxation import Relaxation, Solved
from opf_verify.search.rounding import rounded
from opf_verify.tolerances.search import SEARCH_BACKOFFS, SEARCH_TRACE

_MOST_POLISHES = 6
# Made-up losses are charged this many times the highest price that they could be earning.
_STEEPER = 3


class PlanFinder:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self._relaxation, self._incumbent = relaxation, incumbent
        self._variables = relaxation.variables
        self._calls = self._due = 0

    def look_near(self, solved: Solved, t: Floats, region: Region) -> None:
        variables, is_whole = self._variables, self._variables.is_whole(t)
        self._calls += 1
        if is_whole and self._offer(np.where(variables.binary, t.round(), t)):
            return
        # New on/off choices deserve their best continuous values, whenever they turn up.
        is_new = is_whole and not (variables.binary.all() or region.halves_a_range(variables))
        if is_new or self._calls >= self._due:
            upper = self._incumbent.upper
            self._round(solved, t, is_whole)
            self._due = self._calls + (1 if self._incumbent.upper < upper else 3 + self._calls // 8)

    def _round(self, solved: Solved, t: Floats, is_whole: bool) -> None:
        relaxation, variables, incumbent = self._relaxation, self._variables, self._incumbent
        network, cuts = relaxation.network, relaxation.program.cuts
        found = rounded(network, variables, t, solved.priced.reduced, cuts)
        if found is not None and (
            network.supply_is_priced or variables.shed_cost(found) < incumbent.upper
        ):
            incumbent.offer(found)
        choices = t.round() if is_whole else found
        if choices is None or variables.binary.all() or solved.priced.bound >= incumbent.cutoff:
            return
        self._polish(choices, solved.value)

    def _polish(self, choices: Floats, value: float) -> None:
        """Solve for the continuous users, steering harder until the plan is truly feasible."""
        relaxation, steering = self._relaxation, Steering(SEARCH_BACKOFFS[0])
        for attempt in range(1, _MOST_POLISHES + 1):
            relaxed = relaxation.polished(choices, steering, value)
            if relaxed is None or relaxed.t is None or self._offer(relaxed.t):
                return
            if steering.around is None and relaxed.value >= self._incumbent.upper:
                return
            prices = [float(np.abs(cut.price).max()) for cut, _ in relaxed.weights.cuts]
            typical = relaxation.cost_unit / (float(self._variables.size.max()) or 1)
            steering = Steering(
                SEARCH_BACKOFFS[min(attempt, len(SEARCH_BACKOFFS) - 1)],
                relaxation.network.flow(self._variables.demand(relaxed.t)),
                _STEEPER * max([steering.price or typical, *prices]),
            )

    def _offer(self, t: Floats) -> bool:
        """An interior-point plan sheds a trace of everything, which spoils an optimum of 0."""
        clean = np.where((t < SEARCH_TRACE) & (self._variables.cost > 0), 0.0, t)
        if (clean != t).any():
            self._incumbent.offer(clean)
        return self._incumbent.offer(t)
