"""Small instances of the paper's model. They are functions because an OPF caches its arrays."""

from dataclasses import replace
from math import inf

from opf_reference import OPF, Line, User

V_MIN, V_MAX = 0.95**2, 1.05**2


def line(z, parent=0, name="a", v_min=V_MIN, v_max=V_MAX, s_max=inf, l_max=inf):
    return Line(name, parent, complex(z), v_min, v_max, s_max, l_max)


def user(s, cost=0.0, node=1, name="u", **more):
    return User(name, node, complex(s), cost, **more)


def continuous(s, cost=0.0, **more):
    return user(s, cost, discrete=False, **more)


def fixed(s, **more):
    return continuous(s, x_min=1.0, **more)


def one_line(z, *users, f0=(0.0, 0.0, 0.0), **limits):
    return OPF(1.0, (line(z, **limits),), users, f0)


def knapsack(capacity, *sizes_and_costs, **more):
    """A line without impedance: users of real demand simply share its rating."""
    users = (user(size, cost, name=f"u{k}") for k, (size, cost) in enumerate(sizes_and_costs))
    return one_line(0, *users, s_max=capacity, **more)


def two_buses():
    """The smallest case on which Algorithm 1 as printed fails."""
    return one_line(0.01 + 0.01j, user(1, 1.9), f0=(0.0, 0.0, 1.0))


# With ℓ the smaller root of ℓ = (1 + 0.01ℓ)² + (0.01ℓ)², the supply costs (1 + 0.01ℓ)².
TWO_BUSES_OPTIMUM = (1 + 0.01 * (0.98 - (0.98**2 - 0.0008) ** 0.5) / 0.0004) ** 2


def mixed(**limits_of_first_line):
    """Every feature at once: 0 - 1 - 2 - 3 with 4 on the root, φ > 0, and each kind of user."""
    lines = (
        replace(line(0.02 + 0.03j, 0, "a", v_min=0.7), **limits_of_first_line),
        line(0.03 + 0.01j, 1, "b", v_min=0.6),
        line(0, 2, "c", v_min=0.5),
        line(0.05 + 0.04j, 0, "d", v_min=0.8, v_max=1.2),
    )
    users = (
        user(0.4 - 0.2j, 3.0, 2, "leading"),
        user(0.3 + 0.3j, 2.0, 3, "lagging"),
        user(0.5 + 0.1j, 0.7, 1, "cheap"),
        user(0.2 + 0.1j, 0.3, 0, "at the root"),
        continuous(0.3 + 0.1j, 1.5, node=2, name="curved", x_min=0.2, exponent=2),
        continuous(0.6, 2.5, node=3, name="box", x_min=0.5, q_min=-0.1, q_max=0.2),
        fixed(0.1 + 0.05j, node=4, name="fixed"),
        user(0.3 + 0.2j, 4.0, 4, "dear"),
    )
    return OPF(1.02**2, lines, users, (0.25, 0.3, 0.2))
