"""Seeded small cases over the whole model, for tests that compare two ways to one answer."""

import random
from dataclasses import replace

from opf_verify.case import Bus, Case, Cost, Level, Line, Plan, Source, User, evaluate


def random_case(seed, *, general=True, kinds=("discrete", "discrete", "fixed", "levels")):
    """Up to 5 lines and 7 users at any scale, with ratings below the flows at full load.

    `general` adds what is beyond the paper: charging, taps, shunts, generation, parallel lines and
    a second source.
    """
    draw = random.Random(seed)
    base = draw.choice([1e-6, 1e-3, 1.0, 100.0])
    price = draw.choice([1e-3, 1.0, 1e4])
    count = draw.randint(2, 6)
    roots = 2 if general and count > 3 and draw.random() < 0.3 else 1
    buses = [Bus(str(index), draw.choice([0.9, 0.95, 0.97])) for index in range(count)]
    if general:
        shunt = {"shunt_mw": 0.02 * base, "shunt_mvar": draw.uniform(-0.1, 0.1) * base}
        buses[-1] = replace(buses[-1], **shunt)
    cost = Cost(price * draw.choice([0, 1]), price / base * draw.choice([0, 0.5]))
    cost = replace(cost, quadratic=price / base**2 * draw.choice([0, 0, 0.3]))
    case = Case(
        base_mva=base,
        sources=[Source(str(root), draw.choice([1.0, 1.02]), cost) for root in range(roots)],
        buses=buses,
        lines=[line for child in range(roots, count) for line in _lines(draw, child, general)],
        users=[
            _user(draw, f"u{index}", str(draw.randrange(count)), kinds, base, price, general)
            for index in range(draw.randint(1, 7))
        ],
    )
    return _rated(draw, case)


def _lines(draw, child, general):
    ends = [str(draw.randrange(child)), str(child)]
    draw.shuffle(ends)
    if draw.random() < 0.1:
        return [Line(*ends, 0.0, 0.0)]
    line = Line(*ends, draw.uniform(0.001, 0.05), draw.uniform(0.001, 0.08))
    if not general:
        return [line]
    line = replace(line, b_pu=draw.choice([0, 0.05]), g_pu=draw.choice([0, 0, 0.01]))
    line = replace(line, tap=draw.choice([1, 1, 0.98, 1.02]), shift_deg=draw.choice([0, 0, 30]))
    if draw.random() < 0.2:
        return [replace(line, id=f"{child}a"), replace(line, id=f"{child}b", r_pu=0.06, b_pu=0.02)]
    return [line]


def _user(draw, name, bus, kinds, base, price, general):
    kind = draw.choice(kinds)
    p_mw, shed_cost = draw.uniform(0.05, 0.6) * base, draw.uniform(0, 2) * price
    q_mvar = p_mw * draw.uniform(-0.3, 0.8)
    if kind == "levels":
        half = Level(p_mw / 2, q_mvar / 3, shed_cost * draw.random())
        return User(name, bus, kind, levels=(Level(0, 0, shed_cost), half, Level(p_mw, q_mvar)))
    if kind == "fixed":
        share = draw.choice([0.2, -1] if general else [0.2])
        return User(name, bus, kind, share * p_mw, share * q_mvar)
    exponent = 1 if kind == "discrete" else draw.choice([1, 2])
    return User(name, bus, kind, p_mw, q_mvar, shed_cost, cost_exponent=exponent)


def _rated(draw, case):
    full = evaluate(case, Plan.full(case))
    if full is None:
        return case
    lines = []
    for line, flow in zip(case.lines, full.flow.lines, strict=True):
        share = draw.uniform(0.5, 1.2)
        power = {"s_max_mva": share * abs(flow.from_mva) + 0.01 * case.base_mva}
        current = {"i_max_pu": share * flow.i_from_pu + 0.01}
        lines.append(replace(line, **draw.choice([{}, {}, power, current])))
    return replace(case, lines=lines)


def exact_fit_case(seed):
    """Round loads behind lines of no impedance, whose ratings some of the loads fill exactly."""
    draw = random.Random(seed)
    count = draw.randint(2, 4)
    tan_phi = draw.choice([0, 0, 0.75])
    users = [
        User(f"u{index}", str(draw.randrange(1, count)), p_mw=p, q_mvar=tan_phi * p, shed_cost=cost)
        for index in range(draw.randint(2, 7))
        for p, cost in [(draw.randint(1, 8) / 10, draw.randint(1, 6))]
    ]
    lines = [
        Line(str(draw.randrange(child)), str(child), 0.0, 0.0, **{rating: limit})
        for child in range(1, count)
        for rating in [draw.choice(["s_max_mva", "i_max_pu"])]
        for limit in [draw.randint(2, 12) / (8 if tan_phi else 10)]
    ]
    buses = [Bus(str(index)) for index in range(count)]
    return Case(sources=[Source("0")], buses=buses, lines=lines, users=users)
