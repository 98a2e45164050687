"""The AC power flow of a radial network, by Newton's method on the squared voltages.

With R the power that leaves a branch's impedance and ℓ = |R|²/w_far, the branch must satisfy
w_near = w_far + 2·Re(z*·R) + |z|²·ℓ. The Jacobian has the shape of the tree, so one pass from the
leaves eliminates it and one from the roots solves it: linear time, with no matrix or recursion.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from opf_verify.case.grid import Grid
from opf_verify.case.model import Case
from opf_verify.tolerances.power_flow import POWER_FLOW_STEP

# At the very point of voltage collapse Newton's method gains only one bit a step.
_MOST_STEPS = 60


@dataclass(frozen=True, slots=True)
class LineFlow:
    """The power into each terminal, the current there, and ℓ in the line's series impedance."""

    from_mva: complex
    to_mva: complex
    i_from_pu: float
    i_to_pu: float
    current_squared_pu: float


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """An AC solution, per unit and by bus.

    `v` is the squared voltage. `drawn[j]` is what bus j takes with its shunts and all below it, so
    at a root it is the supply. `current_squared[j]` is ℓ in the branch that feeds bus j.
    """

    case: Case
    v: Sequence[float]
    drawn: Sequence[complex]
    current_squared: Sequence[float]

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
    def lines(self) -> list[LineFlow]:
        """The flow in each line, in the order of the case."""
        base, flows = self.case.base_mva, {}
        for branch in self.case.grid.branches:
            v_near, v_far = self.v[branch.parent], self.v[branch.child]
            current_squared, received = self.current_squared[branch.child], self.drawn[branch.child]
            sent = received + branch.z * current_squared
            for circuit in branch.circuits:
                near = circuit.share * sent + circuit.charging * branch.near_scale * v_near
                far = -circuit.share * received + circuit.charging * branch.far_scale * v_far
                ends = [(near, v_near), (far, v_far)]
                (start, v_start), (end, v_end) = ends if circuit.from_is_parent else ends[::-1]
                flows[circuit.line] = LineFlow(
                    start * base,
                    end * base,
                    abs(start) / math.sqrt(v_start),
                    abs(end) / math.sqrt(v_end),
                    abs(circuit.share) ** 2 * current_squared,
                )
        return [flows[index] for index in range(len(flows))]


def solve_power_flow(
    case: Case, demand_pu: Sequence[complex], start: Sequence[float] | None = None
) -> PowerFlow | None:
    """The high-voltage solution for each bus's demand, or one near the squared voltages `start`.

    None says that none was found, which is no proof that there is none: see `rules_out`.
    """
    grid = case.grid
    v = [0.0] * len(case.buses)
    for root, source in zip(grid.roots, case.sources, strict=True):
        v[root] = source.v_pu**2
    for branch in grid.branches:
        unloaded = v[branch.parent] * branch.near_scale / branch.far_scale
        v[branch.child] = unloaded if start is None else start[branch.child]
    try:
        for _ in range(_MOST_STEPS):
            step = _newton_step(grid, demand_pu, v)
            v = [old + change for old, change in zip(v, step, strict=True)]
            if not all(0 < squared < math.inf for squared in v):
                return None
            if all(
                abs(change) <= POWER_FLOW_STEP * new for change, new in zip(step, v, strict=True)
            ):
                return PowerFlow(case, v, *_flows(grid, demand_pu, v))
    except (ZeroDivisionError, OverflowError):
        pass  # a singular Jacobian, or a demand absurdly far past collapse
    return None


def _flows(
    grid: Grid, demand: Sequence[complex], v: list[float]
) -> tuple[list[complex], list[float]]:
    drawn = [load + y * squared for load, y, squared in zip(demand, grid.shunt, v, strict=True)]
    current_squared = [0.0] * len(v)
    for branch in reversed(grid.branches):
        child = branch.child
        current_squared[child] = abs(drawn[child]) ** 2 / (branch.far_scale * v[child])
        drawn[branch.parent] += drawn[child] + branch.z * current_squared[child]
    return drawn, current_squared


def _newton_step(grid: Grid, demand: Sequence[complex], v: list[float]) -> list[float]:
    drawn, current_squared = _flows(grid, demand, v)
    # With its subtree eliminated, bus j has δdrawn = slope[j]·δv + offset[j] ...
    slope, offset = list(grid.shunt), [0j] * len(v)
    # ... and δv = gain[j]·δv[parent] + step[j].
    gain, step = [0.0] * len(v), [0.0] * len(v)
    for branch in reversed(grid.branches):
        i, j, z = branch.parent, branch.child, branch.z
        w_far, ell = branch.far_scale * v[j], current_squared[j]
        z_conj, z_squared, flow_conj = z.conjugate(), abs(z) ** 2, drawn[j].conjugate()
        ell_slope = (2 * (flow_conj * slope[j]).real - ell * branch.far_scale) / w_far
        ell_offset = 2 * (flow_conj * offset[j]).real / w_far
        mismatch = w_far - branch.near_scale * v[i]
        mismatch += 2 * (z_conj * (drawn[j] + offset[j])).real + z_squared * (ell + ell_offset)
        pivot = branch.far_scale + 2 * (z_conj * slope[j]).real + z_squared * ell_slope
        gain[j], step[j] = branch.near_scale / pivot, -mismatch / pivot
        sent_slope = slope[j] + z * ell_slope
        slope[i] += sent_slope * gain[j]
        offset[i] += sent_slope * step[j] + offset[j] + z * ell_offset
    for branch in grid.branches:
        step[branch.child] += gain[branch.child] * step[branch.parent]
    return step
