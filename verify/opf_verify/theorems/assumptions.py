"""Which of the paper's assumptions a case meets. Linear time, for any case."""

import cmath
import math
from collections.abc import Iterable

import numpy as np

from opf_verify.case import Case, Cost, Plan
from opf_verify.case.arrays import Complexes, Indices
from opf_verify.case.features import extended_features
from opf_verify.case.grid import Branch
from opf_verify.case.plan import bus_demand_pu, source_voltages_pu
from opf_verify.errors import listed, shown
from opf_verify.solvers.paper_model import beyond_paper
from opf_verify.tolerances.theorems import RIGHT_ANGLE_EXCESS
from opf_verify.verdict import Finding, Verdict

# The least and the greatest impedance angle in each quadrant, each with the index of its branch.
# A demand within 90° of these is within 90° of every impedance between them.
_Extremes = dict[int, tuple[tuple[float, int], tuple[float, int]]]

_MOST_IDS_KEPT = 20
# Stands in for a limit that is absent. Only the direction of a demand matters here.
_UNLIMITED = 1e100


def assumption_findings(case: Case, plan: Plan | None = None) -> list[Finding]:
    """Findings named A0 to A4, C1, C2 and `model`, each naming what is at fault.

    C1 and C2 are conditions on a solution: they are judged at `plan`, or else at full load.
    `refuted` here says that a premise is not met, not that any claim is false.
    """
    corners, owners = demand_corners(case)
    c1, c2 = _conditions(case, plan)
    a3, a4 = _a3(case, corners, owners), _a4(case, corners, owners)
    features = extended_features(case)
    if "zip_load" in features:  # their angles were taken at 1 pu
        a3, a4 = (_unknown(each, "voltage-dependent loads") if each else each for each in (a3, a4))
    if {"zip_load", "pv_bus"} & features.keys():
        c1, c2 = (_unknown(each, "voltage-dependent loads or PV buses") for each in (c1, c2))
    return [_a0(case), _a1(case), _a2(case), a3, a4, c1, c2, _model(case)]


def unmet(findings: Iterable[Finding], *names: str) -> list[str]:
    """Those of `names` that do not hold."""
    return [each.name for each in findings if each.name in names and not each.holds]


def demand_corners(case: Case) -> tuple[Complexes, Indices]:
    """The non-zero extreme demands, in MVA, that users may take, and the user of each."""
    arrays, extra = case.user_arrays, []
    for k in arrays.of_kind["box"].tolist():
        user = case.users[k]
        ranges = (user.p_min_mw, user.p_mw), (user.lowest_q_mvar, user.q_mvar)
        extra += [(complex(p, q), k) for p in ranges[0] for q in ranges[1]]
    for k in arrays.of_kind["levels"].tolist():
        extra += [(complex(level.p_mw, level.q_mvar), k) for level in case.users[k].levels]
    stated = arrays.demand_mva.copy()
    for k in arrays.of_kind["dispatchable"].tolist():
        user, stated[k] = case.users[k], 0
        for p in np.clip(user.p_range_mw, -_UNLIMITED, _UNLIMITED):
            tied = None if user.q_per_p is None else [user.q_per_p * p]
            extra += [
                (complex(p, q), k)
                for q in tied or np.clip(user.q_range_mvar, -_UNLIMITED, _UNLIMITED)
            ]
    corners = np.append(stated, [demand for demand, _ in extra])
    owners = np.append(np.arange(len(case.users)), [k for _, k in extra]).astype(np.intp)
    return corners[corners != 0], owners[corners != 0]


def rotation_angle(case: Case) -> float:
    """The paper's φ, in radians, over every demand that any user may take."""
    return max(0.0, -float(np.angle(demand_corners(case)[0]).min(initial=0.0)))


def _holds(name: str, summary: str) -> Finding:
    return Finding(name, Verdict.HOLDS, summary)


def _fails(name: str, summary: str, **at_fault: list[str]) -> Finding:
    evidence = {kind: ids[:_MOST_IDS_KEPT] for kind, ids in at_fault.items()}
    return Finding(name, Verdict.REFUTED, summary, evidence)


def _label(case: Case, branch: Branch) -> str:
    return case.lines[branch.circuits[0].line].label


def _unknown(finding: Finding, cause: str) -> Finding:
    return Finding(finding.name, Verdict.UNDECIDED, f"with {cause}, this depends on the voltages")


def _a0(case: Case) -> Finding:
    if buses := [each.bus for each in case.sources if not _starts_upward(each.cost)]:
        summary = f"source {listed(buses)}: the cost is negative, or falls as more is supplied"
        return _fails("A0", summary, buses=buses)
    return _holds("A0", "the cost of supply never falls as more is supplied")


def _starts_upward(cost: Cost) -> bool:
    """A convex cost that is non-negative and not falling at 0 stays so."""
    _, slope = max(((start, slope) for slope, start in cost.segments), default=(0.0, 0.0))
    return cost.of(0) >= 0 and cost.linear + slope >= 0


def _a1(case: Case) -> Finding:
    lines = [_label(case, b) for b in case.grid.branches if min(b.z.real, b.z.imag) < 0]
    if lines:
        return _fails("A1", f"line {listed(lines)}: negative resistance or reactance", lines=lines)
    return _holds("A1", "no line has a negative resistance or reactance")


def _a2(case: Case) -> Finding:
    v_source = dict(zip(case.grid.roots, (each.v_range_pu for each in case.sources), strict=True))
    buses = []
    for branch in case.grid.branches:
        v_source[branch.child], bus = v_source[branch.parent], case.buses[branch.child]
        if not all(bus.v_min_pu < v_pu < bus.v_max_pu for v_pu in v_source[branch.child]):
            buses.append(bus.id)
    if buses:
        summary = f"bus {listed(buses)}: the source voltage is not strictly inside the limits"
        return _fails("A2", summary, buses=buses)
    return _holds("A2", "the source voltage is strictly inside every bus's limits")


def _a3(case: Case, corners: Complexes, owners: Indices) -> Finding:
    branches = case.grid.branches
    extremes: _Extremes = {}
    for index, branch in enumerate(branches):
        _merge(extremes, _own_extremes(branch, index))
    widest, line, user = 0.0, "", ""
    for _, index in (end for ends in extremes.values() for end in ends if corners.size):
        apart = abs(np.angle(corners * branches[index].z.conjugate()))
        if apart.max() > widest:
            widest, line = float(apart.max()), _label(case, branches[index])
            user = case.users[owners[apart.argmax()]].id
    if widest > math.pi / 2 + RIGHT_ANGLE_EXCESS:
        summary = f"user {shown(user)} is {_degrees(widest)} from the impedance of line"
        return _fails("A3", f"{summary} {shown(line)}", users=[user], lines=[line])
    return _holds("A3", f"demands and impedances are at most {_degrees(widest)} apart")


def _a4(case: Case, corners: Complexes, owners: Indices) -> Finding:
    generating = [case.users[k].id for k in np.unique(owners[corners.real < 0])]
    if generating:
        summary = f"user {listed(generating)}: generates, and the paper allows consumers only"
        return _fails("A4", summary, users=generating)
    angles = np.angle(corners)
    spread = float(np.ptp(angles)) if angles.size else 0.0
    if spread > math.pi / 2 + RIGHT_ANGLE_EXCESS:
        ends = owners[[angles.argmin(), angles.argmax()]]
        users = list(dict.fromkeys(case.users[k].id for k in ends))
        return _fails("A4", f"user {listed(users)}: demands {_degrees(spread)} apart", users=users)
    return _holds("A4", f"all users consume, with demands at most {_degrees(spread)} apart")


def _conditions(case: Case, plan: Plan | None) -> tuple[Finding, Finding]:
    """C1 and C2, on the lossless flows Ŝ and voltages v̂."""
    branches, when = case.grid.branches, "at full load" if plan is None else "in this plan"
    plan = plan or Plan.full(case)
    flow = bus_demand_pu(case, plan).tolist()
    below: list[_Extremes] = [{} for _ in case.buses]
    faults: dict[str, Finding] = {}
    for index in reversed(range(len(branches))):
        branch = branches[index]
        for name, own in (("C1", {}), ("C2", _own_extremes(branch, index))):
            _merge(below[branch.child], own)
            against = _opposed(flow[branch.child], below[branch.child])
            if against is not None and name not in faults:
                lines = [_label(case, branch), _label(case, branches[against])]
                summary = (
                    f"{when}, the demand behind line {shown(lines[0])} is over 90° from the "
                    f"impedance of line {shown(lines[1])}"
                )
                faults[name] = _fails(name, summary, lines=list(dict.fromkeys(lines)))
        flow[branch.parent] += flow[branch.child]
        _merge(below[branch.parent], below[branch.child])
    if buses := _lossless_overvoltage(case, plan, flow):
        summary = f"{when}, the lossless voltage is over the limit at bus {listed(buses)}"
        faults.setdefault("C1", _fails("C1", summary, buses=buses))
    met = {
        "C1": f"{when}, no flow opposes a line below it, and no lossless voltage is too high",
        "C2": f"{when}, no flow opposes its own line or one below it",
    }
    c1, c2 = (faults.get(name, _holds(name, summary)) for name, summary in met.items())
    return c1, c2


def _lossless_overvoltage(case: Case, plan: Plan, flow: list[complex]) -> list[str]:
    v = dict(zip(case.grid.roots, np.square(source_voltages_pu(case, plan)), strict=True))
    buses = []
    for branch in case.grid.branches:
        drop = 2 * (branch.z.conjugate() * flow[branch.child]).real
        v[branch.child] = (v[branch.parent] * branch.near_scale - drop) / branch.far_scale
        if v[branch.child] > case.buses[branch.child].v_max_pu ** 2:
            buses.append(case.buses[branch.child].id)
    return buses


def _model(case: Case) -> Finding:
    beyond = [str(error) for error in beyond_paper(case)]
    if beyond:
        return Finding("model", Verdict.REFUTED, "; ".join(beyond))
    return _holds("model", "the case has one source, plain lines and the paper's kinds of user")


def _own_extremes(branch: Branch, index: int) -> _Extremes:
    angle = cmath.phase(branch.z)
    return {math.floor(angle / (math.pi / 2)): ((angle, index),) * 2} if branch.z else {}


def _merge(into: _Extremes, other: _Extremes) -> None:
    for quadrant, (low, high) in other.items():
        known = into.get(quadrant, (low, high))
        into[quadrant] = min(known[0], low), max(known[1], high)


def _opposed(flow: complex, extremes: _Extremes) -> int | None:
    """A branch whose impedance is over 90° from `flow`."""
    direction = cmath.phase(flow)
    for ends in extremes.values() if flow else ():
        for angle, index in ends:
            if math.cos(angle - direction) < -RIGHT_ANGLE_EXCESS:
                return index
    return None


def _degrees(radians: float) -> str:
    return f"{math.degrees(radians):.4g}°"
