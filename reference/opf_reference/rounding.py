"""Section IV-B, steps 3 and 4: the linear program P2[F′, I′], and rounding down.

The bound of 4m fractional components holds at a vertex, so the solver is HiGHS's simplex: an
interior-point method would spread identical users evenly. The sums over 𝒩ⱼ and 𝒫ⱼ are variables
of their own, which keeps the matrix sparse. They are functions of x, so vertices stay vertices.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from opf_reference import tolerances
from opf_reference.model import OPF, Array

ACCURACY = {f"{side}_feasibility_tolerance": tolerances.SOLVER for side in ("primal", "dual")}


class Rounding:
    """P2 over the columns (x, Re Ŝ, Im Ŝ, drop, root), where for each line (i, j)

        Ŝⱼ    = Σ_{k ∈ 𝒩ⱼ ∩ I′} s̄ₖ·xₖ·e^{iφ}
        dropⱼ = Σ_{k ∈ I′} Re(Σ_{(h,l) ∈ 𝒫ₖ ∩ 𝒫ⱼ} z_hl*·s̄ₖ·xₖ) = dropᵢ + Re(zᵢⱼ*·e^{−iφ}·Ŝⱼ)

    and `root`, which the paper has no need of, is the active power of the root's own users.
    """

    def __init__(self, opf: OPF) -> None:
        self.opf, z = opf, opf.line.z * opf.turn
        demand = (opf.attached * opf.user.s_bar).tocsr()
        turned, tree = demand[1:] * opf.turn, opf.children[1:] - sparse.eye_array(opf.m)
        rows = [
            [turned.real, tree, None, None, None],
            [turned.imag, None, tree, None, None],
            [None, sparse.diags_array(z.real), sparse.diags_array(z.imag), tree.T, None],
            [demand[:1].real, None, None, None, -sparse.eye_array(1)],
        ]
        # Each sum is measured by the most that it can be, and so is the row that defines it.
        flow = opf.downstream(opf.size * opf.user.discrete)
        root = opf.attached[:1] @ opf.size
        unit = np.concatenate([flow, flow, opf.path @ (abs(z) * flow), root])
        self.unit = np.where(unit > 0, unit, 1)
        columns = sparse.diags_array(np.concatenate([np.ones(len(opf.users)), self.unit]))
        self.matrix: Any = sparse.diags_array(1 / self.unit) @ sparse.block_array(rows) @ columns

    def p2(self, x: Array, s: Array, relaxed: Array) -> Array | None:
        """x″, an optimal vertex, from x′, s′ and the mask of I′. None if the solver fails."""
        opf, m = self.opf, self.opf.m
        # Every sum is at most what it is in F′. The users outside I′ cancel from both sides.
        top = self._sums(s * relaxed)
        # 0 ≤ drop over all users. Without A3, F′ may break that itself, and then it is the limit.
        low = np.full_like(top, -np.inf)
        low[2 * m : 3 * m] = (top - np.maximum(self._sums(s), 0))[2 * m : 3 * m]
        cost = opf.user.f_bar * relaxed
        answer = linprog(
            np.concatenate([-cost / (cost.max() or 1), np.zeros_like(top)]),
            A_eq=self.matrix,
            b_eq=np.zeros_like(top),
            bounds=np.column_stack([np.append(np.zeros_like(x), low), np.append(relaxed, top)]),
            method="highs-ds",
            options=ACCURACY,
        )
        return np.where(relaxed, answer.x[: len(x)], x) if answer.success else None

    def _sums(self, s: Array) -> Array:
        opf, flow = self.opf, self.opf.downstream(s)
        drop = opf.path @ (opf.line.z.conj() * flow).real
        turned, root = flow * opf.turn, (opf.attached @ s)[:1]
        return np.asarray(np.concatenate([turned.real, turned.imag, drop, root.real]) / self.unit)


def round_down(x: Array, relaxed: Array, allowance: float) -> Array:
    """x̂ = ⌊x″⌋ on I′ and x′ elsewhere, where 1 − `allowance` counts as 1."""
    return np.where(relaxed & (x < 1 - allowance), 0.0, np.where(relaxed, 1.0, x))
