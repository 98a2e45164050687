"""The cheapest plan near a given one, with each PV bus on the side of its limits that suits it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opf_verify.case import Case, Plan
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.powerflow.solution import PowerFlow
from opf_verify.search.local.decisions import Decisions, likely_sizes
from opf_verify.search.local.equations import FALLEN, HOLDS, RISEN, UNTIED, Equations
from opf_verify.search.local.interior import local_minimum
from opf_verify.search.network import Network
from opf_verify.tolerances.search import SEARCH_PV_CORNER

_MOST_TRIES = 8


class LocalOptimum(NamedTuple):
    """`value` leaves out the costs of levels. `sides` are the PV buses' next to try."""

    plan: Plan
    value: float
    sides: tuple[int, ...]


class LocalProblem:
    """The users that `moves` marks and the sources' voltages are free; see `Decisions`."""

    def __init__(
        self, case: Case, network: Network, start: Plan, moves: NDArray[np.bool_], deadline: float
    ) -> None:
        self._case, self._network, self._start, self._moves = case, network, start, moves
        self._deadline, self._sizes = deadline, likely_sizes(case, network, start)
        evaluation = evaluate(case, start)
        self._flow = None if evaluation is None else evaluation.flow

    def solve(self, backoff: float) -> LocalOptimum | None:
        """A local optimum within limits that are tighter by the fraction `backoff`.

        Whether a PV bus holds its voltage is a discrete matter. It is tried as in the power flow of
        the start, held, and as it would be if the bus were free, and changed at each corner met.
        """
        untied = tuple(UNTIED if pv.yields_at_q_limit else HOLDS for pv in self._case.pv_buses)
        tries = list(dict.fromkeys([self._sides_of(self._flow), self._sides_of(None), untied]))
        found = []
        for sides in tries:  # which grows meanwhile
            if (optimum := self._solve(sides, backoff)) is None:
                continue
            if UNTIED not in sides:
                found.append(optimum)
            if optimum.sides not in tries and len(tries) < _MOST_TRIES:
                tries.append(optimum.sides)
        return min(found, key=lambda each: each.value, default=None)

    def _sides_of(self, flow: PowerFlow | None) -> tuple[int, ...]:
        return tuple(
            _side(flow.v[pv.bus], pv.v_set_pu) if flow and pv.yields_at_q_limit else HOLDS
            for pv in self._case.pv_buses
        )

    def _solve(self, sides: Sequence[int], backoff: float) -> LocalOptimum | None:
        case, network, (own, carried) = self._case, self._network, self._sizes
        equations = Equations(case, network, carried, self._flow, sides, backoff)
        decisions = Decisions(case, network, equations, self._start, self._moves, own)
        if (found := local_minimum(equations.program, self._deadline)) is None:
            return None
        x, following = found.x, []
        for pv, side, q in zip(case.pv_buses, sides, equations.pv_q, strict=True):
            near, v = (
                SEARCH_PV_CORNER * equations.program.unit[q],
                equations.v[network.place[pv.bus]],
            )
            at_limit = FALLEN * (x[q] < pv.q_min_mvar + near) + RISEN * (
                x[q] > pv.q_max_mvar - near
            )
            turned = int(at_limit) if side == HOLDS else _side(x[v], pv.v_set_pu)
            following.append(turned if pv.yields_at_q_limit else HOLDS)
        return LocalOptimum(decisions.plan(x), found.value, tuple(following))


def _side(v: float, v_set_pu: float) -> int:
    off = v / v_set_pu**2 - 1
    return HOLDS if abs(off) <= SEARCH_PV_CORNER else FALLEN if off < 0 else RISEN
