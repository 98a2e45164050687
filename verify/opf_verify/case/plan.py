"""Decisions: what each user is served, and the demand and the cost that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.model import USER_FIELDS, Case
from opf_verify.errors import InputError

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class UserArrays:
    """A case's users as columns. `of_kind` gives the positions of the users of each kind."""

    bus: Indices
    demand_mva: Complexes
    shed_cost: Floats
    cost_exponent: Floats
    lowest_share: Floats
    of_kind: Mapping[str, Indices]

    @classmethod
    def of(cls, case: Case) -> "UserArrays":
        users, count = case.users, len(case.users)
        kinds = tuple(USER_FIELDS)
        code = {kind: number for number, kind in enumerate(kinds)}
        codes = np.fromiter((code[user.kind] for user in users), np.int8, count)
        return cls(
            np.fromiter((case.bus_index[user.bus] for user in users), np.intp, count),
            np.fromiter((complex(user.p_mw, user.q_mvar) for user in users), complex, count),
            np.fromiter((user.shed_cost for user in users), float, count),
            np.fromiter((user.cost_exponent for user in users), float, count),
            np.fromiter((user.lowest_share for user in users), float, count),
            {kind: np.flatnonzero(codes == code[kind]) for kind in kinds},
        )


@dataclass(frozen=True, eq=False)
class Plan:
    """`served[k]` is the share of user k or, for a `levels` user, the index of its level.

    `q_mvar` maps the position of a `box` user to its reactive power. A box user that is left out
    keeps its power factor, as far as its range allows.
    """

    served: Floats
    q_mvar: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def full(cls, case: Case) -> "Plan":
        """Full load: every user served whole, and each `levels` user at its cheapest level."""
        served = np.ones(len(case.users))
        for position in case.user_arrays.of_kind["levels"]:
            served[position] = np.argmin([level.cost for level in case.users[position].levels])
        return cls(served)

    @classmethod
    def from_ids(
        cls, case: Case, served: Mapping[str, float], q_mvar: Mapping[str, float] | None = None
    ) -> "Plan":
        """The plan of a result. Fixed users may be left out; all others must be there."""
        position = {user.id: index for index, user in enumerate(case.users)}
        unknown = [name for name in [*served, *(q_mvar or {})] if name not in position]
        if unknown:
            raise InputError("not in the case; correct the id", component="user", ids=unknown)
        missing = [user.id for user in case.users if user.kind != "fixed" and user.id not in served]
        if missing:
            raise InputError("no share is given; add it to served", component="user", ids=missing)
        return cls(
            np.array([served.get(user.id, 1.0) for user in case.users], dtype=float),
            {position[name]: float(value) for name, value in (q_mvar or {}).items()},
        )


def disallowed(case: Case, plan: Plan) -> list[int]:
    """The positions of the users that `plan` gives something their kind cannot take."""
    users, served = case.user_arrays, plan.served
    allowed = (users.lowest_share <= served) & (served <= 1)
    discrete = users.of_kind["discrete"]
    allowed[discrete] = (served[discrete] == 0) | (served[discrete] == 1)
    for position in users.of_kind["levels"]:
        allowed[position] = float(served[position]) in range(len(case.users[position].levels))
    for index, q_mvar in plan.q_mvar.items():
        user = case.users[index]
        allowed[index] &= user.kind == "box" and user.lowest_q_mvar <= q_mvar <= user.q_mvar
    return [int(position) for position in np.flatnonzero(~allowed)]


def user_demand_mva(case: Case, plan: Plan) -> Complexes:
    """The complex power that each user takes."""
    users = case.user_arrays
    demand: Complexes = users.demand_mva * plan.served
    for position in users.of_kind["box"].tolist():
        user, scaled = case.users[position], demand[position]
        default = min(max(scaled.imag, user.lowest_q_mvar), user.q_mvar)
        demand[position] = complex(scaled.real, plan.q_mvar.get(position, default))
    for position in users.of_kind["levels"].tolist():
        level = case.users[position].levels[int(plan.served[position])]
        demand[position] = complex(level.p_mw, level.q_mvar)
    return demand


def bus_demand_pu(case: Case, plan: Plan) -> Complexes:
    """The complex power that the users of each bus take together."""
    demand, bus, count = user_demand_mva(case, plan), case.user_arrays.bus, len(case.buses)
    total = np.bincount(bus, demand.real, count) + 1j * np.bincount(bus, demand.imag, count)
    return np.asarray(total / case.base_mva, dtype=complex)


def shed_cost(case: Case, plan: Plan) -> float:
    """The users' part of the objective."""
    users = case.user_arrays
    costs = users.shed_cost * (1 - plan.served) ** users.cost_exponent
    for position in users.of_kind["levels"].tolist():
        costs[position] = case.users[position].levels[int(plan.served[position])].cost
    return float(costs.sum())


def shed_mw(case: Case, plan: Plan) -> float:
    """The active demand that `plan` leaves unserved. Generation turned down does not count."""
    wanted = user_demand_mva(case, Plan.full(case)).real
    return float(np.maximum(wanted - user_demand_mva(case, plan).real, 0)[wanted > 0].sum())
