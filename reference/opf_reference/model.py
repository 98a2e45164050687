"""Section II-A: the network, its users, and the problem OPF.

Everything is per unit, and v and ℓ are squared magnitudes. Unlike the paper's, the root may have
several children and users of its own.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from opf_reference import tolerances
from opf_reference.arrays import Array, Arrays


@dataclass(frozen=True)
class Line:
    """The edge (i, j) with i = `parent`, and the voltage limits of node j."""

    name: str
    parent: int
    z: complex
    v_min: float
    v_max: float
    s_max: float = inf
    l_max: float = inf


@dataclass(frozen=True)
class User:
    """Takes sₖ = s̄·x + i·q for x in [x_min, 1], q in [q_min, q_max]; costs f̄·(1 − x)^exponent."""

    name: str
    node: int
    s_bar: complex
    f_bar: float = 0.0
    discrete: bool = True  # x is 0 or 1
    x_min: float = 0.0
    exponent: int = 1
    q_min: float = 0.0
    q_max: float = 0.0

    @property
    def corners(self) -> list[complex]:
        """The extreme points of the set 𝒮ₖ of this user's demands."""
        return [self.s_bar * x + 1j * q for x in (self.x_min, 1) for q in (self.q_min, self.q_max)]


@dataclass(frozen=True, eq=False)
class Point:
    """F = (s₀, s, x, S, v, ℓ). The paper's s₀ is minus the supply, and v leaves out the root."""

    s0: complex
    s: Array
    x: Array
    S: Array
    v: Array
    ell: Array


@dataclass(frozen=True)
class OPF(Arrays):
    """An instance of OPF^φ, which is OPF itself at φ = 0. A parent precedes its children."""

    v0: float
    lines: tuple[Line, ...]
    users: tuple[User, ...]
    f0: tuple[float, float, float] = (0.0, 0.0, 0.0)  # constant, linear, quadratic
    phi: float = 0.0
    quadratic_pricing: bool = False  # Section VI's price for relaxed users; it voids the theorem

    def supply(self, s: Array, flow: Array) -> complex:
        """−s₀ = S₀₁, summed over the root's children and its own users."""
        own = s[self.per_user.node == 0].sum() * self.turn
        return complex(flow[self.per_line.parent == 0].sum() + own)

    def objective(self, point: Point) -> float:
        """f^φ(s₀, s) = f₀(−Re(s₀·e^{−iφ})) + Σ fₖ."""
        supply = -(point.s0 / self.turn).real
        shed = self.per_user.f_bar @ (1 - point.x) ** self.exponents
        return float(self.f0[0] + self.f0[1] * supply + self.f0[2] * supply**2 + shed)

    def within_limits(self, point: Point) -> bool:
        """The voltage, power capacity (both directions) and current thermal constraints."""
        line, slack = self.per_line, 1 + tolerances.LIMIT
        reverse = point.S - line.z * self.turn * point.ell
        return bool(
            np.all(line.v_min <= point.v * slack**2)
            and np.all(point.v <= line.v_max * slack**2)
            and np.all(np.maximum(abs(point.S), abs(reverse)) <= line.s_max * slack)
            and np.all(point.ell <= line.l_max * slack**2)
        )
