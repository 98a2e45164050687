"""Decisions: what each user is served, and the demand and the cost that follow from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from opf_verify.case.arrays import Complexes, Floats
from opf_verify.case.model import Case
from opf_verify.errors import InputError


@dataclass(frozen=True, eq=False)
class Plan:
    """`served[k]` is the served fraction of user k, its level's index, or its MW if dispatchable.

    `q_mvar` maps the position of a user that `chooses_q` to its reactive power. As far as its range
    allows, a box user that is left out keeps its power factor, and a dispatchable one its
    set-point. `source_v_pu` maps the position of a source to its voltage, by default its `v_pu`.
    """

    served: Floats
    q_mvar: Mapping[int, float] = field(default_factory=dict)
    source_v_pu: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def full(cls, case: Case) -> "Plan":
        """Full load: every user served whole, and each `levels` user at its cheapest level.

        Dispatchable users and sources are as near their set-points as their ranges allow.
        """
        served = np.ones(len(case.users))
        for position in case.user_arrays.of_kind["levels"]:
            served[position] = np.argmin([level.cost for level in case.users[position].levels])
        for position in case.user_arrays.of_kind["dispatchable"]:
            user = case.users[position]
            served[position] = _clipped(user.p_mw, user.p_range_mw)
        voltages = {
            position: _clipped(source.v_pu, source.v_range_pu)
            for position, source in enumerate(case.sources)
            if source.v_min_pu is not None
        }
        return cls(served, {}, voltages)

    @classmethod
    def from_ids(
        cls,
        case: Case,
        served: Mapping[str, float],
        q_mvar: Mapping[str, float] | None = None,
        p_mw: Mapping[str, float] | None = None,
        source_v_pu: Mapping[str, float] | None = None,
    ) -> "Plan":
        """The plan of a result: `p_mw` has the dispatchable users, and `served` all others.

        Users with no choice of P may be left out. A power that follows from the decisions, such as
        a PV unit's Q or a discrete user's P, is no part of the plan.
        """
        q_mvar, p_mw, source_v_pu = q_mvar or {}, p_mw or {}, source_v_pu or {}
        ids, dispatchable = case.user_arrays.ids, case.user_arrays.of_kind["dispatchable"]
        voltages = _source_positions(case, source_v_pu)
        if not (q_mvar or p_mw or dispatchable.size) and list(served) == ids:  # quick for a million
            return cls(np.fromiter(served.values(), float, len(ids)), {}, voltages)
        position = dict(zip(ids, range(len(ids)), strict=True))
        unknown = [name for name in [*served, *q_mvar, *p_mw] if name not in position]
        _refuse("user", unknown, "not in the case; correct the id")
        units = {case.users[k].id: case.users[k] for k in dispatchable}
        misplaced = [name for name in units if name in served]
        _refuse("user", misplaced, "is dispatchable; give its MW in served_p_mw, not in served")
        pinned = {name: u.p_range_mw[0] for name, u in units.items() if len({*u.p_range_mw}) == 1}
        given = {**served, **pinned, **{name: p_mw[name] for name in units if name in p_mw}}
        missing = [
            name for name in ids if name not in given and case.users[position[name]].kind != "fixed"
        ]
        no_fraction = [name for name in missing if name not in units]
        _refuse("user", no_fraction, "no served fraction is given; add it to served")
        _refuse("user", missing, "no active power is given; add it to served_p_mw")
        return cls(
            np.array([given.get(name, 1.0) for name in ids], dtype=float),
            {
                position[name]: float(value)
                for name, value in q_mvar.items()
                if case.users[position[name]].chooses_q
            },
            voltages,
        )


def _source_positions(case: Case, source_v_pu: Mapping[str, float]) -> dict[int, float]:
    position = {source.bus: index for index, source in enumerate(case.sources)}
    unknown = [bus for bus in source_v_pu if bus not in position]
    _refuse("bus", unknown, "has no source; correct the id in source_v_pu")
    dead = [bus for bus, v_pu in source_v_pu.items() if not v_pu > 0]
    _refuse("bus", dead, "its source_v_pu must be positive")
    return {position[bus]: float(v_pu) for bus, v_pu in source_v_pu.items()}


def _refuse(component: str, ids: list[str], problem: str) -> None:
    if ids:
        raise InputError(problem, component=component, ids=ids)


def _clipped(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])


def disallowed(case: Case, plan: Plan) -> list[int]:
    """The positions of the users that `plan` gives something their kind cannot take."""
    users, served = case.user_arrays, plan.served
    allowed = (users.lowest_share <= served) & (served <= users.highest_share)
    discrete = users.of_kind["discrete"]
    allowed[discrete] = (served[discrete] == 0) | (served[discrete] == 1)
    for position in users.of_kind["levels"]:
        allowed[position] = float(served[position]) in range(len(case.users[position].levels))
    for index, q_mvar in plan.q_mvar.items():
        user = case.users[index]
        if user.chooses_q:
            allowed[index] &= _clipped(q_mvar, user.q_range_mvar) == q_mvar
        elif user.kind != "dispatchable":
            allowed[index] = False
    return [int(position) for position in np.flatnonzero(~allowed)]


def source_voltages_pu(case: Case, plan: Plan) -> list[float]:
    """The voltage magnitude of each source."""
    return [plan.source_v_pu.get(index, source.v_pu) for index, source in enumerate(case.sources)]


def user_demand_mva(case: Case, plan: Plan) -> Complexes:
    """The complex power that each user takes at 1 pu. Here a PV unit has no reactive power."""
    users = case.user_arrays
    demand: Complexes = users.demand_mva * plan.served
    for position in users.of_kind["box"].tolist():
        scaled = demand[position]
        default = _clipped(scaled.imag, case.users[position].q_range_mvar)
        demand[position] = complex(scaled.real, plan.q_mvar.get(position, default))
    for position in users.of_kind["levels"].tolist():
        level = case.users[position].levels[int(plan.served[position])]
        demand[position] = complex(level.p_mw, level.q_mvar)
    for position in users.of_kind["dispatchable"].tolist():
        user, p_mw = case.users[position], plan.served[position]
        if user.chooses_q:
            q_mvar = plan.q_mvar.get(position, _clipped(user.q_mvar, user.q_range_mvar))
        else:
            q_mvar = (user.q_per_p or 0.0) * p_mw
        demand[position] = complex(p_mw, q_mvar)
    return demand


def bus_demand_pu(case: Case, plan: Plan) -> Complexes:
    """The sum of `user_demand_mva` at each bus."""
    demand, bus, count = user_demand_mva(case, plan), case.user_arrays.bus, len(case.buses)
    total = np.bincount(bus, demand.real, count) + 1j * np.bincount(bus, demand.imag, count)
    return np.asarray(total / case.base_mva, dtype=complex)


def shed_cost(case: Case, plan: Plan, drawn_mva: Complexes | None = None) -> float:
    """The users' part of the objective: the sum of `user_costs`."""
    return float(user_costs(case, plan, drawn_mva).sum())


def user_costs(case: Case, plan: Plan, drawn_mva: Complexes | None = None) -> Floats:
    """What each user adds to the objective.

    A PV unit's Q is priced at 0 MVAr unless `drawn_mva` gives what each user really draws.
    """
    users = case.user_arrays
    costs: Floats = users.shed_cost * (1 - plan.served) ** users.cost_exponent
    for position in users.of_kind["levels"].tolist():
        costs[position] = case.users[position].levels[int(plan.served[position])].cost
    if units := users.of_kind["dispatchable"].tolist():
        drawn = user_demand_mva(case, plan) if drawn_mva is None else drawn_mva
        for position in units:
            user, power = case.users[position], drawn[position]
            costs[position] = user.p_cost.of(power.real) + user.q_cost.of(power.imag)
    return costs


def shed_mw(case: Case, plan: Plan) -> float:
    """The active demand of `Plan.full`, at 1 pu, that `plan` leaves unserved.

    Generation turned down does not count, nor does what storage gives back.
    """
    wanted, taken = user_demand_mva(case, Plan.full(case)).real, user_demand_mva(case, plan).real
    units = case.user_arrays.of_kind["dispatchable"]
    taken[units] = np.maximum(taken[units], 0)
    cut_off = sum(max(user.p_mw, 0) for user in case.cut_off) if case.cut_off_is_shed else 0
    return float(np.maximum(wanted - taken, 0)[wanted > 0].sum()) + cut_off
