"""Section IV-B, step 3: the linear program P2[F′, I′]. The simplex method ends at a vertex."""

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, diags_array, eye_array

from opf_reference.arrays import Array
from opf_reference.model import OPF
from opf_reference.scaling import scaled_sums
from opf_reference.tolerances import HIGHS


class Rounding:
    """P2 over x and the sums that it limits, which are columns so that the matrix stays sparse."""

    def __init__(self, opf: OPF) -> None:
        self.opf, z = opf, opf.per_line.z * opf.turn
        demand = (opf.attached * opf.per_user.s_bar).tocsr()
        rotated, tree = demand[1:] * opf.turn, opf.children[1:] - eye_array(opf.m)
        # Σ_{k ∈ 𝒩ⱼ} Re(sₖ·e^{iφ}) and Σ_{k ∈ 𝒩ⱼ} Im(sₖ·e^{iφ}), from those of j's children.
        active_power = [rotated.real, tree, None, None, None]
        reactive_power = [rotated.imag, None, tree, None, None]
        # Σₖ Re(Σ_{(h,l) ∈ 𝒫ₖ ∩ 𝒫ⱼ} z_hl*·sₖ), from that of j's parent.
        voltage_drop = [None, diags_array(z.real), diags_array(z.imag), tree.T, None]
        # Σ Re(sₖ) over the root's own users, which the paper does not have.
        root_power = [demand[:1].real, None, None, None, -eye_array(1)]
        rows = block_array([active_power, reactive_power, voltage_drop, root_power])
        self.unit, self.matrix = scaled_sums(opf, rows)

    def p2(self, x: Array, s: Array, relaxed: Array) -> Array | None:
        """x″, an optimal vertex, from x′, s′ and the mask of I′. None if the solver fails."""
        # Every sum is at most what it is in F′. The users outside I′ cancel from both sides.
        top, drops = self._sums(s * relaxed), slice(2 * self.opf.m, 3 * self.opf.m)
        # 0 ≤ drop over all users. Without A3, F′ may break that itself, and then it is the limit.
        low = np.full_like(top, -np.inf)
        low[drops] = (top - np.maximum(self._sums(s), 0))[drops]
        bounds = np.column_stack([np.append(0 * x, low), np.append(relaxed, top)])
        saved = self.opf.per_user.f_bar * relaxed
        cost, equal = np.append(-saved / (saved.max() or 1), 0 * top), (self.matrix, 0 * top)
        answer = linprog(cost, None, None, *equal, bounds, method="highs-ds", options=HIGHS)
        return np.where(relaxed, answer.x[: len(x)].clip(0, 1), x) if answer.success else None

    def _sums(self, s: Array) -> Array:
        opf, flow = self.opf, self.opf.downstream(s)
        drop = opf.path @ (opf.per_line.z.conj() * flow).real
        rotated, root = flow * opf.turn, (opf.attached @ s)[:1].real
        return np.asarray(np.concatenate([rotated.real, rotated.imag, drop, root]) / self.unit)
