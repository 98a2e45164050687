"""A point of the branch flow model as plain data, and how far it is from each constraint.

This is written apart from `opf_reference`, which it is used to judge.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.plan import bus_demand_pu, shed_cost, user_demand_mva
from opf_verify.errors import InputError
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.solvers.paper_model import branch_limits, require_paper_model
from opf_verify.tolerances.theorems import NEGLIGIBLE_FLOW

# The constraint's name and its place. Positive values are violations, relative to its size.
Violations = dict[tuple[str, str], float]

EQUATIONS = ("balance", "supply", "voltage_drop", "cone", "slack")


@dataclass(frozen=True, kw_only=True)
class FlowPoint:
    """The paper's F = (s₀, s, S, v, ℓ), per unit, with v and ℓ squared.

    `power`, `v` and `ell` have a key for each bus but the source: S and ℓ belong to the line that
    feeds the bus, S at its sending end. `supply` is −s₀. The decisions are as in a result.
    """

    served: Mapping[str, float]
    served_q_mvar: Mapping[str, float] = field(default_factory=dict)
    supply: complex
    power: Mapping[str, complex]
    v: Mapping[str, float]
    ell: Mapping[str, float]

    def plan(self, case: Case) -> Plan:
        return Plan.from_ids(case, self.served, self.served_q_mvar)

    @classmethod
    def of(cls, case: Case, plan: Plan, ell: Mapping[str, float] | None = None) -> Self | None:
        """The point that a plan and ℓ imply. Without ℓ: the AC solution, None if none is found."""
        require_paper_model(case)
        branches, ids = case.grid.branches, [bus.id for bus in case.buses]
        if ell is None:
            if (evaluation := evaluate(case, plan)) is None:
                return None
            ell = {ids[b.child]: evaluation.flow.current_squared[b.child] for b in branches}
        flow, root = bus_demand_pu(case, plan).tolist(), case.grid.roots[0]
        for b in reversed(branches):
            flow[b.child] += b.z * ell[ids[b.child]]
            flow[b.parent] += flow[b.child]
        v = {root: case.sources[0].v_pu ** 2}
        for b in branches:
            drop = 2 * (b.z.conjugate() * flow[b.child]).real - abs(b.z) ** 2 * ell[ids[b.child]]
            v[b.child] = v[b.parent] - drop
        served, served_q_mvar = by_id(case, plan)
        return cls(
            served=served,
            served_q_mvar=served_q_mvar,
            supply=flow[root],
            power={ids[b.child]: flow[b.child] for b in branches},
            v={ids[b.child]: v[b.child] for b in branches},
            ell=dict(ell),
        )


def by_id(case: Case, plan: Plan) -> tuple[dict[str, float], dict[str, float]]:
    """A plan as `served` and `served_q_mvar`."""
    served = dict(zip((user.id for user in case.users), plan.served.tolist(), strict=True))
    return served, {case.users[k].id: q_mvar for k, q_mvar in plan.q_mvar.items()}


def check_point(case: Case, point: FlowPoint) -> None:
    """Refuse a point that does not give a finite value for everything in the case."""
    require_paper_model(case)
    if (fault := malformed(case, point)) is not None:
        raise fault


def malformed(case: Case, point: FlowPoint) -> InputError | None:
    buses = {case.buses[branch.child].id for branch in case.grid.branches}
    for name in ("power", "v", "ell"):
        if odd := sorted(buses ^ set(getattr(point, name))):
            problem = "give one value for each bus but the source, and no other"
            return InputError(problem, component="bus", ids=odd, field=name)
    for name in ("power", "v", "ell", "served", "served_q_mvar"):
        if odd := [key for key, value in getattr(point, name).items() if not cmath.isfinite(value)]:
            component = "user" if name.startswith("served") else "bus"
            return InputError("give a finite number", component=component, ids=odd, field=name)
    if not cmath.isfinite(point.supply):
        return InputError("give a finite number", field="supply")
    return None


def objective(case: Case, point: FlowPoint, phi: float = 0.0) -> float:
    """f^φ: the supply is rotated back by φ before its active part is priced."""
    supply_mw = (point.supply * cmath.exp(-1j * phi)).real * case.base_mva
    return case.sources[0].cost.of(supply_mw) + shed_cost(case, point.plan(case))


def flow_scales(case: Case) -> list[float]:
    """For each bus, the largest demand at and below it: what its flows are measured against."""
    arrays, size = case.user_arrays, abs(case.user_arrays.demand_mva)
    for k in arrays.of_kind["box"].tolist():
        size[k] = max(size[k], math.hypot(case.users[k].p_mw, case.users[k].lowest_q_mvar))
    scales = (np.bincount(arrays.bus, size, len(case.buses)) / case.base_mva).tolist()
    for branch in reversed(case.grid.branches):
        scales[branch.parent] += scales[branch.child]
    floor = NEGLIGIBLE_FLOW * max(scales) or 1.0
    return [max(scale, floor) for scale in scales]


def violations(case: Case, point: FlowPoint, phi: float = 0.0) -> Violations:
    """Every constraint of OPF^φ. Those of cOPF^φ are all but `slack`, which is ℓ ≤ |S|²/v.

    A discrete user may have any served fraction from 0 to 1, as in P1.
    """
    turn, plan, scales = cmath.exp(1j * phi), point.plan(case), flow_scales(case)
    ids, root, v0 = [bus.id for bus in case.buses], case.grid.roots[0], case.sources[0].v_pu ** 2
    drawn = (bus_demand_pu(case, plan) * turn).tolist()
    for branch in case.grid.branches:
        drawn[branch.parent] += point.power[ids[branch.child]]
    found = {("supply", ids[root]): abs(point.supply - drawn[root]) / scales[root]}
    for branch in case.grid.branches:
        bus, z, scale = case.buses[branch.child], branch.z * turn, scales[branch.child]
        sent, v, ell = point.power[bus.id], point.v[bus.id], point.ell[bus.id]
        v_i = v0 if branch.parent == root else point.v[ids[branch.parent]]
        s_max, l_max = branch_limits(case, branch)
        size = max(abs(ell * v_i), abs(sent) ** 2, (NEGLIGIBLE_FLOW * scale) ** 2)
        slack = (ell * v_i - abs(sent) ** 2) / size
        here = {
            "balance": abs(sent - drawn[branch.child] - z * ell) / max(scale, abs(sent)),
            "voltage_drop": abs(v - v_i - abs(z) ** 2 * ell + 2 * (z.conjugate() * sent).real) / v0,
            "cone": -slack,
            "slack": slack,
            "v_min": 1 - _root(v) / bus.v_min_pu if bus.v_min_pu else -v,
            "v_max": _root(v) / bus.v_max_pu - 1,
            "power": _excess(abs(sent), s_max, scale),
            "reverse_power": _excess(abs(sent - z * ell), s_max, scale),
            "current": _excess(_root(ell), math.sqrt(l_max), scale),
        }
        found |= {(name, bus.id): value for name, value in here.items()}
    return found | _demand_violations(case, plan)


def worst(found: Violations, *, only: tuple[str, ...] = (), but: tuple[str, ...] = ()) -> "Worst":
    """The largest violation among the constraints named, or among all the others."""
    kept = ((value, *key) for key, value in found.items() if key[0] not in but)
    return Worst(*max(each for each in kept if not only or each[1] in only))


@dataclass(frozen=True)
class Worst:
    value: float
    constraint: str
    place: str

    def __str__(self) -> str:
        return f"{self.constraint} at {self.place!r} by {self.value:.2g}"


def _demand_violations(case: Case, plan: Plan) -> Violations:
    found, demand = {}, user_demand_mva(case, plan).tolist()
    for user, share, s in zip(case.users, plan.served.tolist(), demand, strict=True):
        outside = max(user.lowest_share - share, share - 1)
        if user.kind == "box":
            outside = max(
                outside, max(user.lowest_q_mvar - s.imag, s.imag - user.q_mvar) / user.p_mw
            )
        found["demand", user.id] = outside
    return found


def _root(squared: float) -> float:
    return math.copysign(math.sqrt(abs(squared)), squared)


def _excess(value: float, limit: float, scale: float) -> float:
    return value / limit - 1 if limit else value / scale
