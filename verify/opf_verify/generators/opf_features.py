"""Turn a random load-shedding feeder into a general OPF, one feature at a time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from random import Random
from typing import Any

from opf_verify.case import Case, Cost, Plan, Source, User
from opf_verify.errors import UnsupportedError
from opf_verify.generators.features import Features, extreme_demands
from opf_verify.generators.numbers import readable
from opf_verify.powerflow.evaluation import evaluate


def with_opf_features(case: Case, random: Random, features: Features) -> Case:
    """Source limits are not set here: like ratings, they are placed where they bind."""
    for name, add in _STEPS.items():
        if name in features:
            case = add(case, random)
    return case


def load_mw(users: Sequence[User]) -> float:
    return sum(max(abs(each.real) for each in extreme_demands(user)) for user in users)


def worth_per_mw(users: Sequence[User]) -> float:
    """What serving a megawatt is worth on average; 0 if nothing can be shed."""
    costs = (max([user.shed_cost, *(each.cost for each in user.levels)]) for user in users)
    return sum(costs) / load_mw(users)


def _price(case: Case, random: Random) -> float:
    """A price that competes with shedding."""
    return readable((worth_per_mw(case.users) or 1.0) * random.uniform(0.2, 1.2), 3)


def _with_user(case: Case, position: int, user: User) -> Case:
    return replace(case, users=[*case.users[:position], user, *case.users[position + 1 :]])


def _with_sources(case: Case, change: Callable[[Source], Source]) -> Case:
    return replace(case, sources=list(map(change, case.sources)))


def _with_dispatchable(case: Case, random: Random) -> Case:
    """The last user becomes a generator, a store or a flexible load, with a set-point of 0."""
    old, size = case.users[-1], readable(case.base_mva * random.uniform(0.15, 0.5), 2)
    price, reactive = _price(case, random), readable(size * random.uniform(0.2, 0.6), 2)
    generator = {
        "p_min_mw": -size,
        "p_max_mw": 0.0,
        "q_min_mvar": -reactive,
        "q_max_mvar": reactive,
    }
    load = {"p_max_mw": size, "q_per_p": readable(reactive / size, 2)}
    ranges: dict[str, Any] = random.choice(
        [generator, generator, generator | {"p_max_mw": size}, load]
    )
    cost = Cost(
        constant=readable(price * ranges["p_max_mw"]),  # keeps the cost of drawing positive
        linear=-price,
        quadratic=random.choice([0.0, readable(price / size / 2, 3)]),
    )
    unit = User(old.id, old.bus, "dispatchable", p_cost=cost, **ranges)
    return _with_user(case, len(case.users) - 1, unit)


def _with_pv_bus(case: Case, random: Random) -> Case:
    """One user becomes a PV unit, whose reactive range runs out under some of the choices."""
    if len(case.users) == 1:
        return case
    position = (len(case.users) - 1) // 2
    old, p_mw = case.users[position], readable(-case.base_mva * random.uniform(0.0, 0.2), 2)
    unit = User(old.id, old.bus, "dispatchable", p_mw, p_min_mw=p_mw, p_max_mw=p_mw)
    unregulated = _with_user(case, position, unit)
    full = evaluate(unregulated, Plan.full(unregulated))
    if full is None:
        return case
    reactive = readable(case.base_mva * random.uniform(0.1, 0.8), 2)
    unit = replace(
        unit,
        q_min_mvar=-reactive,
        q_max_mvar=reactive,
        v_set_pu=readable(full.flow.v_pu[case.bus_index[old.bus]] + random.uniform(0, 0.02)),
        yields_at_q_limit=random.random() < 0.7,
    )
    try:
        return _with_user(case, position, unit)
    except UnsupportedError:  # the source holds that voltage already
        return case


def _with_zip_loads(case: Case, random: Random) -> Case:
    mixes = [(1.0, 0.0), (0.0, 1.0), (0.4, 0.3), (0.0, 0.0)]
    users = [
        replace(user, zip_p=random.choice(mixes), zip_q=random.choice(mixes))
        if user.kind != "dispatchable" and user.p_mw >= 0
        else user
        for user in case.users
    ]
    return replace(case, users=users)


def _with_voltage_band(case: Case, random: Random) -> Case:
    def banded(source: Source) -> Source:
        low, high = (readable(source.v_pu + side * random.uniform(0.005, 0.03)) for side in (-1, 1))
        return replace(source, v_min_pu=low, v_max_pu=high)

    return _with_sources(case, banded)


def _with_piecewise_cost(case: Case, random: Random) -> Case:
    """Supply is cheap up to part of the load, and then costs about as much as shedding."""
    end = readable(load_mw(case.users), 3)
    knee = readable(end * random.uniform(0.3, 0.7), 2)
    price = _price(case, random)
    at_knee = readable(0.2 * price * knee)
    points = ((0.0, 0.0), (knee, at_knee), (end, readable(at_knee + 1.5 * price * (end - knee))))
    return _with_sources(case, lambda each: replace(each, cost=Cost(points=points)))


def _with_reactive_cost(case: Case, random: Random) -> Case:
    cost = Cost(quadratic=readable(3 * _price(case, random) / load_mw(case.users), 3))
    return _with_sources(case, lambda each: replace(each, q_cost=cost))


def _with_negative_price(case: Case, random: Random) -> Case:
    """Losses then pay, so a cone relaxation is not tight."""
    price = -_price(case, random)
    return _with_sources(case, lambda each: replace(each, cost=replace(each.cost, linear=price)))


_STEPS: dict[str, Callable[[Case, Random], Case]] = {
    "dispatchable": _with_dispatchable,
    "zip-loads": _with_zip_loads,
    "pv-buses": _with_pv_bus,
    "source-voltage": _with_voltage_band,
    "negative-cost": _with_negative_price,
    "piecewise-cost": _with_piecewise_cost,
    "reactive-cost": _with_reactive_cost,
}
