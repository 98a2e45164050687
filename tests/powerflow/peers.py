"""Random feeders written twice, for PYPOWER and as a Case, with no reader in between."""

import random

import numpy as np

from opf_verify.case import Bus, Case, Cost, Line, Source, User

BASE_MVA = 10.0


def feeder(seed, *, opf):
    """(ppc, case). For a power flow the generators are PV units that yield at their Q limits."""
    draw = random.Random(seed)
    count = draw.randint(3, 12)
    loads = [(0.0, 0.0)] + [(draw.uniform(0, 1), draw.uniform(-0.1, 0.5)) for _ in range(count - 1)]
    lines = [
        Line(str(draw.randrange(k)), str(k), draw.uniform(0.002, 0.04), draw.uniform(0.01, 0.06))
        for k in range(1, count)
    ]
    buses = [Bus(str(k), 0.95, 1.05) for k in range(count)]
    users = [User(f"load{k}", str(k), "fixed", *load) for k, load in enumerate(loads)]
    price, most = Cost(0.0, draw.uniform(10, 30), draw.uniform(0.1, 1)), draw.uniform(4, 8)
    limits = {"p_min_mw": 0.0, "p_max_mw": most, "q_min_mvar": -9.0, "q_max_mvar": 9.0}
    source = Source("0", 1.0, price, v_min_pu=0.95, v_max_pu=1.05, **limits) if opf else Source("0")
    gen, gencost = [[0, 0, 0, 99, -99, 1.0, BASE_MVA, 1, most, 0]], [price]
    if opf:
        gen[0][3:5] = 9, -9
    for at in draw.sample(range(1, count), draw.randint(1, min(count - 1, 4))):
        p_mw, q_mvar, v_pu = draw.uniform(0.2, 3), draw.uniform(0.1, 2), draw.uniform(0.985, 1.01)
        cost = Cost(0.0, draw.uniform(0, 40), draw.uniform(0.1, 3))
        settings = {"p_min_mw": -p_mw, "q_min_mvar": -q_mvar, "q_max_mvar": q_mvar / 2}
        if opf:
            settings |= {"p_max_mw": 0.0, "p_cost": Cost(0.0, -cost.linear, cost.quadratic)}
        else:
            settings |= {"p_max_mw": -p_mw, "v_set_pu": v_pu, "yields_at_q_limit": True}
        users.append(User(f"gen{at}", str(at), "dispatchable", -p_mw, **settings))
        gen.append([at, p_mw, 0, q_mvar, -q_mvar / 2, v_pu, BASE_MVA, 1, p_mw, 0])
        gencost.append(cost)
    kinds = [3] + [2 if any(row[0] == k for row in gen) else 1 for k in range(1, count)]
    ppc = {
        "version": "2",
        "baseMVA": BASE_MVA,
        "bus": [[k, kinds[k], *loads[k], 0, 0, 1, 1, 0, 11, 1, 1.05, 0.95] for k in range(count)],
        "gen": [row + [0] * 11 for row in gen],
        "branch": [
            [
                int(each.from_bus),
                int(each.to_bus),
                each.r_pu,
                each.x_pu,
                0,
                99,
                0,
                0,
                0,
                0,
                1,
                -360,
                360,
            ]
            for each in lines
        ],
        "gencost": [[2, 0, 0, 3, each.quadratic, each.linear, 0] for each in gencost],
    }
    ppc |= {key: np.array(ppc[key], dtype=float) for key in ("bus", "gen", "branch", "gencost")}
    return ppc, Case(base_mva=BASE_MVA, sources=[source], buses=buses, lines=lines, users=users)
