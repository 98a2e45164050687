"""The true figures of a plan, as one array for each key of a result, and how sure each is."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opf_verify.audit.decisions import Decisions
from opf_verify.audit.precision import lower_median
from opf_verify.case import Case, Plan
from opf_verify.case.plan import Floats, bus_demand_pu, shed_cost, shed_mw, user_demand_mva
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.powerflow.newton import PowerFlow, solve_power_flow
from opf_verify.result import LINE_KEYS
from opf_verify.tolerances.audit import (
    AUDIT_TOLERANCE,
    FIGURE_NOISE,
    FLOAT_NOISE,
    FLOW_MISMATCH_PU,
    SPREAD_SAFETY,
)

State = Mapping[str, Floats]


def state_of(flow: PowerFlow, plan: Plan) -> dict[str, Floats]:
    case = flow.case
    rows = [
        (
            *(line.from_mva.real, line.from_mva.imag, line.to_mva.real, line.to_mva.imag),
            *(line.i_from_pu, line.i_to_pu, line.current_squared_pu),
        )
        for line in flow.lines
    ]
    supplies = [supply.real for supply in flow.supply_mva]
    supply_cost = sum(s.cost.of(mw) for s, mw in zip(case.sources, supplies, strict=True))
    totals = {
        "losses_mw": flow.losses_mw,
        "supply_mw": sum(supplies),
        "shed_mw": shed_mw(case, plan),
        "objective": shed_cost(case, plan) + supply_cost,
    }
    return {
        "v_pu": np.sqrt(flow.v),
        "angle_deg": np.array(flow.angle_deg),
        **dict(zip(LINE_KEYS, np.array(rows).reshape(-1, len(LINE_KEYS)).T, strict=True)),
        **{key: np.array([total]) for key, total in totals.items()},
    }


def difference(key: str, first: Floats, second: Floats) -> Floats:
    """The distance between figures; that between angles is taken round the circle."""
    if key == "angle_deg":
        return np.abs((first - second + 180) % 360 - 180)
    return np.abs(first - second)


@dataclass(frozen=True, eq=False)
class Truth:
    """One AC solution of the decisions, against which claimed figures are judged."""

    decisions: Decisions
    evaluation: Evaluation
    tolerance: float

    @property
    def case(self) -> Case:
        return self.decisions.case

    @cached_property
    def state(self) -> State:
        return state_of(self.evaluation.flow, self.evaluation.plan)

    def slack(self, key: str) -> Floats:
        """How far a figure may be off, before its own rounding is counted."""
        size = np.degrees(1.0) if key == "angle_deg" else np.abs(self.state[key])
        return np.asarray(self.tolerance * size + self._noise[key] + self.spread[key])

    @property
    def settled(self) -> bool:
        """False at the edge of voltage collapse, where rounded shares can move a figure any way."""
        return all(state is not None for pair in self._moved for state in pair)

    @cached_property
    def spread(self) -> State:
        """How far the rounding of the shares can move each figure."""
        spread = {key: np.zeros(len(true)) for key, true in self.state.items()}
        if self.decisions.exact:
            return spread
        for pair in self._moved:
            moved = [state for state in pair if state is not None]
            for key, true in self.state.items():
                gaps = [difference(key, state[key], true) for state in moved]
                spread[key] += SPREAD_SAFETY * np.max([0 * true, *gaps], axis=0)
        users, shares = self.case.user_arrays, self.decisions.share_spread
        # Lines with generation behind them lose less as demand grows, so the total would cancel.
        resistance = np.abs([line.r_pu for line in self.case.lines]) * self.case.base_mva
        losses = np.maximum(spread["losses_mw"], resistance @ spread["current_squared_pu"])
        shed = np.array([np.abs(users.demand_mva.real) @ shares])
        supply = np.maximum(spread["supply_mw"], shed + losses)
        cost = (users.shed_cost * users.cost_exponent) @ shares + self._price * supply
        return spread | {
            "losses_mw": losses,
            "shed_mw": shed,
            "supply_mw": supply,
            "objective": cost,
        }

    @cached_property
    def _moved(self) -> list[list[State | None]]:
        """The states with all active, then all reactive, demands at each end of their rounding."""
        plan, start = self.evaluation.plan, self.evaluation.flow.v
        demand, spread = bus_demand_pu(self.case, plan), self.decisions.bus_spread_pu
        pairs = [
            [solve_power_flow(self.case, (demand + way * part).tolist(), start) for way in (-1, 1)]
            for part in (spread.real, 1j * spread.imag)
            if part.any()
        ]
        return [[state_of(flow, plan) if flow else None for flow in pair] for pair in pairs]

    @cached_property
    def _price(self) -> float:
        """The dearest source's cost of one more MW."""
        supplies = zip(self.case.sources, self.evaluation.flow.supply_mva, strict=True)
        return max(abs(s.cost.linear) + 2 * abs(s.cost.quadratic * p.real) for s, p in supplies)

    @cached_property
    def _noise(self) -> dict[str, float]:
        """An honest solver's error on each figure. A tolerance below the default shrinks it."""
        case, strictness = self.case, min(self.tolerance / AUDIT_TOLERANCE, 1.0)
        share = max(strictness * FIGURE_NOISE, FLOAT_NOISE)
        served = float(np.abs(user_demand_mva(case, self.evaluation.plan)).sum())
        demand = max(served, _typical(np.abs(user_demand_mva(case, Plan.full(case)))))
        scale = max(demand, sum(map(abs, self.evaluation.flow.supply_mva))) / case.base_mva
        power = max(share * scale, strictness * FLOW_MISMATCH_PU)
        cost = cost_noise(case, self.tolerance) + self._price * power * case.base_mva
        by_unit = {"v_pu": share, "angle_deg": np.degrees(share), "objective": cost}
        by_unit |= {"i_from_pu": power, "i_to_pu": power, "current_squared_pu": power * scale}
        return {key: by_unit.get(key, power * case.base_mva) for key in self.state}


def _typical(sizes: Floats) -> float:
    return lower_median(sizes[sizes > 0]) if sizes.any() else 0.0


def cost_noise(case: Case, tolerance: float) -> float:
    """The error that an honest solver leaves on a cost near zero: dust on one typical user."""
    levels = (case.users[k].levels for k in case.user_arrays.of_kind["levels"])
    costs = np.abs([*case.user_arrays.shed_cost, *(each.cost for row in levels for each in row)])
    constants = sum(abs(source.cost.constant) for source in case.sources)
    return min(tolerance, AUDIT_TOLERANCE) * _typical(costs) + FLOAT_NOISE * float(
        costs.sum() + constants
    )
