"""Sections II-C and III: assumptions A0 to A4 on an instance, conditions C1 and C2 on demands.

Each check returns what is at fault, in words, or None. A3 covers every user (erratum 5).
"""

from cmath import phase
from math import pi

from opf_reference import tolerances
from opf_reference.arrays import Array
from opf_reference.model import OPF


def a0(opf: OPF) -> str | None:
    """f₀ is non-negative, non-decreasing and convex, and no user is paid to be shed."""
    if min(opf.f0) < 0:
        return "the supply cost has a negative term"
    return next((f"user {k.name} has a negative cost" for k in opf.users if k.f_bar < 0), None)


def a1(opf: OPF) -> str | None:
    """zₑ ≥ 0, in both parts."""
    faulty = (e for e in opf.lines if min(e.z.real, e.z.imag) < 0)
    return next((f"line {e.name} has a negative resistance or reactance" for e in faulty), None)


def a2(opf: OPF) -> str | None:
    """v_min < v₀ < v_max at every node but the root."""
    faulty = (e for e in opf.lines if not e.v_min < opf.v0 < e.v_max)
    return next((f"v₀ is not inside the limits at the end of line {e.name}" for e in faulty), None)


def a3(opf: OPF) -> str | None:
    """Re(zₑ* sₖ) ≥ 0 for every line and every demand."""
    lines = sorted((e for e in opf.lines if e.z), key=lambda e: phase(e.z))
    # Under A1 the flattest and the steepest line speak for all those between them.
    for line in lines if a1(opf) else lines[:1] + lines[-1:]:
        for user in (k for k in opf.users for s in k.corners if _obtuse(line.z, s)):
            return f"user {user.name} is over 90° from the impedance of line {line.name}"
    return None


def a4(opf: OPF) -> str | None:
    """Every user is a consumer, Re(sₖ) ≥ 0, and |∠sₖ − ∠sₖ′| ≤ π/2."""
    for user in (k for k in opf.users for s in k.corners if s.real < 0):
        return f"user {user.name} generates active power"
    angles = sorted((phase(s), user.name) for user in opf.users for s in user.corners if s)
    if angles and angles[-1][0] - angles[0][0] > pi / 2 + tolerances.ANGLE:
        return f"the demands of users {angles[0][1]} and {angles[-1][1]} are over 90° apart"
    return None


def broken_assumptions(opf: OPF) -> dict[str, str]:
    """The faults by the assumption's name; empty if the theorem applies."""
    faults = {"A0": a0(opf), "A1": a1(opf), "A2": a2(opf), "A3": a3(opf), "A4": a4(opf)}
    return {name: fault for name, fault in faults.items() if fault}


def c1(opf: OPF, s: Array) -> str | None:
    """Re(z_hl* Ŝᵢⱼ) ≥ 0 for (h, l) in ℰⱼ, and v̂ ≤ v_max, for the lossless flows Ŝ, v̂."""
    v_hat = opf.v0 - 2 * opf.path @ (opf.per_line.z.conj() * opf.downstream(s)).real
    for line in (e for e, v in zip(opf.lines, v_hat, strict=True) if v > e.v_max):
        return f"the lossless voltage at the end of line {line.name} is over its limit"
    return _flow_against_a_line(opf, s, own_line=False)


def c2(opf: OPF, s: Array) -> str | None:
    """Σ_{k ∈ 𝒩ⱼ} Re(z_hl* sₖ) ≥ 0 for (h, l) in ℰⱼ ∪ {(i, j)}."""
    return _flow_against_a_line(opf, s, own_line=True)


def _flow_against_a_line(opf: OPF, s: Array, *, own_line: bool) -> str | None:
    flow = opf.downstream(s)
    for e, below in zip(*opf.subtree.nonzero(), strict=True):
        if (own_line or e != below) and _obtuse(opf.lines[below].z, flow[e]):
            feeder, line = opf.lines[e].name, opf.lines[below].name
            return f"the demand behind line {feeder} is over 90° from the impedance of line {line}"
    return None


def _obtuse(z: complex, s: complex) -> bool:
    return (z.conjugate() * s).real < -tolerances.ANGLE * abs(z * s)
