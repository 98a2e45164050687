"""From any plan to a provable one nearby, by local optima of the true AC problem."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats, Indices
from opf_verify.search.incumbent import Incumbent
from opf_verify.search.local.optimum import LocalProblem
from opf_verify.search.network import Network
from opf_verify.tolerances.search import (
    SEARCH_BACKOFFS,
    SEARCH_TRACE,
)

# Past this many users with a served fraction, only those nearest to indifference move.
_MOST_MOVING = 5000


class Polisher:
    def __init__(self, case: Case, network: Network, incumbent: Incumbent, deadline: float) -> None:
        self._case, self._network, self._incumbent = case, network, incumbent
        self._deadline, self._kinds = deadline, case.user_arrays.of_kind

    def _problem(self, plan: Plan, switches: Indices | None = None) -> LocalProblem:
        """Every continuous decision is free, and the on/off users `switches` too."""
        fractions = np.append(self._kinds["continuous"], self._kinds["box"])
        fractions = fractions if switches is None else np.append(fractions, switches)
        moves: NDArray[np.bool_] = np.zeros(len(plan.served), dtype=bool)
        moves[self._marginal(plan.served, fractions)] = moves[self._kinds["dispatchable"]] = True
        return LocalProblem(self._case, self._network, plan, moves, self._deadline)

    def _marginal(self, served: Floats, users: Indices) -> Indices:
        """Those served in part, and an even sample of the rest."""
        if len(users) <= _MOST_MOVING:
            return users
        inner = users[(self._case.user_arrays.lowest_share < served)[users] & (served[users] < 1)]
        return np.union1d(*(own[:: 1 + 2 * len(own) // _MOST_MOVING] for own in (inner, users)))

    def offer(self, plan: Plan) -> bool:
        """An interior-point plan sheds a trace of everything, which spoils an optimum of 0."""
        users = self._case.user_arrays
        has_trace = (users.shed_cost > 0) & (plan.served > 1 - SEARCH_TRACE) & (plan.served < 1)
        if has_trace.any():
            self._incumbent.offer_plan(replace(plan, served=np.where(has_trace, 1.0, plan.served)))
        return self._incumbent.offer_plan(plan)

    def polish(self, plan: Plan) -> None:
        """Keep the on/off choices and levels, and solve for all other decisions.

        The plan steps back from the limits, further each time, until it can be proved feasible.
        """
        problem, incumbent, first = self._problem(plan), self._incumbent, None
        for backoff in SEARCH_BACKOFFS:
            if (found := problem.solve(backoff)) is None:
                break
            if self.offer(found.plan):
                return
            first = first or found
        # The limits may leave no room at all, as when a source must supply exactly 0 MVAr.
        if not incumbent.has_proved_plan and (last := first or problem.solve(0.0)):
            self.offer(last.plan)
            incumbent.settle_for(last.plan)

    def relaxed(self) -> Plan | None:
        """A local optimum in which on/off users may be served in part."""
        problem = self._problem(Plan.full(self._case), self._kinds["discrete"])
        found = problem.solve(SEARCH_BACKOFFS[0])
        return None if found is None else found.plan
