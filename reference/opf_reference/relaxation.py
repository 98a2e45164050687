"""Section IV-B, steps 2 and 5: the cone programs P1[I₀, I₁] and P3[x̂, s′]."""

from collections.abc import Sequence

import numpy as np
from cvxpy import SOC, Minimize, Problem, multiply, vstack

from opf_reference.arrays import Array
from opf_reference.model import OPF
from opf_reference.scaling import Relaxed, Scaled


class Relaxation:
    """cOPF^φ with each user held to a range. The paper's rows C2 are left out: A3 implies them."""

    def __init__(self, opf: OPF) -> None:
        self.opf, self.data = opf, (data := Scaled(opf))
        line, user, turn, z = opf.per_line, opf.per_user, opf.turn, data.z
        x, q, P, Q, ell, v = data.variables
        v_i = opf.children[1:].T @ v + opf.v0 * (line.parent == 0)
        # The parts of sₖ·e^{iφ}, and of the flows Sᵢⱼ and Sᵢⱼ − zᵢⱼ·ℓᵢⱼ at the two ends of a line.
        s_re = multiply((user.s_bar * turn).real, x) - turn.imag * q
        s_im = multiply((user.s_bar * turn).imag, x) + turn.real * q
        ends = [P, Q], [P - multiply(z.real, ell), Q - multiply(z.imag, ell)]
        constraints = [
            # Relaxed current: ℓᵢⱼ ≥ |Sᵢⱼ|²/vᵢ, as ‖(2Sᴿ, 2Sᴵ, ℓ − vᵢ)‖ ≤ ℓ + vᵢ.
            SOC(ell + v_i, vstack([2 * P, 2 * Q, ell - v_i])),
            # Power balance: Σ_{k ∈ 𝒰ⱼ} sₖ + Σₗ Sⱼₗ + zᵢⱼ·ℓᵢⱼ = Sᵢⱼ.
            data.attached @ s_re + data.children @ P + multiply(z.real, ell) == P,
            data.attached @ s_im + data.children @ Q + multiply(z.imag, ell) == Q,
            # Voltage drop: vⱼ = vᵢ + |zᵢⱼ|²·ℓᵢⱼ − 2·Re(zᵢⱼ*·Sᵢⱼ).
            v == v_i + multiply(abs(z) ** 2, ell) - 2 * (multiply(z.real, P) + multiply(z.imag, Q)),
            # Voltage limits, current thermal limit, and power capacity |S| ≤ S̄ at both ends.
            *(v >= line.v_min, v <= line.v_max, ell <= data.l_max),
            *(SOC(data.s_max, vstack(S)[:, data.rated]) for S in ends if data.rated.any()),
        ]
        # The objective: f₀(−Re(s₀·e^{−iφ})) + Σ fₖ, where −s₀ sums over the root's lines and users.
        leaving, own = data.base * (line.parent == 0), user.s_bar.real * (user.node == 0)
        supply = (leaving @ (turn.real * P + turn.imag * Q) + own @ x) / data.total
        squared = opf.exponents == 2
        f = data.f0[0] + data.f0[1] * supply + (data.f_bar * ~squared) @ (1 - x)
        f += data.f0[2] * supply**2 if data.f0[2] else 0
        f += data.f_bar[squared] @ (1 - x[squared]) ** 2 if squared.any() else 0
        self.problem = Problem(Minimize(f), constraints)
        data.compile(self.problem)

    def p1(self, i0: Sequence[int] = (), i1: Sequence[int] = ()) -> Relaxed:
        """P1[I₀, I₁]: x = 0 on I₀, x = 1 on I₁, and every other user anywhere in its range."""
        low, top = self.opf.per_user.x_min.copy(), np.ones(len(self.opf.users))
        top[list(i0)], low[list(i1)] = 0, 1
        return self.data.solve(low, top, self.opf.per_user.q_min, self.opf.per_user.q_max)

    def p3(self, x: Array, s: Array) -> Relaxed:
        """P3[x̂, s′]: every demand fixed."""
        q = (s - self.opf.per_user.s_bar * x).imag
        return self.data.solve(x, x, q, q)
