"""What a solver reports. A claim is a result too: one that may leave out all but its decisions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Literal, Self

from opf_verify.case import Case, Plan
from opf_verify.case.plan import shed_mw, user_demand_mva
from opf_verify.powerflow.evaluation import Evaluation

Status = Literal["solved", "infeasible", "time_limit", "undecided"]
Guarantee = Literal["theorem", "gap", "none"]

# Powers flow into the line at each end. The last is ℓ, in the line's series impedance.
LINE_KEYS = (
    "p_from_mw",
    "q_from_mvar",
    "p_to_mw",
    "q_to_mvar",
    "i_from_pu",
    "i_to_pu",
    "current_squared_pu",
)


class Figure(float):
    """A number that remembers how finely it was printed: "0.950" has a `resolution` of 0.001."""

    resolution: float

    def __new__(cls, value: float, resolution: float = 0.0) -> Self:
        figure = super().__new__(cls, value)
        figure.resolution = resolution
        return figure

    @classmethod
    def parse(cls, text: str, scale: float = 1.0) -> Self:
        """The figure that `text` prints, times `scale` for a change of unit."""
        try:
            resolution = float(f"1e{int(Decimal(text).as_tuple().exponent)}")
        except (InvalidOperation, ValueError):
            resolution = math.inf  # not a finite number: the caller's validation names it
        return cls(float(text) * scale, resolution * abs(scale))


@dataclass(frozen=True, kw_only=True)
class Result:
    """The keys of an `opfcert-result/1` document; None stands for one that is absent.

    `served` gives each user's share, or the index of its level; `served_q_mvar` the reactive power
    of `box` users. `lines` maps a line's label to any of LINE_KEYS. In a result read from a file
    the numbers are Figures.
    """

    status: Status | None = None
    guarantee: Guarantee | None = None
    epsilon: float | None = None
    method: str | None = None
    objective: float | None = None
    lower_bound: float | None = None
    shed_mw: float | None = None
    supply_mw: float | None = None
    losses_mw: float | None = None
    served: Mapping[str, float] | None = None
    served_q_mvar: Mapping[str, float] | None = None
    v_pu: Mapping[str, float] | None = None
    angle_deg: Mapping[str, float] | None = None
    lines: Mapping[str, Mapping[str, float]] | None = None
    notes: Sequence[str] = ()

    def plan(self, case: Case) -> Plan | None:
        """The decisions, if there are any."""
        return None if self.served is None else Plan.from_ids(case, self.served, self.served_q_mvar)

    def with_solution(self, evaluation: Evaluation) -> "Result":
        """This result with the decisions of an evaluated plan and all that follows from them."""
        flow, plan = evaluation.flow, evaluation.plan
        case = flow.case
        bus_ids = [bus.id for bus in case.buses]
        q_mvar = user_demand_mva(case, plan).imag
        box = {case.users[k].id: float(q_mvar[k]) for k in case.user_arrays.of_kind["box"]}
        shares = [int(share) if share.is_integer() else share for share in plan.served.tolist()]
        return replace(
            self,
            objective=evaluation.objective,
            shed_mw=shed_mw(case, plan),
            supply_mw=sum(supply.real for supply in flow.supply_mva),
            losses_mw=flow.losses_mw,
            served={user.id: share for user, share in zip(case.users, shares, strict=True)},
            served_q_mvar=box or None,
            v_pu=dict(zip(bus_ids, flow.v_pu, strict=True)),
            angle_deg=dict(zip(bus_ids, flow.angle_deg, strict=True)),
            lines={
                line.label: {
                    "p_from_mw": state.from_mva.real,
                    "q_from_mvar": state.from_mva.imag,
                    "p_to_mw": state.to_mva.real,
                    "q_to_mvar": state.to_mva.imag,
                    "i_from_pu": state.i_from_pu,
                    "i_to_pu": state.i_to_pu,
                    "current_squared_pu": state.current_squared_pu,
                }
                for line, state in zip(case.lines, flow.lines, strict=True)
            },
        )
