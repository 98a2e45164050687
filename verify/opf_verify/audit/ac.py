"""What an audit needs of the AC equations beyond the one solution of a plan."""

import math
from collections.abc import Sequence

from opf_verify.case import Case, Evaluation, Margin, Plan, exclusion, power_flow
from opf_verify.case.evaluation import LimitKind, margins
from opf_verify.case.plan import Complexes, bus_demand_pu, shed_cost
from opf_verify.case.power_flow import PowerFlow
from opf_verify.tolerances import EXCLUSION_PROGRESS, LIMIT_EXCESS, POWER_FLOW_STEP


def evaluate_flow(plan: Plan, flow: PowerFlow) -> Evaluation:
    case = flow.case
    worst: dict[LimitKind, Margin] = {}
    for margin in margins(flow):
        if margin.kind not in worst or margin.excess > worst[margin.kind].excess:
            worst[margin.kind] = margin
    supplies = zip(case.sources, flow.supply_mva, strict=True)
    supply_cost = sum(source.cost.of(supply.real) for source, supply in supplies)
    return Evaluation(plan, flow, worst, shed_cost(case, plan), supply_cost)


def solve_power_flow(
    case: Case, demand: Sequence[complex], start: Sequence[float]
) -> PowerFlow | None:
    v = list(start)
    for root, source in zip(case.grid.roots, case.sources, strict=True):
        v[root] = source.v_pu**2
    try:
        for _ in range(60):
            step = power_flow._newton_step(case.grid, demand, v)
            v = [old + change for old, change in zip(v, step, strict=True)]
            if not all(0 < squared < math.inf for squared in v):
                return None
            if all(abs(c) <= POWER_FLOW_STEP * new for c, new in zip(step, v, strict=True)):
                return PowerFlow(case, v, *power_flow._flows(case.grid, demand, v))
    except (ZeroDivisionError, OverflowError):
        pass
    return None


def rules_out(case: Case, plan: Plan, spread_pu: Complexes) -> bool:
    box = exclusion._Range
    demand = [
        exclusion._Rectangle(
            box(s.real - h.real, s.real + h.real), box(s.imag - h.imag, s.imag + h.imag)
        )
        for s, h in zip(bus_demand_pu(case, plan).tolist(), spread_pu.tolist(), strict=True)
    ]
    v = [
        box((bus.v_min_pu * (1 - LIMIT_EXCESS)) ** 2, (bus.v_max_pu * (1 + LIMIT_EXCESS)) ** 2)
        for bus in case.buses
    ]
    for root, source in zip(case.grid.roots, case.sources, strict=True):
        v[root] = box(source.v_pu**2, source.v_pu**2)
    for _ in range(500):
        narrowed = exclusion._sweep(case, demand, v)
        if narrowed is None:
            return True
        pairs = zip(v, narrowed, strict=True)
        if max((n.low - o.low) + (o.high - n.high) for o, n in pairs) < EXCLUSION_PROGRESS:
            break
        v = narrowed
    return False
