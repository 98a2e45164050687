"""A plan of the whole network, from the plans of its subtrees."""

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.arrays import Floats
from opf_verify.search.engine import Engine
from opf_verify.search.network import Flow
from opf_verify.search.rounding import rounded, whole
from opf_verify.search.subtrees.subtree import Subtree
from opf_verify.search.variables import Variables
from opf_verify.tolerances.power_flow import LIMIT_EXCESS
from opf_verify.tolerances.search import SEARCH_INTEGRALITY

# Mending one subtree moves the others' head voltages, so only this fraction is mended at a time.
_MENDED_AT_ONCE, _MOST_MENDINGS = 0.34, 20
_BINDING = 1e-4


def _with_the_trunk_whole(
    variables: Variables, relaxed: Floats, on_trunk: NDArray[np.bool_]
) -> Floats:
    """Round each user on the trunk so as to make up for its neighbours, which keeps the flows."""
    t, owed = whole(variables, relaxed), 0.0
    switches = variables.binary & ~variables.is_level & on_trunk[variables.bus]
    parts = np.flatnonzero(switches & (np.abs(relaxed - 0.5) < 0.5 - SEARCH_INTEGRALITY))
    for k in parts[np.argsort(-variables.bus[parts], kind="stable")].tolist():
        owed += relaxed[k] * variables.size[k]
        t[k] = owed > variables.size[k] / 2
        owed -= t[k] * variables.size[k]
    return t


class Joiner:
    """`relaxed` and `reduced` are the root's plan and reduced costs, and `flow` is that plan's."""

    def __init__(
        self, engine: Engine, subtrees: list[Subtree], relaxed: Floats, reduced: Floats, flow: Flow
    ) -> None:
        self._engine, self._subtrees, self._reduced = engine, subtrees, reduced
        self._relaxed_flow = flow
        net = self._network = engine.network
        tops = np.zeros(net.size)
        tops[[each.top for each in subtrees]] = 1 + np.arange(len(subtrees))
        at_bus = net.along(tops).astype(np.intp)
        sources = np.zeros(len(net.supply.limit), dtype=np.intp)
        # For each limit, its subtree's number from 1, or 0 on the trunk.
        self._owner = np.concatenate([at_bus, at_bus, at_bus[net.ratings.branch], sources])
        self.trunk_limits = np.flatnonzero((self._owner == 0) & (flow.excess > -_BINDING))
        self._trunk = _with_the_trunk_whole(engine.variables, relaxed, at_bus == 0)

    def _flow(self, t: Floats) -> Flow | None:
        return self._network.flow(self._engine.variables.demand(t))

    def from_relaxed(self) -> None:
        """Solve each subtree at its relaxed head voltage.

        If the trunk has a binding limit, no subtree may load it more than it does there.
        """
        flow, t = self._relaxed_flow, self._trunk.copy()
        for each in self._subtrees:
            limits = {}
            if len(self.trunk_limits) and each.sign:
                j, net = each.top, self._network
                ell = abs(flow.drawn[j]) ** 2 / (net.far[j] * flow.v[j])
                sent = (
                    float((flow.drawn[j] + net.z[j] * ell).real) + each.charging * flow.v[each.head]
                )
                limits = {"p_max_mw" if each.sign > 0 else "p_min_mw": sent}
            if (choices := each.choices_at(flow.v[each.head], **limits)) is not None:
                t[each.members] = choices
        self._finish(t)

    def from_voltages(self, v: dict[Subtree, float]) -> None:
        """Start from the best plans at head voltages that may be too hopeful."""
        t = self._trunk.copy()
        for each, head_v in v.items():
            if (choices := each.choices_at(head_v)) is not None:
                t[each.members] = choices
        self._finish(t)

    def _finish(self, t: Floats) -> None:
        self._mend(t)
        variables, incumbent = self._engine.variables, self._engine.incumbent
        if not len(self.trunk_limits):
            self._relieve(t)
        if (found := rounded(self._network, variables, t, self._reduced, [])) is not None:
            incumbent.offer(found)

    def _mend(self, t: Floats) -> None:
        """Solve the subtrees that break a limit again, at their true head voltages."""
        for _ in range(_MOST_MENDINGS):
            if (flow := self._flow(t)) is None:
                return
            excess = np.zeros(len(self._subtrees) + 1)
            np.maximum.at(excess, self._owner, flow.excess)
            broken = np.count_nonzero(excess[1:] > LIMIT_EXCESS)
            if not broken:
                return
            for k in np.argsort(-excess[1:])[: int(np.ceil(_MENDED_AT_ONCE * broken))].tolist():
                each = self._subtrees[k]
                if (choices := each.choices_at(flow.v[each.head])) is not None:
                    t[each.members] = choices

    def _relieve(self, t: Floats) -> None:
        """Let each subtree in turn shed less, where the others can bear that."""
        cost, flow = self._engine.variables.cost, self._flow(t)
        for each in self._subtrees:
            if flow is None or (choices := each.choices_at(flow.v[each.head])) is None:
                continue
            tried = t.copy()
            tried[each.members] = choices
            after = self._flow(tried) if cost @ tried < cost @ t else None
            if after is not None and after.excess.max() <= LIMIT_EXCESS:
                t[:], flow = tried, after
