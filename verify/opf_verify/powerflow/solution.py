"""An AC solution, and the flows, angles and losses that follow from it."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from opf_verify.case.arrays import Complexes, Floats
from opf_verify.case.model import Case


@dataclass(frozen=True, slots=True)
class LineFlow:
    """The power into each terminal, the current there, and ℓ in the line's series impedance."""

    from_mva: complex
    to_mva: complex
    i_from_pu: float
    i_to_pu: float
    current_squared_pu: float


class LineFlows(NamedTuple):
    """The fields of a LineFlow, for all lines."""

    from_mva: Complexes
    to_mva: Complexes
    i_from_pu: Floats
    i_to_pu: Floats
    current_squared_pu: Floats


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """An AC solution, per unit and by bus.

    `v` is the squared voltage. `drawn[j]` is what bus j takes with its shunts and all below it, so
    at a root it is the supply. `current_squared[j]` is ℓ in the branch that feeds bus j.
    `pv_q` is the reactive power that each of the case's `pv_buses` draws, and `gross` adds up the
    magnitudes of the users' demands at each bus.
    """

    case: Case
    v: Sequence[float]
    drawn: Sequence[complex]
    current_squared: Sequence[float]
    pv_q: Sequence[float] = ()
    gross: Sequence[float] = ()

    @property
    def v_pu(self) -> list[float]:
        return [math.sqrt(squared) for squared in self.v]

    @property
    def supply_mva(self) -> list[complex]:
        """What each source supplies."""
        return [self.drawn[root] * self.case.base_mva for root in self.case.grid.roots]

    @property
    def losses_mw(self) -> float:
        """The active power lost in the lines; what bus shunts draw is not a loss."""
        series = (b.z.real * self.current_squared[b.child] for b in self.case.grid.branches)
        across = (
            circuit.charging.real
            * (b.near_scale * self.v[b.parent] + b.far_scale * self.v[b.child])
            for b in self.case.grid.branches
            for circuit in b.circuits
        )
        return (math.fsum(series) + math.fsum(across)) * self.case.base_mva

    @cached_property
    def angle_deg(self) -> list[float]:
        """Voltage angles, from V_near·V_far* = w_far + z·R* along each branch."""
        angle = [0.0] * len(self.v)
        for root, source in zip(self.case.grid.roots, self.case.sources, strict=True):
            angle[root] = source.angle_deg
        for branch in self.case.grid.branches:
            child = branch.child
            product = branch.far_scale * self.v[child] + branch.z * self.drawn[child].conjugate()
            angle[child] = (
                angle[branch.parent] - branch.lag_deg - math.degrees(cmath.phase(product))
            )
        return [math.remainder(each, 360) for each in angle]

    @cached_property
    def line_arrays(self) -> LineFlows:
        """The flow in each line as columns, in the order of the case."""
        lines, v = self.case.line_arrays, np.array(self.v)
        v_near, v_far = v[lines.parent], v[lines.child]
        received = np.array(self.drawn)[lines.child]
        current_squared = np.array(self.current_squared)[lines.child]
        sent = received + lines.z * current_squared
        near = lines.share * sent + lines.charging * lines.near_scale * v_near
        far = -lines.share * received + lines.charging * lines.far_scale * v_far
        i_near, i_far = np.abs(near) / np.sqrt(v_near), np.abs(far) / np.sqrt(v_far)
        ahead, base = lines.from_is_parent, self.case.base_mva
        return LineFlows(
            np.where(ahead, near, far) * base,
            np.where(ahead, far, near) * base,
            np.where(ahead, i_near, i_far),
            np.where(ahead, i_far, i_near),
            np.abs(lines.share) ** 2 * current_squared,
        )

    @cached_property
    def lines(self) -> list[LineFlow]:
        """The flow in each line, in the order of the case."""
        return list(map(LineFlow, *(column.tolist() for column in self.line_arrays)))
