"""Section III, the exactness theorem: from a point of cOPF to a true AC solution.

The paper leaves the construction to a supplement. For fixed demands, S and v are affine in ℓ.
Let T(ℓ) = |S(ℓ)|²/vᵢ(ℓ). Under A1 and C2, T is monotone, and a point of cOPF has T(ℓ″) ≤ ℓ″. So
the sweep ℓ ← T(ℓ) climbs from 0 to a fixed point under ℓ″, with lower flows, higher voltages
and no higher cost. That point does not depend on ℓ″, so it is also the optimum of P3.
"""

import numpy as np

from opf_reference import tolerances
from opf_reference.model import OPF, Array, Point


def recover(opf: OPF, point: Point) -> Point | None:
    """F′ from F″: the same demands, with ℓ = |S|²/v."""
    return power_flow(opf, point.x, point.s)


def power_flow(opf: OPF, x: Array, s: Array) -> Point | None:
    """The least fixed point of T for demands s, or None past voltage collapse. Ignores limits."""
    z, at_node = opf.line.z * opf.turn, opf.attached @ s * opf.turn
    ell = np.zeros(opf.m)
    for step in range(tolerances.STEPS):
        flow = opf.subtree @ (at_node[1:] + z * ell)
        v = opf.v0 + opf.path @ (abs(z) ** 2 * ell - 2 * (z.conj() * flow).real)
        if not v.min() > 0:
            return None
        swept = abs(flow) ** 2 / opf.sending(v)
        if np.all(abs(swept - ell) <= tolerances.FIXED_POINT * swept):
            return Point(-opf.supply(s, flow), s, x, flow, v, ell)
        if step < tolerances.SWEEPS:
            ell = swept
        else:  # Near collapse the sweep crawls.
            ell = ell + np.linalg.solve(np.eye(opf.m) - jacobian(opf, flow, v), swept - ell)
    return None


def jacobian(opf: OPF, flow: Array, v: Array) -> Array:
    """∂T/∂ℓ where the flows are S = `flow` and the voltages v."""
    z, v_i = opf.line.z * opf.turn, opf.sending(v)[:, None]
    d_flow = opf.subtree.toarray() * z
    d_v = opf.path @ (np.diag(abs(z) ** 2) - 2 * (z.conj()[:, None] * d_flow).real)
    d_v_i = opf.children[1:].T @ d_v
    d_square = 2 * (flow.conj()[:, None] * d_flow).real
    return np.asarray(d_square / v_i - abs(flow[:, None]) ** 2 * d_v_i / v_i**2)


def phase_angles(opf: OPF, point: Point) -> Array:
    """∠Vⱼ in radians from the root's, by Vⱼ·Vᵢ* = vᵢ − zᵢⱼ·Sᵢⱼ*."""
    across = opf.sending(point.v) - opf.line.z * opf.turn * point.S.conj()
    return np.asarray(opf.path @ np.angle(across))
