"""Seeded OPFs on medium-voltage feeders in which making up losses would pay."""

import random

from opf_verify.case import Bus, Case, Cost, Line, Source, User

HUGE = 1e9  # pandapower's word for no limit


def loose_case(seed, buses=None):
    """Cheap generation pushes against 1.04 pu, and some prices are negative."""
    draw = random.Random(f"loose {seed}")
    count = buses or draw.randint(5, 40)
    scale = 2 / count
    lines = [
        Line(
            str(draw.randrange(max(0, j - 3), j)),
            str(j),
            draw.uniform(0.02, 0.12) * scale,
            draw.uniform(0.02, 0.12) * scale,
            i_max_pu=draw.choice([None, None, draw.uniform(1, 2)]),
            b_pu=draw.choice([0, 0.001]),
        )
        for j in range(1, count)
    ]
    fractions = draw.choice([(0.0, 0.0), (0.0, 0.0), (0.3, 0.3)])
    users = [
        User(f"load{j}", str(j), "fixed", p, 0.3 * p, zip_p=fractions, zip_q=fractions)
        for j in range(1, count)
        for p in [draw.uniform(0, 4) * scale]
    ]
    places = draw.sample(range(1, count), draw.randint(1, 1 + count // 4))
    users += [_generator(draw, j, 20 / len(places), j == places[0]) for j in places]
    band = draw.choice([(None, None), (0.98, 1.03)])
    cost = Cost(0, draw.choice([50, 50, 30, -10]), draw.choice([0, 0, 0.5]))
    source = Source("0", 1.02, cost, v_min_pu=band[0], v_max_pu=band[1])
    nodes = [Bus(str(j), 0.94, 1.04) for j in range(count)]
    return Case(base_mva=10, sources=[source], buses=nodes, lines=lines, users=users)


def _generator(draw, bus, size, may_hold):
    most, price = draw.uniform(0.5, 1.5) * size, draw.uniform(-20, 40)
    kinked = Cost(points=[(-most, (price + 5) * most), (-most / 2, price * most / 2), (0, 0)])
    cost = draw.choice([Cost(0, -price), Cost(0, -price, 1 / size), kinked])
    reach = draw.choice([0, most / 10, most / 3, most / 3, HUGE if draw.random() < 0.3 else 0])
    return User(
        f"gen{bus}",
        str(bus),
        "dispatchable",
        p_min_mw=-HUGE if draw.random() < 0.1 else -most,
        p_max_mw=0.0,
        q_min_mvar=-reach,
        q_max_mvar=reach,
        p_cost=cost,
        v_set_pu=1.03 if may_hold and reach > most / 5 and draw.random() < 0.3 else None,
    )
