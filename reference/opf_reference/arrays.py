"""Not in the paper: an instance checked and put into vectors, and sums over its tree."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[Any]


class Arrays:
    """Line e joins node e + 1 to its parent, so one index serves a line and the node it feeds."""

    v0: float
    lines: Sequence[Any]
    users: Sequence[Any]
    f0: tuple[float, float, float]
    phi: float
    quadratic_pricing: bool

    def __post_init__(self) -> None:
        if not (self.lines and self.users):
            raise ValueError("OPF needs at least one line and one user")
        if any(not 0 <= line.parent <= e for e, line in enumerate(self.lines)):
            raise ValueError("each line must come after the line that feeds its parent")
        for user in self.users:
            if not 0 <= user.node <= self.m:
                raise ValueError(f"user {user.name} is not at a node from 0 to {self.m}")
            if user.discrete and (user.x_min or user.q_min != user.q_max):
                raise ValueError(f"user {user.name} has a range of x or q, so it is not discrete")
            if not (user.discrete or user.exponent in (1, 2)):
                raise ValueError(f"user {user.name} has the exponent {user.exponent}; use 1 or 2")

    @property
    def m(self) -> int:
        return len(self.lines)

    @cached_property
    def per_line(self) -> Any:
        """The lines by column: `opf.per_line.v_min` is a vector."""
        return _columns(self.lines)

    @cached_property
    def per_user(self) -> Any:
        return _columns(self.users)

    line = property(lambda self: self.per_line, doc="The earlier name of `per_line`.")
    user = property(lambda self: self.per_user, doc="The earlier name of `per_user`.")

    @cached_property
    def size(self) -> Array:
        """Each user's largest |sₖ|."""
        return np.array([max(map(abs, user.corners)) for user in self.users])

    @cached_property
    def turn(self) -> complex:
        """e^{iφ}."""
        return complex(np.exp(1j * self.phi))

    @cached_property
    def exponents(self) -> Array:
        """A relaxed discrete user costs f̄·(1 − x) whatever its exponent, as the proof needs."""
        return np.where(self.per_user.discrete, 1 + self.quadratic_pricing, self.per_user.exponent)

    @cached_property
    def cost_span(self) -> float:
        """The cost of shedding all demand plus that of supplying it: the objective's scale."""
        total, shed = self.size.sum(), abs(self.per_user.f_bar).sum()
        return float(shed + abs(self.f0[1]) * total + self.f0[2] * total**2)

    @cached_property
    def attached(self) -> Any:
        """Row j sums over the users 𝒰ⱼ of node j = 0..m."""
        return sparse.eye_array(self.m + 1, format="csc")[:, self.per_user.node].tocsr()

    @cached_property
    def children(self) -> Any:
        """Row j sums over the lines (j, l) that leave node j = 0..m."""
        return sparse.eye_array(self.m + 1, format="csc")[:, self.per_line.parent].tocsr()

    @cached_property
    def subtree(self) -> Any:
        """Row (i, j) sums over ℰⱼ ∪ {(i, j)}."""
        paths: list[list[int]] = [[]]
        for e, line in enumerate(self.lines):
            paths.append([*paths[line.parent], e])
        starts = np.cumsum([len(path) for path in paths])
        return sparse.csc_array((np.ones(starts[-1]), np.concatenate(paths[1:]), starts))

    @cached_property
    def path(self) -> Any:
        """Row j sums over the path 𝒫ⱼ."""
        return self.subtree.T

    def downstream(self, per_user: Array) -> Array:
        """For each line (i, j), the sum over the users 𝒩ⱼ."""
        return np.asarray(self.subtree @ (self.attached @ per_user)[1:])

    def sending(self, v: Array) -> Array:
        """vᵢ for each line (i, j)."""
        return np.asarray(np.concatenate(([self.v0], v))[self.per_line.parent])


def jacobian(opf: Arrays, z: Array, flow: Array, v: Array) -> Array:
    """∂(|S|²/vᵢ)/∂ℓ for the impedances z, where the flows are S = `flow` and the voltages v."""
    d_flow, v_i = opf.subtree.toarray() * z, opf.sending(v)[:, None]
    d_v = opf.path @ (np.diag(abs(z) ** 2) - 2 * (z.conj()[:, None] * d_flow).real)
    d_square, d_v_i = 2 * (flow.conj()[:, None] * d_flow).real, opf.children[1:].T @ d_v
    return np.asarray(d_square / v_i - abs(flow[:, None]) ** 2 * d_v_i / v_i**2)


def _columns(rows: Sequence[Any]) -> SimpleNamespace:
    types = {key: kind for key, kind in get_type_hints(type(rows[0])).items() if kind is not str}
    columns = {key: np.array([getattr(row, key) for row in rows], types[key]) for key in types}
    return SimpleNamespace(**columns)
