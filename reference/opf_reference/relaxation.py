"""Section IV-B, steps 2 and 5: the cone programs P1[I₀, I₁] and P3[x̂, s′].

Both are cOPF^φ with each user held to a range, so one cvxpy problem with parameters serves all.
A relaxed discrete user costs f̄(1 − x). The paper's rows C2 are left out: A3 implies them, and
without A3 they would cut off true solutions, so that P1 would bound nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from opf_reference import tolerances
from opf_reference.conic import Status, minimise
from opf_reference.model import OPF, Array, Point


@dataclass(frozen=True)
class Relaxed:
    """One solve. No AC solution within its ranges costs under `bound`, whatever the status."""

    status: Status
    bound: float
    point: Point | None = None


class Relaxation:
    """cOPF^φ with x relaxed to a range. Not to be shared between threads."""

    def __init__(self, opf: OPF) -> None:
        self.opf, line, user = opf, opf.line, opf.user
        self._choose_units()
        # Variables are of order 1. A user sits t·room below its top, so a fixed x is exact.
        self.x_top, self.x_room, self.q_top = (cp.Parameter(len(opf.users)) for _ in range(3))
        self.q_is_free = cp.Parameter()
        boxes = sparse.diags_array(user.q_max - user.q_min).tocsc()[:, user.q_max > user.q_min]
        t, t_q = cp.Variable(len(opf.users)), cp.Variable(boxes.shape[1] or 1)
        self.x = self.x_top - cp.multiply(self.x_room, t)
        self.q = self.q_top - boxes @ t_q * self.q_is_free if boxes.shape[1] else self.q_top
        self.scaled = p, q, ell, drop = [cp.Variable(opf.m) for _ in range(4)]
        self.P, self.Q = cp.multiply(self.unit, p), cp.multiply(self.unit, q)
        self.ell, self.v = cp.multiply(self.unit**2, ell), opf.v0 - self.drop_unit * drop
        self.v_i = opf.children[1:].T @ self.v + opf.v0 * (line.parent == 0)
        self.z = line.z * opf.turn
        constraints = [
            *(bound for share in (t, t_q) for bound in (share >= 0, share <= 1)),
            *self._relaxed_current(),
            *self._power_balance(),
            *self._voltage_drop(),
            *self._voltage_limits(),
            *self._power_capacity(),
            *self._current_thermal(),
        ]
        self.problem = cp.Problem(cp.Minimize(self._objective()), constraints)

    def p1(self, i0: Sequence[int] = (), i1: Sequence[int] = ()) -> Relaxed:
        """P1[I₀, I₁]: x = 0 on I₀, x = 1 on I₁, and every other user anywhere in its range."""
        low, top = self.opf.user.x_min.copy(), np.ones(len(self.opf.users))
        top[list(i0)], low[list(i1)] = 0, 1
        return self._solve(low, top, self.opf.user.q_max, q_is_free=True)

    def p3(self, x: Array, s: Array) -> Relaxed:
        """P3[x̂, s′]: every demand fixed."""
        return self._solve(x, x, (s - self.opf.user.s_bar * x).imag, q_is_free=False)

    def _solve(self, low: Array, top: Array, q_top: Array, *, q_is_free: bool) -> Relaxed:
        self.x_top.value, self.x_room.value = top, top - low
        self.q_top.value, self.q_is_free.value = q_top, float(q_is_free)
        status, bound = minimise(self.problem, self.reach)
        if status != "solved":
            return Relaxed(status, bound * self.cost_unit)
        opf, user = self.opf, self.opf.user
        x = np.clip(self.x.value, low, top)
        s = user.s_bar * x + 1j * np.clip(self.q.value, user.q_min, user.q_max)
        flow = self.P.value + 1j * self.Q.value
        point = Point(-opf.supply(s, flow), s, x, flow, self.v.value, self.ell.value)
        return Relaxed(status, bound * self.cost_unit, point)

    def _choose_units(self) -> None:
        """Units for each line's flow, for v₀ − v and for cost, and how large variables can get."""
        opf, line = self.opf, self.opf.line
        self.total = opf.size.sum() or 1.0
        rating = np.minimum(line.s_max, np.sqrt(line.l_max))
        self.unit = np.minimum(opf.downstream(opf.size), rating)
        self.unit = np.maximum(self.unit, tolerances.SMALLEST_FLOW * self.total)
        self.drop_unit = min(1.0, 3 * (opf.path @ (abs(line.z) * self.unit)).max()) or 1.0
        self.cost_unit = (opf.cost_span or 1.0) / tolerances.COST_RANGE
        # At an AC solution ℓ ≤ min(Σ|sₖ|, S̄, √ℓ̄)²/v_min, by Kirchhoff's current law.
        lowest, highest = min(opf.v0, line.v_min.min()), max(opf.v0, line.v_max.max())
        self.reach = max(1 / lowest, highest) if lowest else np.inf

    def _objective(self) -> Any:
        """f^φ(s₀, s), with s₀ = −S₀₁ summed over the root's children and users."""
        opf, cost = self.opf, self.opf.user.f_bar / self.cost_unit
        # Weights on P, Q and x that give the active supply in units of the total demand.
        leaving, own = opf.line.parent == 0, opf.user.s_bar.real * (opf.user.node == 0)
        weights = np.concatenate([leaving * opf.turn.real, leaving * opf.turn.imag, own])
        supply = weights / self.total @ cp.hstack([self.P, self.Q, self.x])
        f0 = np.array(opf.f0) * self.total ** np.arange(3) / self.cost_unit
        squared = opf.user.exponent == 2
        objective = f0[0] + f0[1] * supply + (cost * ~squared) @ (1 - self.x)
        if f0[2]:
            objective += f0[2] * cp.square(supply)
        if squared.any():
            objective += cost[squared] @ cp.square(1 - self.x[squared])
        return objective

    def _relaxed_current(self) -> list[Any]:
        """ℓᵢⱼ ≥ |Sᵢⱼ|²/vᵢ, as ‖(2Sᴿ, 2Sᴵ, ℓ − vᵢ)‖ ≤ ℓ + vᵢ."""
        p, q, ell, _ = self.scaled
        return [cp.SOC(ell + self.v_i, cp.vstack([2 * p, 2 * q, ell - self.v_i]))]

    def _power_balance(self) -> list[Any]:
        """Sᵢⱼ = Σ_{k ∈ 𝒰ⱼ} sₖ·e^{iφ} + Σₗ Sⱼₗ + zᵢⱼ·e^{iφ}·ℓᵢⱼ."""
        opf, per_unit = self.opf, sparse.diags_array(1 / self.unit)
        per_x = per_unit @ opf.attached[1:] @ sparse.diags_array(opf.user.s_bar * opf.turn)
        per_q = per_unit @ opf.attached[1:] * (1j * opf.turn)
        return [
            per_unit @ (flow - opf.children[1:] @ flow - cp.multiply(part(self.z), self.ell))
            == part(per_x) @ self.x + part(per_q) @ self.q
            for flow, part in ((self.P, np.real), (self.Q, np.imag))
        ]

    def _voltage_drop(self) -> list[Any]:
        """vⱼ = vᵢ + |zᵢⱼ|²·ℓᵢⱼ − 2·Re(zᵢⱼ*·e^{−iφ}·Sᵢⱼ)."""
        drop = cp.multiply(self.z.real, self.P) + cp.multiply(self.z.imag, self.Q)
        rise = cp.multiply(abs(self.z) ** 2, self.ell)
        return [(self.v - self.v_i - rise + 2 * drop) / self.drop_unit == 0]

    def _voltage_limits(self) -> list[Any]:
        """v_min ≤ vⱼ ≤ v_max."""
        v0, line, drop = self.opf.v0, self.opf.line, self.scaled[3]
        below = self._at_most(drop, (v0 - line.v_min) / self.drop_unit)
        return below + self._at_most(-drop, (line.v_max - v0) / self.drop_unit)

    def _power_capacity(self) -> list[Any]:
        """|Sᵢⱼ| ≤ S̄ᵢⱼ and |Sⱼᵢ| = |Sᵢⱼ − zᵢⱼ·ℓᵢⱼ| ≤ S̄ᵢⱼ."""
        p, q, ell, _ = self.scaled
        limit, z = self.opf.line.s_max / self.unit, self.z * self.unit
        ends = [p, q], [p - cp.multiply(z.real, ell), q - cp.multiply(z.imag, ell)]
        rated = limit < 2 * self.reach  # A larger rating is out of reach, and spoils the scaling.
        return [cp.SOC(limit[rated], cp.vstack(end)[:, rated]) for end in ends if rated.any()]

    def _current_thermal(self) -> list[Any]:
        """ℓᵢⱼ ≤ ℓ̄ᵢⱼ."""
        return self._at_most(self.scaled[2], self.opf.line.l_max / self.unit**2)

    def _at_most(self, variable: Any, limit: Array) -> list[Any]:
        """A limit out of any AC solution's reach is brought nearer, to keep the numbers small."""
        limit = np.minimum(limit, 2 * self.reach)
        finite = np.isfinite(limit)
        return [variable[finite] <= limit[finite]] if finite.any() else []
