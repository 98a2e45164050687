"""The reactive power of PV buses, and how the units of one bus divide it."""

import math
from collections.abc import Sequence

import numpy as np

from opf_verify.case.arrays import Floats
from opf_verify.case.model import Case
from opf_verify.tolerances.power_flow import PV_LEAST_SENSITIVITY, PV_VOLTAGE_NOISE


def reachable_q_pu(case: Case) -> tuple[Floats, Floats]:
    """The least and the most that each PV bus draws. One that never yields has no such end."""
    ranges = [
        (pv.q_min_mvar, pv.q_max_mvar) if pv.yields_at_q_limit else (-math.inf, math.inf)
        for pv in case.pv_buses
    ]
    low, high = np.array(ranges, dtype=float).T / case.base_mva
    return low, high


def regulated_q(q: Floats, error: Floats, fall: Floats, low: Floats, high: Floats) -> Floats | None:
    """The reactive powers at which each PV bus is at its set-point, or has yielded at a limit.

    At `q` the squared voltages are above their set-points by `error`, and they drop by
    `fall` @ (the change of q). This linear complementarity problem is solved by principal pivoting.
    """
    count = len(q)
    fall = fall + PV_LEAST_SENSITIVITY * np.eye(count)
    # Behind a resistance, Q can move a voltage the wrong way. Such a bus runs from limit to limit.
    backwards = (fall.diagonal() < 0) & np.isfinite(high - low)
    # -1 at the lower limit, 1 at the upper one, 0 holding the voltage.
    side = 1.0 * ((q >= high) & (error > 0)) - ((q <= low) & (error < 0))
    tried: set[bytes] = set()
    one_at_a_time = False
    for _ in range(100 + 10 * count):
        free = side == 0
        new = np.where(free, q, np.where(side < 0, low, high))
        new[free] += np.linalg.solve(fall[free][:, free], (error - fall @ (new - q))[free])
        left = error - fall @ (new - q)
        wanted = np.where(free, 1.0 * (new > high) - (new < low), side)
        wrong_side = side * left < -PV_VOLTAGE_NOISE
        wanted[wrong_side] = np.where(backwards, -side, 0)[wrong_side]
        wrong = np.flatnonzero(wanted != side)
        if not wrong.size:
            return new
        # Changing all at once is quick and may cycle. Changing only the first (Murty) does not.
        one_at_a_time |= side.tobytes() in tried
        tried.add(side.tobytes())
        changed = wrong[:1] if one_at_a_time else wrong
        side[changed] = wanted[changed]
    return None


def divided(total: float, ranges: Sequence[tuple[float, float]]) -> list[float]:
    """The part of `total` that each unit takes, within its range wherever the total allows that.

    With finite ranges, all stand at the same fraction of their range. Otherwise the units with no
    limit on the side that is needed share what the others leave.
    """
    widths = [high - low for low, high in ranges]
    if all(map(math.isfinite, widths)):
        start = [low for low, _ in ranges]
        weights = widths
    else:
        start = [min(max(0.0, low), high) for low, high in ranges]
        side = int(total > sum(start))
        weights = [abs(ends[side] - at) for ends, at in zip(ranges, start, strict=True)]
        if math.inf in weights:
            weights = [float(weight == math.inf) for weight in weights]
    weights = weights if any(weights) else [1.0] * len(ranges)
    rest = (total - sum(start)) / sum(weights)
    parts = [at + rest * weight for at, weight in zip(start, weights, strict=True)]
    parts[-1] = total - sum(parts[:-1])  # a range of ±10⁹ must not cost the total its digits
    return parts
