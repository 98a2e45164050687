"""Not in the paper: a change of units that keeps its formulas and puts each variable near 1."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import diags_array

from opf_reference import tolerances
from opf_reference.arrays import Array
from opf_reference.conic import ConeProgram, Status
from opf_reference.model import OPF, Point


@dataclass(frozen=True)
class Relaxed:
    """One solve. No AC solution within its ranges costs under `bound`, whatever the status."""

    status: Status
    bound: float
    point: Point | None = None
    reduced_costs: Array | None = None  # how firmly each x is held at an end of its range


class Scaled:
    """The data and variables of cOPF^φ in a per-unit system with a power base for each line."""

    def __init__(self, opf: OPF) -> None:
        self.opf, line, user, self.total = opf, opf.per_line, opf.per_user, opf.size.sum() or 1.0
        most = np.minimum.reduce([opf.downstream(opf.size), line.s_max, np.sqrt(line.l_max)])
        self.base = base = np.maximum(most, tolerances.SMALLEST_FLOW * self.total)
        self.z, self.l_max = line.z * opf.turn * base, line.l_max / base**2
        # The sums over 𝒰ⱼ and over the lines (j, l), converted to the base of line (i, j).
        self.attached = diags_array(1 / base) @ opf.attached[1:]
        self.children = diags_array(1 / base) @ opf.children[1:] @ diags_array(base)
        self.cost_unit = (opf.cost_span or 1.0) / tolerances.COST_RANGE
        self.f_bar = user.f_bar / self.cost_unit
        self.f0 = np.array(opf.f0) * self.total ** np.arange(3) / self.cost_unit
        # No variable of an AC solution is over `reach`: ℓ ≤ base²/v_min by Kirchhoff's current law.
        lowest, highest = min(opf.v0, line.v_min.min()), max(opf.v0, line.v_max.max())
        self.reach = max(1 / lowest, highest) if lowest else np.inf
        self.rated = line.s_max / base < 2 * self.reach
        self.s_max = (line.s_max / base)[self.rated]
        # The solver's variables are how far x and q are below their tops, Re S, Im S, ℓ and v₀ − v.
        self.drop_unit = min(1.0, 3 * (opf.path @ abs(self.z)).max()) or 1.0
        self.q_unit = np.where(user.q_max > user.q_min, user.q_max - user.q_min, 1)
        self.decisions = shed, less_q = [cp.Variable(len(opf.users)) for _ in range(2)]
        self.states = P, Q, ell, drop = [cp.Variable(opf.m) for _ in range(4)]
        x, q = 1 - shed, user.q_max - cp.multiply(self.q_unit, less_q)
        self.variables = x, q, P, Q, ell, opf.v0 - self.drop_unit * drop

    def compile(self, problem: Any) -> None:
        self.program = ConeProgram(problem, self.decisions, self.states, self.reach)

    def solve(self, x_low: Array, x_top: Array, q_low: Array, q_top: Array) -> Relaxed:
        """The compiled problem's optimum for these ranges of x and q, in the instance's units."""
        opf, user = self.opf, self.opf.per_user
        low = np.append(1 - x_top, (user.q_max - q_top) / self.q_unit)
        top = np.append(1 - x_low, (user.q_max - q_low) / self.q_unit)
        status, bound, values = self.program.minimise(low, top)
        if values is None:
            return Relaxed(status, bound * self.cost_unit)
        shed, less_q, P, Q, ell, drop, reduced = values
        x, S = np.clip(1 - shed, x_low, x_top), (P + 1j * Q) * self.base
        s = user.s_bar * x + 1j * np.clip(user.q_max - self.q_unit * less_q, q_low, q_top)
        point = Point(
            -opf.supply(s, S), s, x, S, opf.v0 - self.drop_unit * drop, ell * self.base**2
        )
        return Relaxed(status, bound * self.cost_unit, point, reduced[: len(x)] * self.cost_unit)


def scaled_sums(opf: OPF, rows: Any) -> tuple[Array, Any]:
    """The most that each of P2's sums can be, and P2's rows with the sums in those units."""
    flow, root = opf.downstream(opf.size * opf.per_user.discrete), opf.attached[:1] @ opf.size
    most = np.concatenate([flow, flow, opf.path @ (abs(opf.per_line.z) * flow), root])
    unit = np.where(most > 0, most, 1)
    return unit, diags_array(1 / unit) @ rows @ diags_array([1.0] * len(opf.users) + [*unit])
