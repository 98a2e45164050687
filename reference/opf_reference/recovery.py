"""Section III, the exactness theorem: from a point of cOPF to a true AC solution.

For fixed demands, the sweep ℓ ← T(ℓ) = |S(ℓ)|²/vᵢ(ℓ) climbs from 0 to a fixed point that lies under
every point of cOPF (proofs_notes/exactness.md). So it also finds the optimum of P3.
"""

import numpy as np

from opf_reference import tolerances
from opf_reference.arrays import Array, jacobian
from opf_reference.model import OPF, Point


def recover(opf: OPF, point: Point) -> Point | None:
    """F′ from F″: the same demands, with ℓ = |S|²/v."""
    return power_flow(opf, point.x, point.s)


def power_flow(opf: OPF, x: Array, s: Array) -> Point | None:
    """The least fixed point of T for demands s, or None past voltage collapse. Ignores limits."""
    z, at_node = opf.per_line.z * opf.turn, opf.attached @ s * opf.turn
    ell = np.zeros(opf.m)
    for step in range(tolerances.STEPS):
        flow = opf.subtree @ (at_node[1:] + z * ell)
        v = opf.v0 + opf.path @ (abs(z) ** 2 * ell - 2 * (z.conj() * flow).real)
        if not v.min() > 0:
            return None
        swept = abs(flow) ** 2 / opf.sending(v)
        if np.all(abs(swept - ell) <= tolerances.FIXED_POINT * swept):
            return Point(-opf.supply(s, flow), s, x, flow, v, ell)
        if step >= tolerances.SWEEPS:  # Near collapse the sweep crawls, so take Newton steps.
            swept = ell + np.linalg.solve(np.eye(opf.m) - jacobian(opf, z, flow, v), swept - ell)
        ell = swept
    return None


def phase_angles(opf: OPF, point: Point) -> Array:
    """∠Vⱼ in radians from the root's, by Vⱼ·Vᵢ* = vᵢ − zᵢⱼ·Sᵢⱼ*."""
    across = opf.sending(point.v) - opf.per_line.z * opf.turn * point.S.conj()
    return np.asarray(opf.path @ np.angle(across))
