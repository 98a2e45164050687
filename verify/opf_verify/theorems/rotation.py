"""The rotation theorem: OPF and OPF^φ, and cOPF and cOPF^φ, are the same problem."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from opf_verify.case import Case
from opf_verify.errors import InputError
from opf_verify.theorems.assumptions import rotation_angle
from opf_verify.theorems.point import (
    FlowPoint,
    check_point,
    flow_scales,
    malformed,
    objective,
    violations,
    worst,
)
from opf_verify.tolerances.theorems import RELAXED_POINT_VIOLATION, ROTATION_ROUNDING
from opf_verify.verdict import Finding, Verdict

Rotation = Callable[[FlowPoint, float], FlowPoint]

# Most feeders have φ = 0, where any map passes, so this angle is tried as well.
_PROBE_ANGLE = math.radians(30)


def _paper_map(point: FlowPoint, phi: float) -> FlowPoint:
    turn = cmath.exp(1j * phi)
    power = {bus: flow * turn for bus, flow in point.power.items()}
    return replace(point, supply=point.supply * turn, power=power)


def verify_rotation(
    case: Case,
    point: FlowPoint,
    *,
    rotate: Rotation = _paper_map,
    unrotate: Rotation | None = None,
    angles: Sequence[float] | None = None,
) -> Finding:
    """Check a map to OPF^φ and back, at `point` and at slack and infeasible points near it.

    Each constraint must be met or missed by the same amount on both sides, so feasible points map
    to feasible ones and infeasible to infeasible. `rotate` defaults to the paper's map, `unrotate`
    to `rotate` by −φ, and `angles` (radians) to the case's φ and 30°.
    """
    check_point(case, point)
    angles = list(dict.fromkeys((rotation_angle(case), _PROBE_ANGLE) if angles is None else angles))
    if not angles or not all(map(math.isfinite, angles)):
        raise InputError(f"is {angles}; give at least one angle, and finite ones", field="angles")
    back = unrotate or (lambda image, phi: rotate(image, -phi))
    probes = list(_probes(case, point))
    largest, what, at = max(
        (change, what, phi)
        for phi in angles
        for probe in probes
        for change, what in _changes(case, probe, phi, rotate, back)
    )
    infeasible = sum(
        worst(violations(case, probe), but=("slack",)).value > RELAXED_POINT_VIOLATION
        for probe in probes
    )
    evidence = {
        "angles_deg": [math.degrees(phi) for phi in angles],
        "points": len(probes),
        "infeasible_points": infeasible,
        "largest_change": largest if math.isfinite(largest) else None,
    }
    if largest > ROTATION_ROUNDING:
        summary = f"at φ = {math.degrees(at):.4g}°, {what} changes by {largest:.2g}"
        return Finding("rotation", Verdict.REFUTED, summary, evidence)
    turns = " and ".join(f"{math.degrees(phi):.4g}°" for phi in angles)
    summary = (
        f"at φ = {turns}, no constraint, objective or round trip changes by over {largest:.1e} "
        f"({len(probes)} points, {infeasible} of them infeasible)"
    )
    return Finding("rotation", Verdict.HOLDS, summary, evidence)


def _probes(case: Case, point: FlowPoint) -> Iterator[FlowPoint]:
    """The point, one with too much current, and three that each break another equation."""
    yield point
    for factor in (1.01, 0.5):
        ell = {bus: factor * value for bus, value in point.ell.items()}
        yield FlowPoint.of(case, point.plan(case), ell) or point
    yield replace(point, v={bus: 0.5 * value for bus, value in point.v.items()})
    size = flow_scales(case)[case.grid.roots[0]]
    yield replace(
        point, power={bus: flow + (0.1 + 0.2j) * size for bus, flow in point.power.items()}
    )


def _changes(
    case: Case, point: FlowPoint, phi: float, rotate: Rotation, back: Rotation
) -> Iterator[tuple[float, str]]:
    image = rotate(point, phi)
    # The way back starts from the verifier's own point of OPF^φ, so two errors cannot cancel.
    source = _paper_map(point, phi)
    returned, round_trip = back(source, phi), back(image, phi)
    if any(malformed(case, each) for each in (image, returned, round_trip)):
        yield math.inf, "the set of finite values"
        return
    cost = case.sources[0].cost
    rounding = cost.of(abs(point.supply) * case.base_mva) + abs(objective(case, point)) or 1.0
    for plain, turned in ((point, image), (returned, source)):
        before, after = violations(case, plain), violations(case, turned, phi)
        for (name, place), value in before.items():
            yield abs(after[name, place] - value) / max(1, abs(value)), f"{name} at {place!r}"
        yield abs(objective(case, turned, phi) - objective(case, plain)) / rounding, "the objective"
    yield _distance(case, point, round_trip), "the round trip"


def _distance(case: Case, one: FlowPoint, other: FlowPoint) -> float:
    pairs = [(one.supply, other.supply)]
    pairs += zip(one.plan(case).served.tolist(), other.plan(case).served.tolist(), strict=True)
    for name in ("power", "v", "ell"):
        pairs += [(value, getattr(other, name)[key]) for key, value in getattr(one, name).items()]
    pairs += [(q, other.served_q_mvar.get(key, 0)) for key, q in one.served_q_mvar.items()]
    return max((abs(a - b) / max(abs(a), abs(b)) for a, b in pairs if a != b), default=0.0)
