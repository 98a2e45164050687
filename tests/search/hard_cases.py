"""Seeded small cases at the edges of the model, where the relaxation is loose or degenerate."""

import random
from dataclasses import replace

import numpy as np

from opf_verify.case import Cost, Plan, User
from tests.random_cases import random_case

ALL_KINDS = ("discrete", "continuous", "box", "fixed", "levels")


def hard_case(seed, *, ranged=False):
    """A random case with one of: heavy generation, no lowest voltage, odd lines, odd users."""
    draw = random.Random(f"hard {seed}")
    case = random_case(seed, kinds=ALL_KINDS if ranged else ("discrete",) * 4 + ALL_KINDS[3:])
    return draw.choice([_exporting, _collapsing, _odd_lines, _odd_users])(draw, case)


def _unrated(line):
    return replace(line, s_max_mva=None, i_max_pu=None)


def _exporting(draw, case):
    """Generation lifts the voltage to its limit, and may make the objective negative."""
    base, price = case.base_mva, max(user.shed_cost for user in case.users) or 1.0
    cost = Cost(0, draw.choice([0, 1, 3]) * price / base, draw.choice([0, 1]) * price / base**2)
    plants = [
        User(f"g{k}", draw.choice(case.buses).id, kind, -draw.uniform(0.3, 1.5) * base, 0, price)
        for k, kind in enumerate(["fixed", "discrete"])
    ]
    return replace(
        case.with_voltage_limits(0.9, draw.choice([1.03, 1.05])),
        sources=[replace(source, cost=cost) for source in case.sources],
        lines=[draw.choice([line, _unrated(line), _unrated(line)]) for line in case.lines],
        users=[*case.users, *plants],
    )


def _collapsing(draw, case):
    """Only voltage collapse, or a very low limit, holds the load back."""
    weak = [replace(_unrated(n), r_pu=8 * n.r_pu, x_pu=8 * n.x_pu) for n in case.lines]
    return replace(case.with_voltage_limits(draw.choice([0, 0, 0.5]), 1.2), lines=weak)


def _odd_lines(draw, case):
    changes = [
        {"x_pu": -0.03},
        {"r_pu": -0.004},
        {"r_pu": 0.0, "x_pu": 1e-7},
        {"s_max_mva": 0.0, "b_pu": 0.0, "g_pu": 0.0},
        {"i_max_pu": 0.0, "b_pu": 0.0, "g_pu": 0.0},
        {"i_max_pu": 2.0, "i_max_to_pu": 0.4},
        {"b_pu": 0.6},
        {},
    ]
    lines = [replace(line, **draw.choice(changes)) for line in case.lines]
    return replace(case.with_voltage_limits(0.9, 1.1), lines=lines)


def _odd_users(draw, case):
    """Users that are free to shed, must be served, draw nothing, or lead strongly."""

    def odd(user):
        if user.kind in ("levels", "box"):
            return replace(user, p_min_mw=draw.choice([0, 0.3]) * user.p_mw)
        changes = [
            {"shed_cost": 0.0},
            {"shed_cost": 1e7 * user.shed_cost},
            {"p_mw": 0.0, "q_mvar": 0.0},
            {"q_mvar": -2 * abs(user.p_mw)},
            {"min_share": draw.choice([0.4, 1.0])} if user.kind == "continuous" else {},
        ]
        return replace(user, **draw.choice(changes))

    return replace(case.with_voltage_limits(0.93, 1.06), users=list(map(odd, case.users)))


def random_plan(case, draw):
    """Decisions that every user can take."""
    served, q_mvar = [], {}
    for k, user in enumerate(case.users):
        if user.kind == "levels":
            served.append(draw.randrange(len(user.levels)))
        elif user.kind == "discrete":
            served.append(draw.randrange(2))
        else:
            served.append(draw.uniform(user.lowest_share, 1))
        if user.kind == "box":
            q_mvar[k] = draw.uniform(user.lowest_q_mvar, user.q_mvar)
    return Plan(np.array(served, dtype=float), q_mvar)
