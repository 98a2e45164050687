"""Interval arithmetic for PV buses, whose reactive power a sweep from the leaves cannot narrow.

A branch has w_near = w_far + 2·x·Q + D, where D = 2·r·P + |z|²·ℓ is known to a range. These
equations are linear in Q and the voltages, so they are eliminated along the tree. Where that
stalls, the ranges are split: by whether a bus has yielded, and then by the Q that flows into it.
"""

import math

from opf_verify.case.model import Case
from opf_verify.powerflow.interval_flows import Box, Flows, Sweep, voltage_within
from opf_verify.powerflow.intervals import ExcludedError, Range
from opf_verify.tolerances.power_flow import EXCLUSION_PADDING, EXCLUSION_PIVOT


def first_box(sweep: Sweep, v: list[Range]) -> Box:
    """The widest ranges that the limits and the set-points allow."""
    case, v = sweep.case, list(v)
    pv_q, whole = {}, sum(sweep.scales[root] for root in case.grid.roots)
    for pv in case.pv_buses:
        limits = Range(pv.q_min_mvar / case.base_mva, pv.q_max_mvar / case.base_mva)
        pv_q[pv.bus] = limits if pv.yields_at_q_limit else sweep.widened(limits, whole)
        if not pv.yields_at_q_limit:
            v[pv.bus] = v[pv.bus].within(_set_point(pv.v_set_pu))
    inflow_q = {}
    for branch in case.grid.branches:
        # Ohm's law: |z|·|I| is at most the sum of the voltages at its ends.
        near = math.sqrt(branch.near_scale * v[branch.parent].high)
        far = math.sqrt(branch.far_scale * v[branch.child].high)
        most = far * (near + far) / abs(branch.z) if branch.z else math.inf
        inflow_q[branch.child] = Range(-most, most)
    held = frozenset(pv.bus for pv in case.pv_buses if not pv.yields_at_q_limit)
    return Box(v, pv_q, inflow_q, held)


def _set_point(v_pu: float) -> Range:
    return Range(v_pu**2, v_pu**2).padded(EXCLUSION_PADDING)


def eliminated(case: Case, box: Box, flows: Flows) -> Box:
    """`box` narrowed by the linear equations of all branches together."""
    v, held = list(box.v), set(box.held)
    # With its subtree eliminated, the Q into bus j lies in slope[j]·v[j] + rest[j].
    slope, rest = [0.0] * len(v), [own.imag.padded(EXCLUSION_PADDING) for own in flows.own]
    # From the parent's voltage, it and v[j] each lie in a number times v[parent] plus a range.
    q_rule: dict[int, tuple[float, Range]] = {}
    v_rule: dict[int, tuple[float, Range]] = {}
    for branch in reversed(case.grid.branches):
        i, j, x = branch.parent, branch.child, branch.z.imag
        near, far, ell = branch.near_scale, branch.far_scale, flows.current_squared[j]
        drop = flows.received[j].real.times(2 * branch.z.real).plus(ell.times(abs(branch.z) ** 2))
        pivot, beyond = far + 2 * x * slope[j], v[j].times(far).plus(drop)
        if j in held and x:
            q_rule[j] = near / (2 * x), beyond.times(-1 / (2 * x))
        elif j in held or abs(pivot) < EXCLUSION_PIVOT * far:
            q_rule[j] = 0.0, flows.received[j].imag.padded(EXCLUSION_PADDING)
            if not x:  # with no reactance, holding this bus holds its parent
                v[i] = voltage_within(v[i], beyond.times(1 / near))
                held.add(i)
        else:
            v_rule[j] = near / pivot, drop.plus(rest[j].times(2 * x)).times(-1 / pivot)
            offset = drop.times(-slope[j] / pivot).plus(rest[j].times(far / pivot))
            q_rule[j] = slope[j] * near / pivot, offset
        slope[i] += q_rule[j][0]
        rest[i] = rest[i].plus(q_rule[j][1]).plus(ell.times(x))
    inflow_q = {}
    for branch in case.grid.branches:
        above, j = v[branch.parent].padded(EXCLUSION_PADDING), branch.child
        inflow_q[j] = box.inflow_q[j].within(above.times(q_rule[j][0]).plus(q_rule[j][1]))
        if j in v_rule:
            v[j] = voltage_within(v[j], above.times(v_rule[j][0]).plus(v_rule[j][1]))
    return box._replace(v=v, inflow_q=inflow_q)


def split(case: Case, box: Box) -> list[Box]:
    """Smaller boxes that hold every solution in `box`."""
    for pv in case.pv_buses:
        if pv.bus not in box.held and box.pv_q[pv.bus].width > 0:
            return _by_yielding(box, pv.bus, _set_point(pv.v_set_pu))
    # Behind no impedance Q moves no voltage, so the first branch above it is the one to split.
    weights, carries = {}, set(box.pv_q)
    for branch in reversed(case.grid.branches):
        if branch.child in carries and branch.z:
            weights[branch.child] = abs(branch.z) * box.inflow_q[branch.child].width
        elif branch.child in carries:
            carries.add(branch.parent)
    bus = max(weights, key=weights.__getitem__)
    low, high = box.inflow_q[bus]
    halves = Range(low, (low + high) / 2), Range((low + high) / 2, high)
    return [box._replace(inflow_q={**box.inflow_q, bus: half}) for half in halves]


def _by_yielding(box: Box, bus: int, set_point: Range) -> list[Box]:
    low, high = box.pv_q[bus]
    states = [(set_point, Range(low, high), box.held | {bus})]
    if low > -math.inf:
        states.append((Range(0.0, set_point.high), Range(low, low), box.held))
    if high < math.inf:
        states.append((Range(set_point.low, math.inf), Range(high, high), box.held))
    boxes = []
    for voltage, reactive, held in states:
        v = list(box.v)
        try:
            v[bus] = v[bus].within(voltage)
        except ExcludedError:
            continue
        boxes.append(Box(v, {**box.pv_q, bus: reactive}, box.inflow_q, held))
    return boxes
