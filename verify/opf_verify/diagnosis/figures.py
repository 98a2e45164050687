"""The figures that each common mistake gives, under its key in the catalogue."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats
from opf_verify.case.plan import bus_demand_pu, source_voltages_pu, user_demand_mva
from opf_verify.diagnosis.misreadings import OF_THE_NETWORK
from opf_verify.errors import InputError
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.powerflow.newton import plan_flow
from opf_verify.powerflow.solution import PowerFlow

# Each misreading builds and solves a new case, which takes seconds on a larger feeder.
_MOST_BUSES_TO_MISREAD = 5000


def slips(key: str, true: Floats, evaluation: Evaluation) -> Iterator[tuple[str, Floats]]:
    """Wrong units and terms left out of a sum, for the true figures under a key of a result."""
    case = evaluation.flow.case
    if key.startswith("loss"):
        yield "losses_left_out", 0 * true
    if key.endswith(("_mw", "_mvar", "_mva")):
        yield from (("kw_for_mw", true * 1e3), ("mw_for_kw", true / 1e3))
        yield from (("pu_for_mw", true / case.base_mva), ("sign", -true))
    elif key == "v_pu":
        yield from (("flat", np.ones(len(true))), ("percent", true * 100))
        yield from (("squared", true**2), ("not_squared", np.sqrt(true)))
        yield "kv_for_pu", true * [bus.base_kv or 1 for bus in case.buses]
    elif key == "angle_deg":
        yield from (("radians", np.radians(true)), ("sign", -true))
    elif key == "objective":
        yield "kw_for_mw", true * 1e3
        if evaluation.shed_cost and evaluation.supply_cost:
            yield "supply_cost_left_out", true - evaluation.supply_cost
            yield "shed_cost_left_out", true - evaluation.shed_cost
    elif key == "current_squared_pu":
        yield "not_squared", np.sqrt(true)
    elif key.startswith("i_"):
        yield "squared", true**2


def mistaken_flows(
    case: Case, plan: Plan, claimed_q: Mapping[str, float]
) -> Iterator[tuple[str, Plan, PowerFlow]]:
    """Power flows of a wrong model, each solved when it is reached. `claimed_q` is by user id."""
    for cause, solved_plan, flow in _attempts(case, plan, claimed_q):
        if flow is not None:
            yield cause, solved_plan, flow


def _attempts(
    case: Case, plan: Plan, claimed_q: Mapping[str, float]
) -> Iterator[tuple[str, Plan, PowerFlow | None]]:
    due = user_demand_mva(case, plan).imag

    def with_reactive(q_mvar: Floats) -> PowerFlow | None:
        extra = np.bincount(case.user_arrays.bus, q_mvar - due, len(case.buses)) / case.base_mva
        return plan_flow(case, plan, extra_pu=np.asarray(1j * extra, complex))

    if claimed_q:
        stated = [claimed_q.get(user.id, q) for user, q in zip(case.users, due, strict=True)]
        yield "q_left_out", plan, with_reactive(np.array(stated))
    yield "losses_left_out", plan, _lossless(case, plan)
    yield "q_left_out", plan, with_reactive(0 * due)
    full = Plan.full(case)
    yield "full_load", full, plan_flow(case, full)
    if len(case.buses) <= _MOST_BUSES_TO_MISREAD:
        for cause, misread in OF_THE_NETWORK.items():
            with suppress(InputError):
                if (other := misread(case)) != case:
                    yield cause, plan, plan_flow(other, plan)


def _lossless(case: Case, plan: Plan) -> PowerFlow | None:
    """LinDistFlow: ℓ = 0, with shunts at 1 pu."""
    if case.pv_buses:
        return None
    grid = case.grid
    drawn = (bus_demand_pu(case, plan) + np.array(grid.shunt)).tolist()
    for branch in reversed(grid.branches):
        drawn[branch.parent] += drawn[branch.child]
    v = [0.0] * len(drawn)
    for root, v_pu in zip(grid.roots, source_voltages_pu(case, plan), strict=True):
        v[root] = v_pu**2
    for branch in grid.branches:
        drop = 2 * (branch.z.conjugate() * drawn[branch.child]).real
        v[branch.child] = (branch.near_scale * v[branch.parent] - drop) / branch.far_scale
    return PowerFlow(case, v, drawn, [0.0] * len(v)) if min(v) > 0 else None
