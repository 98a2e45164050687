"""The first common mistake that gives a claim's wrong figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import tee

import numpy as np

from opf_verify.audit.claim_model import Column
from opf_verify.audit.feeder.state import FeederState
from opf_verify.case.arrays import Floats
from opf_verify.diagnosis.figures import mistaken_flows, slips
from opf_verify.result import Result
from opf_verify.tolerances.audit import CAUSE_RESIDUAL


@dataclass(eq=False)
class Mistakes:
    """A mistaken power flow is solved at most once, and only if a figure is wrong."""

    state: FeederState
    claim: Result

    def cause(self, column: Column, allowed: Floats) -> str | None:
        def figures(array: Floats) -> Floats:
            if column.extreme is None:
                return array[column.index]
            return np.asarray(array[np.argmax(column.extreme.sign * array, keepdims=True)])

        claimed = column.values[: len(allowed)]
        error = np.abs(claimed - figures(self.state[column.array]))
        if (error <= allowed).all():
            return None
        allowed = allowed + CAUSE_RESIDUAL * np.minimum(error, np.abs(claimed))
        for cause, array in self._candidates(column.array):
            if (np.abs(claimed - figures(array)) <= allowed).all():
                return cause
        return None

    def _candidates(self, key: str) -> Iterator[tuple[str, Floats]]:
        yield from slips(key, self.state[key], self.state.evaluation)
        self._states, states = tee(self._states)
        for cause, state in states:
            yield cause, state[key]

    @cached_property
    def _states(self) -> Iterator[tuple[str, FeederState]]:
        flows = mistaken_flows(self.state.case, self.state.plan, self.claim.served_q_mvar or {})
        return ((cause, FeederState(plan, flow)) for cause, plan, flow in flows)
