"""Section II-A: the network, its users, and the problem OPF.

Everything is per unit, and v and ℓ are squared magnitudes. Line e joins node e + 1 to its
parent, so one index serves a line and the node that it feeds. Unlike the paper's, the root may
have several children and users of its own. Left out: shunts, taps, general discrete sets.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import inf
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from opf_reference import tolerances

Array = NDArray[Any]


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
    """Takes sₖ = s̄·x + i·q for x in [x_min, 1], q in [q_min, q_max]; costs f̄·(1 − x)^exponent.

    A discrete user has x in {0, 1}. A fixed one has x_min = 1. Only a box has a range of q.
    """

    name: str
    node: int
    s_bar: complex
    f_bar: float = 0.0
    discrete: bool = True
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
class OPF:
    """An instance of OPF^φ, which is OPF itself at φ = 0. A parent precedes its children."""

    v0: float
    lines: tuple[Line, ...]
    users: tuple[User, ...]
    f0: tuple[float, float, float] = (0.0, 0.0, 0.0)  # constant, linear, quadratic
    phi: float = 0.0

    def __post_init__(self) -> None:
        if not (self.lines and self.users):
            raise ValueError("OPF needs at least one line and one user")
        if any(not 0 <= line.parent <= e for e, line in enumerate(self.lines)):
            raise ValueError("each line must come after the line that feeds its parent")

    @property
    def m(self) -> int:
        return len(self.lines)

    @cached_property
    def line(self) -> Any:
        """The lines by column: `opf.line.v_min` is a vector."""
        return _columns(self.lines, parent=int, z=complex, v_min=float, v_max=float, s_max=float,
                        l_max=float)  # fmt: skip

    @cached_property
    def user(self) -> Any:
        """The users by column: `opf.user.s_bar` is a vector."""
        return _columns(self.users, node=int, s_bar=complex, f_bar=float, discrete=bool,
                        x_min=float, exponent=int, q_min=float, q_max=float)  # fmt: skip

    @cached_property
    def size(self) -> Array:
        """Each user's largest |sₖ|."""
        return np.array([max(map(abs, user.corners)) for user in self.users])

    @cached_property
    def cost_span(self) -> float:
        """The cost of shedding all demand plus that of supplying it: the objective's scale."""
        total = self.size.sum()
        return float(abs(self.user.f_bar).sum() + abs(self.f0[1]) * total + self.f0[2] * total**2)

    @cached_property
    def turn(self) -> complex:
        """e^{iφ}."""
        return complex(np.exp(1j * self.phi))

    @cached_property
    def attached(self) -> Any:
        """Row j sums over the users 𝒰ⱼ of node j = 0..m."""
        return _membership(self.user.node, self.m + 1)

    @cached_property
    def children(self) -> Any:
        """Row j sums over the lines (j, l) that leave node j = 0..m."""
        return _membership(self.line.parent, self.m + 1)

    @cached_property
    def subtree(self) -> Any:
        """Row (i, j) sums over ℰⱼ ∪ {(i, j)}. Row j of the transpose sums over the path 𝒫ⱼ."""
        paths: list[list[int]] = [[]]
        for e, line in enumerate(self.lines):
            paths.append([*paths[line.parent], e])
        starts = np.cumsum([len(path) for path in paths])
        return sparse.csc_array((np.ones(starts[-1]), np.concatenate(paths[1:]), starts))

    @cached_property
    def path(self) -> Any:
        return self.subtree.T

    def downstream(self, per_user: Array) -> Array:
        """For each line (i, j), the sum over the users 𝒩ⱼ."""
        return np.asarray(self.subtree @ (self.attached @ per_user)[1:])

    def sending(self, v: Array) -> Array:
        """vᵢ for each line (i, j)."""
        return np.asarray(np.concatenate(([self.v0], v))[self.line.parent])

    def supply(self, s: Array, flow: Array) -> complex:
        """−s₀ = S₀₁, summed over the root's children and its own users."""
        return complex(flow[self.line.parent == 0].sum() + s[self.user.node == 0].sum() * self.turn)

    def objective(self, point: Point) -> float:
        """f^φ(s₀, s) = f₀(−Re(s₀·e^{−iφ})) + Σ fₖ."""
        supply = -(point.s0 / self.turn).real
        shed = self.user.f_bar @ (1 - point.x) ** self.user.exponent
        return float(self.f0[0] + self.f0[1] * supply + self.f0[2] * supply**2 + shed)

    def within_limits(self, point: Point) -> bool:
        """The voltage, power capacity (both directions) and current thermal constraints."""
        line, slack = self.line, 1 + tolerances.LIMIT
        reverse = point.S - line.z * self.turn * point.ell
        return bool(
            np.all(line.v_min <= point.v * slack**2)
            and np.all(point.v <= line.v_max * slack**2)
            and np.all(np.maximum(abs(point.S), abs(reverse)) <= line.s_max * slack)
            and np.all(point.ell <= line.l_max * slack**2)
        )


def _columns(rows: Iterable[Line | User], **types: type) -> SimpleNamespace:
    return SimpleNamespace(
        **{key: np.array([getattr(row, key) for row in rows], kind) for key, kind in types.items()}
    )


def _membership(group: Array, groups: int) -> Any:
    size = len(group)
    return sparse.csr_array((np.ones(size), (group, np.arange(size))), shape=(groups, size))
