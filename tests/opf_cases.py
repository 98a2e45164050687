"""Seeded small cases with everything that a file's own OPF may have."""

import random
from dataclasses import replace

from opf_verify.case import Cost, Plan, User, evaluate
from opf_verify.errors import UnsupportedError
from tests.random_cases import random_case

FEATURES = ("source_voltage", "source_limits", "dispatchable", "pv_bus", "zip_load", "costs")


def opf_case(seed, features=None, **options):
    """`random_case(seed, **options)` with `features`, by default a random half of FEATURES.

    Limits lie near what the full load needs, so that many bind and some cases are infeasible.
    With "pv_bus" alone, no decision is added: such a case can still be enumerated.
    """
    draw = random.Random(f"opf {seed}")
    if features is None:
        features = [name for name in FEATURES if draw.random() < 0.5]
    case = random_case(seed, **options)
    price = max([user.shed_cost for user in case.users] + [1e-3]) / case.base_mva
    for name, add in _STEPS.items():
        if name in features:
            case = add(draw, case, price)
    return case


def random_plan(seed, case):
    """Any plan that the users and the sources' bands allow."""
    draw, plan, q_mvar = random.Random(f"plan {seed}"), Plan.full(case), {}
    users = case.user_arrays
    for position, user in enumerate(case.users):
        if user.kind in ("discrete", "levels"):
            plan.served[position] = draw.randrange(len(user.levels) or 2)
        else:
            ends = users.lowest_share[position], users.highest_share[position]
            plan.served[position] = min(draw.uniform(*ends), ends[1])
        if user.chooses_q:
            q_mvar[position] = draw.uniform(*user.q_range_mvar)
    voltages = {k: draw.uniform(*source.v_range_pu) for k, source in enumerate(case.sources)}
    return Plan(plan.served, q_mvar, voltages)


def _cost(draw, price, size):
    """A convex cost of about `price` a unit, for powers of about `size`."""
    if draw.random() < 0.6:
        quadratic = draw.choice([0, draw.random()]) * price / size
        return Cost(draw.choice([0, -0.1]) * price * size, draw.uniform(-1, 1) * price, quadratic)
    points, slopes = [(-size, 0.0)], sorted(draw.uniform(-1, 1) * price for _ in range(3))
    for slope in slopes:
        width = draw.uniform(0.3, 1) * size
        points.append((points[-1][0] + width, points[-1][1] + slope * width))
    return Cost(points=points)


def _zip_loads(draw, case, _):
    def fractions():
        return draw.choice([(1.0, 0.0), (0.0, 1.0), (0.3, 0.2), (1.3, -0.9), (0.0, 0.0)])

    users = [replace(user, zip_p=fractions(), zip_q=fractions()) for user in case.users]
    return replace(case, users=users)


def _dispatchable(draw, case, price):
    users = list(case.users)
    for index in range(draw.randint(1, 3)):
        size = draw.uniform(0.05, 0.6) * case.base_mva
        low, high = draw.choice([(-size, 0.0), (-size, -size / 4), (-size, size), (0.0, size)])
        reactive = draw.choice(
            [{"q_per_p": 0.3}, {"q_min_mvar": -size / 2, "q_max_mvar": size / 3}]
        )
        unit = User(f"d{index}", draw.choice(case.buses).id, "dispatchable", **reactive)
        unit = replace(unit, p_mw=draw.choice([0.0, low, high]), p_min_mw=low, p_max_mw=high)
        q_cost = _cost(draw, price / 5, size) if draw.random() < 0.3 else Cost()
        users.append(replace(unit, p_cost=_cost(draw, price, size), q_cost=q_cost))
    return replace(case, users=users)


def _pv_buses(draw, case, price):
    full = evaluate(case, Plan.full(case))
    children = [branch.child for branch in case.grid.branches]
    for bus in draw.sample(children, min(len(children), draw.randint(1, 3))):
        natural = min(max(full.flow.v_pu[bus] if full else 1.0, 0.975), 1.04)
        setting = {"v_set_pu": natural + draw.uniform(-0.005, 0.01)}
        setting["yields_at_q_limit"] = draw.random() < 0.5
        units, count = [], draw.choice([1, 1, 2])
        for index in range(count):
            p_mw, q_mvar = (draw.uniform(0.02, 0.5) * case.base_mva for _ in range(2))
            unit = User(f"pv{bus}.{index}", case.buses[bus].id, "dispatchable", -p_mw, **setting)
            unit = replace(unit, p_min_mw=-p_mw, p_max_mw=-p_mw)
            if draw.random() < 0.8:
                unit = replace(unit, q_min_mvar=-q_mvar, q_max_mvar=q_mvar / 2)
            if count == 1 and draw.random() < 0.3:
                unit = replace(unit, q_cost=Cost(quadratic=price / case.base_mva))
            units.append(unit)
        try:
            case = replace(case, users=[*case.users, *units])
        except UnsupportedError:
            continue  # no impedance parts this bus from another held voltage
    return case


def _source_voltage(draw, case, _):
    bands = [(0.95, 1.05), (1.0, 1.03), (1.01, 1.01)]
    sources = [
        replace(source, v_min_pu=low, v_max_pu=high)
        for source in case.sources
        for low, high in [draw.choice(bands)]
    ]
    return replace(case, sources=sources)


def _costs(draw, case, price):
    size = case.base_mva
    sources = [
        replace(source, cost=_cost(draw, price, size), q_cost=_cost(draw, price / 5, size))
        for source in case.sources
    ]
    return replace(case, sources=sources)


def _source_limits(draw, case, _):
    full = evaluate(case, Plan.full(case))
    supplies = full.flow.supply_mva if full else [complex(case.base_mva)] * len(case.sources)
    sources = []
    for source, supply in zip(case.sources, supplies, strict=True):
        p_mw, q_mvar = (abs(each) * draw.uniform(0.5, 1.2) for each in (supply.real, supply.imag))
        p_range = draw.choice([(None, p_mw), (0.0, None), (0.0, p_mw), (-p_mw, p_mw)])
        q_range = draw.choice([(None, None), (None, q_mvar), (-q_mvar, q_mvar)])
        names = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        sources.append(replace(source, **dict(zip(names, p_range + q_range, strict=True))))
    return replace(case, sources=sources)


_STEPS = {
    "zip_load": _zip_loads,
    "dispatchable": _dispatchable,
    "source_voltage": _source_voltage,
    "pv_bus": _pv_buses,
    "costs": _costs,
    "source_limits": _source_limits,
}
