"""Common mistakes, each made on purpose, to see whether it gives the claimed figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opf_verify.audit.columns import Comparison
from opf_verify.audit.state import State, Truth, difference, state_of
from opf_verify.case import Case, Plan
from opf_verify.case.plan import Complexes, Floats, bus_demand_pu, user_demand_mva
from opf_verify.powerflow.newton import PowerFlow, solve_power_flow
from opf_verify.result import Result
from opf_verify.tolerances.audit import CAUSE_RESIDUAL


@dataclass(frozen=True, eq=False)
class Mistakes:
    """A mistaken power flow is solved at most once, and only if a figure is wrong."""

    truth: Truth
    claim: Result

    def cause(self, comparison: Comparison) -> str | None:
        """The key, in CAUSES, of the first mistake that reproduces the whole column."""
        column = comparison.column
        allowed = comparison.allowed + CAUSE_RESIDUAL * np.minimum(
            comparison.error, np.abs(column.printed.values)
        )
        for cause, figures in self._candidates(column.key):
            if (
                difference(column.key, column.printed.values, figures[column.index]) <= allowed
            ).all():
                return cause
        return None

    def _candidates(self, key: str) -> Iterator[tuple[str, Floats]]:
        yield from self._slips(key)
        for cause, solve in self._wrong_models.items():
            if cause not in self._states:
                self._states[cause] = solve()
            if (state := self._states[cause]) is not None:
                yield cause.removesuffix("*"), state[key]

    def _slips(self, key: str) -> Iterator[tuple[str, Floats]]:
        """Wrong units, and terms left out of a sum."""
        true, case, evaluation = self.truth.state[key], self.truth.case, self.truth.evaluation
        if key == "losses_mw":
            yield "losses_left_out", 0 * true
        if key.endswith(("_mw", "_mvar")):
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
        else:
            yield "squared", true**2

    @cached_property
    def _states(self) -> dict[str, State | None]:
        return {}

    @property
    def _wrong_models(self) -> dict[str, Callable[[], State | None]]:
        """A star tells apart two ways to make one mistake."""
        case, plan = self.truth.case, self.truth.evaluation.plan
        return {
            "q_left_out*": lambda: _solved(case, plan, self._demand_with_claimed_q()),
            "losses_left_out": lambda: _lossless(case, plan),
            "q_left_out": lambda: _solved(
                case, plan, bus_demand_pu(case, plan).real.astype(complex)
            ),
            "full_load": lambda: _solved(case, Plan.full(case)),
            "charging_left_out": lambda: _solved(_without_charging(case), plan),
            "taps_left_out": lambda: _solved(_without_taps(case), plan),
        }

    def _demand_with_claimed_q(self) -> Complexes:
        case, claimed = self.truth.case, self.claim.served_q_mvar or {}
        due = user_demand_mva(case, self.truth.evaluation.plan)
        q_mvar = [claimed.get(user.id, s.imag) for user, s in zip(case.users, due, strict=True)]
        q_pu = np.bincount(case.user_arrays.bus, q_mvar, len(case.buses)) / case.base_mva
        return np.asarray(bus_demand_pu(case, self.truth.evaluation.plan).real + 1j * q_pu)


def _solved(case: Case | None, plan: Plan, demand: Complexes | None = None) -> State | None:
    if case is None:
        return None
    flow = solve_power_flow(
        case, (bus_demand_pu(case, plan) if demand is None else demand).tolist()
    )
    return state_of(flow, plan) if flow else None


def _lossless(case: Case, plan: Plan) -> State | None:
    """LinDistFlow: ℓ = 0, with shunts at 1 pu."""
    grid = case.grid
    drawn = (bus_demand_pu(case, plan) + np.array(grid.shunt)).tolist()
    for branch in reversed(grid.branches):
        drawn[branch.parent] += drawn[branch.child]
    v = [0.0] * len(drawn)
    for root, source in zip(grid.roots, case.sources, strict=True):
        v[root] = source.v_pu**2
    for branch in grid.branches:
        drop = 2 * (branch.z.conjugate() * drawn[branch.child]).real
        v[branch.child] = (branch.near_scale * v[branch.parent] - drop) / branch.far_scale
    if not min(v) > 0:
        return None
    return state_of(PowerFlow(case, v, drawn, [0.0] * len(v)), plan)


def _without_charging(case: Case) -> Case | None:
    if not any(case.grid.shunt):
        return None
    return replace(
        case,
        buses=[replace(bus, shunt_mw=0.0, shunt_mvar=0.0) for bus in case.buses],
        lines=[replace(line, b_pu=0.0, g_pu=0.0) for line in case.lines],
    )


def _without_taps(case: Case) -> Case | None:
    if all(line.tap == 1 and line.shift_deg == 0 for line in case.lines):
        return None
    return replace(case, lines=[replace(line, tap=1.0, shift_deg=0.0) for line in case.lines])
