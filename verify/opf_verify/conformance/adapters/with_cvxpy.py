"""The mixed-integer second-order cone relaxation, as one writes it in cvxpy, solved by SCIP."""

import math
from typing import Any

import numpy as np

from opf_verify.case import Case
from opf_verify.conformance.adapters.common import NO_PLAN, Claim, require_features


def cvxpy_misocp(case: Case, *, with_flows: bool = False) -> Claim:
    """The relaxation's decisions, and its value as a lower bound.

    `with_flows` also reports its voltages and currents, which a relaxation does not promise.
    """
    import cvxpy as cp

    require_features(case, "cvxpy", "discrete", "zero-impedance")
    users, source, root = case.user_arrays, case.sources[0], case.grid.roots[0]
    x = cp.Variable(len(case.users), boolean=True)
    # By bus: its squared voltage, and the power and ℓ in the line that feeds it.
    v, p, q, ell = (cp.Variable(len(case.buses)) for _ in range(4))
    attached = np.equal.outer(range(len(case.buses)), users.bus) * users.demand_mva / case.base_mva
    below, z = np.zeros((len(case.buses),) * 2), np.zeros(len(case.buses), dtype=complex)
    for branch in case.grid.branches:
        below[branch.parent, branch.child], z[branch.child] = 1, branch.z
    constraints = [
        x >= users.lowest_share,
        p == attached.real @ x + below @ p + cp.multiply(z.real, ell),
        q == attached.imag @ x + below @ q + cp.multiply(z.imag, ell),
        v[root] == source.v_pu**2,
        ell[root] == 0,
        *_line_constraints(cp, case, v, p, q, ell),
    ]
    supply = source.cost.constant + source.cost.linear * case.base_mva * p[root]
    if source.cost.quadratic:
        supply += source.cost.quadratic * case.base_mva**2 * cp.square(p[root])
    problem = cp.Problem(cp.Minimize(supply + users.shed_cost @ (1 - x)), constraints)
    problem.solve(solver=cp.SCIP)
    if problem.status != cp.OPTIMAL:
        return {"status": "infeasible"} if problem.status == cp.INFEASIBLE else NO_PLAN
    claim = {
        "served": {user.id: share for user, share in zip(case.users, x.value, strict=True)},
        "lower_bound": problem.value,
    }
    if with_flows:
        claim["v_pu"] = dict(zip(case.bus_index, map(math.sqrt, v.value), strict=True))
        claim["lines"] = {
            case.lines[branch.circuits[0].line].label: {
                "current_squared_pu": ell.value[branch.child]
            }
            for branch in case.grid.branches
        }
    return claim


def _line_constraints(cp: Any, case: Case, v: Any, p: Any, q: Any, ell: Any) -> list[Any]:
    constraints = []
    for branch in case.grid.branches:
        i, j, r, x = branch.parent, branch.child, branch.z.real, branch.z.imag
        bus, line = case.buses[j], case.lines[branch.circuits[0].line]
        constraints += [
            v[j] == v[i] - 2 * (r * p[j] + x * q[j]) + (r * r + x * x) * ell[j],
            cp.SOC(ell[j] + v[i], cp.hstack([2 * p[j], 2 * q[j], ell[j] - v[i]])),
            v[j] >= bus.v_min_pu**2,
            v[j] <= bus.v_max_pu**2,
        ]
        if line.i_max_pu is not None:
            constraints.append(ell[j] <= line.i_max_pu**2)
        if line.s_max_mva is not None:
            ends = ([p[j], q[j]], [p[j] - r * ell[j], q[j] - x * ell[j]])
            constraints += [
                cp.norm(cp.hstack(end)) <= line.s_max_mva / case.base_mva for end in ends
            ]
    return constraints
