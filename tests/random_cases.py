"""Seeded small cases over the whole model, for tests that compare two ways to one answer."""

import random
from dataclasses import replace

from opf_verify.case import Bus, Case, Line, Plan, Source, User, evaluate
from opf_verify.generators.feeders import random_network
from opf_verify.generators.variants import rescaled

_BASIC = ("shed-costs", "shared-buses", "constant-cost", "linear-cost", "quadratic-cost")
_BEYOND_THE_PAPER = ("charging", "taps", "shifts", "shunts", "parallel", "sources", "generation")


def random_case(seed, *, general=True, kinds=("discrete", "fixed", "levels")):
    """Up to 5 lines and 7 users at any scale, with ratings below the flows at full load.

    `general` adds what is beyond the paper: charging, taps, shunts, generation, parallel lines and
    a second source. A continuous user may be served any fraction.
    """
    draw = random.Random(seed)
    extras = [name for name in _BEYOND_THE_PAPER if general and draw.random() < 0.5]
    extras += [name for name in ("zero-impedance", "any-angle") if draw.random() < 0.3]
    features = frozenset([*_BASIC, *kinds, *extras])
    case = random_network(draw, draw.randint(1, 5), draw.randint(1, 7), features)
    case = replace(case, users=[replace(each, min_share=0.0, p_min_mw=0.0) for each in case.users])
    base, price = draw.choice([1e-6, 1e-3, 1.0, 100.0]), draw.choice([1e-3, 1.0, 1e4])
    case = rescaled(case, base, price / base)
    return _rated(draw, case.with_voltage_limits(draw.choice([0.9, 0.95, 0.97]), 1.05))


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
