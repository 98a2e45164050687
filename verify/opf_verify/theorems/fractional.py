"""The fractional bound: P2's solution is an optimal vertex with at most 4m fractional components.

P2 is rebuilt here in the paper's own form, one dense row for each of its inequalities.
"""

import cmath
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats, Indices
from opf_verify.case.plan import user_demand_mva
from opf_verify.errors import InputError
from opf_verify.solvers.paper_model import require_paper_model
from opf_verify.theorems.assumptions import rotation_angle
from opf_verify.theorems.untested import noting_untested
from opf_verify.tolerances.theorems import FRACTIONAL_SHARE, P2_OPTIMALITY, P2_RANK, P2_ROW_SLACK
from opf_verify.verdict import Finding, Verdict

MAX_P2_ENTRIES = 20_000_000


class _Program(NamedTuple):
    """Minimise cost·(1 − x) over x in [0, 1] with rows·x ≤ limits. Each row has size 1 at most."""

    cost: Floats
    rows: Floats
    limits: Floats
    names: list[str]


def verify_fractional_bound(
    case: Case,
    relaxed: Mapping[str, float],
    vertex: Mapping[str, float],
    *,
    relaxed_q_mvar: Mapping[str, float] | None = None,
) -> Finding:
    """Check x″ = `vertex`, whose keys are the users I′, against the P2 that x′ = `relaxed` defines.

    Optimality is shown by multipliers, whose bound is recomputed here, not by a solver's word.
    """
    require_paper_model(case)
    plan, free = Plan.from_ids(case, relaxed, relaxed_q_mvar), _positions(case, vertex)
    if not np.isfinite([*plan.served, *plan.q_mvar.values()]).all():
        raise InputError("give finite numbers", field="relaxed")
    x, m = np.array(list(vertex.values()), dtype=float), len(case.grid.branches)
    fractional = (x > FRACTIONAL_SHARE) & (x < 1 - FRACTIONAL_SHARE)
    count = int(fractional.sum())
    evidence = {"fractional": count, "bound": 4 * m, "lines": m, "relaxed_users": len(x)}

    def finding(verdict: Verdict, summary: str) -> Finding:
        return Finding("fractional", verdict, summary, evidence)

    counted = f"{count} of {len(x)} components fractional (4m = {4 * m})"
    if not np.all((x >= -FRACTIONAL_SHARE) & (x <= 1 + FRACTIONAL_SHARE)):
        return finding(Verdict.REFUTED, "a component is not between 0 and 1")
    if count > 4 * m:
        return finding(Verdict.REFUTED, counted)
    if 4 * m * len(case.users) > MAX_P2_ENTRIES:
        return finding(Verdict.UNDECIDED, f"{counted}, but P2 is too large to rebuild")
    program = _program(case, plan, free)
    slack = program.limits - program.rows @ x
    if slack.min() < -P2_ROW_SLACK:
        row = program.names[slack.argmin()]
        return finding(Verdict.REFUTED, f"P2's row for {row} is broken by {-slack.min():.2g}")
    if not _pinned(program, slack, fractional):
        return finding(Verdict.REFUTED, f"{counted}, but the solution is not a vertex of P2")
    verdict, why = _optimality(program, x)
    few = [f"the count, with {len(x)} relaxed against 4m = {4 * m}"] if len(x) <= 4 * m else []
    return noting_untested(finding(verdict, f"{counted}, {why}"), few)


def _positions(case: Case, vertex: Mapping[str, float]) -> Indices:
    discrete = {user.id: k for k, user in enumerate(case.users) if user.kind == "discrete"}
    if odd := [name for name in vertex if name not in discrete]:
        raise InputError("P2 has discrete users of the case only", component="user", ids=odd)
    return np.array([discrete[name] for name in vertex], dtype=np.intp)


def _program(case: Case, plan: Plan, free: Indices) -> _Program:
    branches, arrays, buses = case.grid.branches, case.user_arrays, len(case.buses)
    children = [branch.child for branch in branches]
    # behind[j, b]: bus b lies in the subtree of j. shared[j, b]: Σ z over 𝒫ⱼ ∩ 𝒫_b.
    behind, shared = np.eye(buses), np.zeros((buses, buses), dtype=complex)
    for branch in reversed(branches):
        behind[branch.parent] += behind[branch.child]
    for branch in branches:
        shared[branch.child] = shared[branch.parent] + branch.z * behind[branch.child]
    turn, root = cmath.exp(1j * rotation_angle(case)), case.grid.roots[0]
    drop, within = shared[children].conj(), behind[children]
    # A row is Re(weight·s) summed over users. The last caps what the source's own users take.
    weights = np.vstack([drop, within * turn, within * turn * -1j, np.eye(1, buses, root)])
    weights = weights[:, arrays.bus]
    size = abs(weights) @ (
        abs(arrays.demand_mva) * np.isin(range(len(case.users)), arrays.of_kind["discrete"])
    )
    size[size == 0] = 1
    rows = (weights[:, free] * arrays.demand_mva[free]).real / size[:, None]
    limits, m = rows @ plan.served[free], len(branches)
    # 0 ≤ drop. Without A3 the relaxed point may break that itself, and then it is the limit.
    whole_drop = (weights[:m] @ user_demand_mva(case, plan)).real / size[:m]
    kinds = ("the voltage drop", "active power", "reactive power")
    names = [f"{kind} at bus {case.buses[j].id!r}" for kind in kinds for j in children]
    return _Program(
        arrays.shed_cost[free] / (arrays.shed_cost[free].sum() or 1),
        np.vstack([rows, -rows[:m]]),
        np.concatenate([limits, np.maximum(whole_drop, 0) - limits[:m]]),
        [*names, "the source's own users", *names[:m]],
    )


def _pinned(program: _Program, slack: Floats, fractional: np.typing.NDArray[np.bool_]) -> bool:
    """Whether the active rows leave the fractional components no direction to move in."""
    if not fractional.any():
        return True
    columns = program.rows[:, fractional]
    size = abs(columns).max(axis=0)
    active = columns[slack <= P2_ROW_SLACK] / np.where(size > 0, size, 1)
    return bool(active.size and np.linalg.matrix_rank(active, tol=P2_RANK) == fractional.sum())


def _optimality(program: _Program, x: Floats) -> tuple[Verdict, str]:
    from scipy.optimize import linprog

    cost, rows, limits, _ = program
    if not cost.any():
        return Verdict.HOLDS, "at an optimal vertex"
    tight = {f"{side}_feasibility_tolerance": P2_ROW_SLACK / 100 for side in ("primal", "dual")}
    answer = linprog(-cost, A_ub=rows, b_ub=limits, bounds=(0, 1), options=tight)
    if not answer.success:
        return Verdict.UNDECIDED, "at a vertex whose optimality could not be checked"
    prices = np.maximum(-answer.ineqlin.marginals, 0)
    most_saved = prices @ limits + np.maximum(cost - prices @ rows, 0).sum()
    if most_saved - cost @ x <= P2_OPTIMALITY:
        return Verdict.HOLDS, "at an optimal vertex"
    better = cost @ (answer.x - x)
    if better > P2_OPTIMALITY + P2_ROW_SLACK * prices.sum():
        return Verdict.REFUTED, f"but P2 has a solution better by {better:.2g} of the total cost"
    return Verdict.UNDECIDED, "at a vertex that is optimal only to within the solvers' error"
