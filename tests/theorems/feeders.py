"""Small cases whose answers can be worked out by hand."""

from opf_verify.case import Bus, Case, Cost, Line, Source, User


def one_line(*users, r=0.0, x=0.0, cost=Cost(), v_min=0.95, v_max=1.05, **limits):  # noqa: B008
    return Case(
        sources=[Source("0", cost=cost)],
        buses=[Bus("0"), Bus("1", v_min, v_max)],
        lines=[Line("0", "1", r, x, **limits)],
        users=users,
    )


def load(name, p, q=0.0, cost=1.0, kind="discrete", bus="1", **more):
    return User(name, bus, kind, p, q, cost, **more)


def knapsack(capacity, *sizes_and_costs, **more):
    """A line without impedance: users a, b, c, ... of real demand simply share its rating."""
    pairs = enumerate(sizes_and_costs)
    users = (load(chr(ord("a") + k), size, cost=cost) for k, (size, cost) in pairs)
    return one_line(*users, s_max_mva=capacity, **more)


def forked():
    """Three lines, one of them reversed, with a leading load, a box and a supply cost."""
    return Case(
        base_mva=10.0,
        sources=[Source("s", 1.02, Cost(1.0, 0.3, 0.02))],
        buses=[Bus("s"), Bus("m", 0.9), Bus("a", 0.9), Bus("b", 0.9)],
        lines=[
            Line("s", "m", 0.02, 0.03, s_max_mva=14.0),
            Line("a", "m", 0.03, 0.01, i_max_pu=0.6),
            Line("m", "b", 0.01, 0.02),
        ],
        users=[
            load("mill", 4.0, -2.0, 9.0, bus="a"),
            load("pump", 3.0, 2.0, 5.0, bus="b"),
            load("heat", 2.0, 0.5, 4.0, "box", "m", p_min_mw=1.0, q_min_mvar=-0.5),
            load("yard", 1.0, 0.0, 2.0, bus="s"),
        ],
    )
