"""The AC power flow of a radial network, by Newton's method on the squared voltages.

With R the power that leaves a branch's impedance and ℓ = |R|²/w_far, the branch must satisfy
w_near = w_far + 2·Re(z*·R) + |z|²·ℓ. The Jacobian has the shape of the tree, so one pass from the
leaves eliminates it and one from the roots solves it: linear time, with no matrix or recursion.
PV buses add one small dense problem to each step, for their reactive powers.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from opf_verify.case.arrays import Complexes
from opf_verify.case.grid import Grid
from opf_verify.case.model import Case
from opf_verify.case.plan import Plan
from opf_verify.case.three_phase import ThreePhaseCase
from opf_verify.powerflow.loading import Loading
from opf_verify.powerflow.pv_control import reachable_q_pu, regulated_q
from opf_verify.powerflow.solution import PowerFlow
from opf_verify.powerflow.three_phase import three_phase_flow
from opf_verify.tolerances.power_flow import POWER_FLOW_STEP

# At the very point of voltage collapse Newton's method gains only one bit a step.
_MOST_STEPS = 60


def plan_flow(
    case: Case,
    plan: Plan,
    start: Sequence[float] | None = None,
    extra_pu: Complexes | None = None,
    start_q: Sequence[float] | None = None,
) -> PowerFlow | None:
    """The high-voltage solution of `plan`, or one near the squared voltages `start`.

    `extra_pu` is more constant power at each bus, and `start_q` what each PV bus draws at first.
    None says that no solution was found, which is no proof that there is none: see `rules_out`.
    """
    if isinstance(case, ThreePhaseCase) and extra_pu is None:
        return three_phase_flow(case, plan)
    return _solve(case, Loading.of(case, plan, extra_pu), start, start_q)


def _solve(
    case: Case,
    loading: Loading,
    start: Sequence[float] | None,
    start_q: Sequence[float] | None = None,
) -> PowerFlow | None:
    grid = case.grid
    v = [0.0] * len(case.buses)
    for root, v_pu in zip(grid.roots, loading.source_v_pu, strict=True):
        v[root] = v_pu**2
    for branch in grid.branches:
        unloaded = v[branch.parent] * branch.near_scale / branch.far_scale
        v[branch.child] = unloaded if start is None else start[branch.child]
    q = {pv.bus: start_q[at] if start_q else 0.0 for at, pv in enumerate(case.pv_buses)}
    # A step that moved a reactive power leaves an error that the voltages show only in the next.
    calm_steps_left = calm_steps = 2 if q else 1
    try:
        for _ in range(_MOST_STEPS):
            if q:
                step, q, calm = _regulated_step(case, loading, v, q)
            else:
                step, calm = _newton_step(grid, loading, v, q, {}), True
            v = [old + change for old, change in zip(v, step, strict=True)]
            if not all(0 < squared < math.inf for squared in v):
                return None
            calm_steps_left = calm_steps_left - 1 if calm and _is_small(step, v) else calm_steps
            if not calm_steps_left:
                flows = _flows(grid, loading, v, q)
                return PowerFlow(case, v, *flows, list(q.values()), loading.gross)
    except (ArithmeticError, np.linalg.LinAlgError):
        pass  # a singular Jacobian, or a demand absurdly far past collapse
    return None


def _is_small(step: Sequence[float], v: Sequence[float]) -> bool:
    return all(abs(change) <= POWER_FLOW_STEP * new for change, new in zip(step, v, strict=True))


@np.errstate(over="raise", invalid="raise", divide="raise")
def _regulated_step(
    case: Case, loading: Loading, v: list[float], q: dict[int, float]
) -> tuple[list[float], dict[int, float], bool]:
    """The step, the new reactive powers of the PV buses, and whether the old ones fitted `v`."""
    # One elimination serves all: column 0 changes nothing, and column k draws 1 pu more at one bus.
    trials = dict(zip(q, np.eye(len(q) + 1)[1:], strict=True))
    steps = _newton_step(case.grid, loading, v, q, trials)
    at_pv = np.array([steps[bus] for bus in q])
    error = np.array([v[pv.bus] - (pv.v_set_pu**2) for pv in case.pv_buses]) + at_pv[:, 0]
    old = np.array(list(q.values()))
    new = regulated_q(old, error, at_pv[:, :1] - at_pv[:, 1:], *reachable_q_pu(case))
    if new is None:
        raise ArithmeticError("no reactive powers suit the PV buses")
    step = _newton_step(case.grid, loading, v, q, dict(zip(q, (new - old).tolist(), strict=True)))
    calm = _is_small(at_pv[:, 0].tolist(), [v[bus] for bus in q])
    return step, dict(zip(q, new.tolist(), strict=True)), calm


def _flows(
    grid: Grid, loading: Loading, v: list[float], q: Mapping[int, float]
) -> tuple[list[complex], list[float]]:
    drawn = loading.drawn(v)
    for bus, reactive in q.items():
        drawn[bus] += 1j * reactive
    current_squared = [0.0] * len(v)
    for branch in reversed(grid.branches):
        child = branch.child
        current_squared[child] = abs(drawn[child]) ** 2 / (branch.far_scale * v[child])
        drawn[branch.parent] += drawn[child] + branch.z * current_squared[child]
    return drawn, current_squared


def _newton_step(
    grid: Grid, loading: Loading, v: list[float], q: Mapping[int, float], more_q: Mapping[int, Any]
) -> list[Any]:
    """The change of `v` if buses draw `more_q` besides `q`: numbers, or arrays of trials."""
    drawn, current_squared = _flows(grid, loading, v, q)
    # With its subtree eliminated, bus j has δdrawn = slope[j]·δv + offset[j] ...
    slope, offset = loading.slopes(v), [0j] * len(v)
    for bus, reactive in more_q.items():
        offset[bus] = 1j * reactive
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
