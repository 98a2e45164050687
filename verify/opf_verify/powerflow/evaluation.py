"""Everything that follows from a plan: its power flow, how near each limit it comes, its cost."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from opf_verify.case.model import Case
from opf_verify.case.plan import Plan, bus_demand_pu, disallowed, shed_cost
from opf_verify.powerflow.newton import PowerFlow, solve_power_flow
from opf_verify.tolerances.power_flow import LIMIT_EXCESS

LimitKind = Literal["v_min", "v_max", "power", "current"]


@dataclass(frozen=True, slots=True)
class Margin:
    """One limit at one place: a voltage (pu) at a bus, a power (MVA) or current (pu) on a line."""

    kind: LimitKind
    place: str
    value: float
    limit: float

    @property
    def excess(self) -> float:
        """How far the value is past the limit, as a share of the limit; negative within it."""
        past = self.limit - self.value if self.kind == "v_min" else self.value - self.limit
        if self.limit == 0:
            return math.copysign(math.inf, past) if past else 0.0
        return past / self.limit

    @property
    def broken(self) -> bool:
        return not self.excess <= LIMIT_EXCESS


def margins(flow: PowerFlow) -> Iterator[Margin]:
    """Every limit of the case, a line's at its worse end."""
    case, v_pu = flow.case, flow.v_pu
    for branch in case.grid.branches:
        bus = case.buses[branch.child]
        yield Margin("v_min", bus.id, v_pu[branch.child], bus.v_min_pu)
        yield Margin("v_max", bus.id, v_pu[branch.child], bus.v_max_pu)
    for line, state in zip(case.lines, flow.lines, strict=True):
        if line.s_max_mva is not None:
            power = max(abs(state.from_mva), abs(state.to_mva))
            yield Margin("power", line.label, power, line.s_max_mva)
        ends = [
            Margin("current", line.label, current, limit)
            for current, limit in zip(
                (state.i_from_pu, state.i_to_pu), line.current_limits, strict=True
            )
            if limit is not None
        ]
        if ends:
            yield max(ends, key=lambda margin: margin.excess)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A plan with its AC solution. `worst` has the tightest limit of each kind in the case."""

    plan: Plan
    flow: PowerFlow
    worst: Mapping[LimitKind, Margin]
    shed_cost: float
    supply_cost: float

    @property
    def objective(self) -> float:
        return self.shed_cost + self.supply_cost

    @property
    def feasible(self) -> bool:
        """Whether every limit is kept and every user gets something that its kind can take."""
        broken = any(margin.broken for margin in self.worst.values())
        return not broken and not disallowed(self.flow.case, self.plan)


def evaluate(case: Case, plan: Plan) -> Evaluation | None:
    """Recompute a plan from its decisions alone. None says that the power flow did not converge."""
    flow = solve_power_flow(case, bus_demand_pu(case, plan).tolist())
    return None if flow is None else evaluate_flow(plan, flow)


def evaluate_flow(plan: Plan, flow: PowerFlow) -> Evaluation:
    """The evaluation of a plan at one of its AC solutions."""
    case = flow.case
    worst: dict[LimitKind, Margin] = {}
    for margin in margins(flow):
        if margin.kind not in worst or margin.excess > worst[margin.kind].excess:
            worst[margin.kind] = margin
    supplies = zip(case.sources, flow.supply_mva, strict=True)
    supply_cost = sum(source.cost.of(supply.real) for source, supply in supplies)
    return Evaluation(plan, flow, worst, shed_cost(case, plan), supply_cost)
