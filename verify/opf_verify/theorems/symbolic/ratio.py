"""Rounding: the rank of P2, feasibility afterwards, and the chain that gives 1 + ε."""

from collections.abc import Iterator

import sympy

from opf_verify.theorems.symbolic.lemma import (
    Expr,
    Lemma,
    dot,
    first_quadrant,
    never_negative,
    squared,
    vanishes,
)
from opf_verify.theorems.symbolic.trees import MOST_LINES, every_line


def _voltage_rows(whole_path: bool = True) -> Iterator[Expr]:
    for tree, j in every_line():
        path, z = tree.path[j], tree.z
        row = sum(dot(z[e], tree.s[k]) for k in tree.lines for e in tree.path[k] if e in path)
        yield row - sum(dot(z[e], tree.lossless(e)) for e in (path if whole_path else [j]))


def _smaller_flow(in_quadrant: bool = True) -> Iterator[Expr]:
    """One line, before and after `cut` is taken from its flow with ℓ kept."""
    z, cut, after = map(first_quadrant, ("z", "cut", "after"))
    after = after if in_quadrant else sympy.conjugate(after)
    yield squared(after + cut) - squared(after)
    yield dot(z, after + cut) - dot(z, after)


def _chain(enough_guessed: bool = True, linear_price: bool = True) -> Iterator[Expr]:
    """Each hypothesis a ≤ b is written b = a + slack, so signs alone must give the conclusion."""

    def slack() -> Expr:
        return sympy.Dummy(nonnegative=True)

    guessed = sympy.Symbol("guessed", positive=True)  # |I₀|
    fractional, cheapest, other_costs = slack(), slack(), slack()
    four_m = fractional + slack()
    epsilon = (four_m + slack() if enough_guessed else four_m - slack()) / guessed
    # Each fractional user costs no more than the cheapest of I₀.
    lost_in_rounding = fractional * cheapest - slack()
    cost_of_guess = guessed * cheapest + slack()
    p2_value = cost_of_guess + slack()
    discrete_cost_in_p1 = p2_value + slack()
    # Supply and continuous users cost no more after rounding than in P1.
    p1_value = discrete_cost_in_p1 + other_costs + slack() - (0 if linear_price else slack())
    optimum = p1_value + slack()
    rounded = p2_value + lost_in_rounding + other_costs
    yield epsilon * cost_of_guess - lost_in_rounding
    yield (1 + epsilon) * p1_value - rounded
    yield (1 + epsilon) * optimum - rounded


LEMMAS = (
    Lemma(
        "rounding.rank",
        "P2's voltage rows are combinations of its 2m power rows, on every rooted tree of up to "
        f"{MOST_LINES} lines",
        vanishes,
        _voltage_rows,
        {"of its own line's rows alone": {"whole_path": False}},
    ),
    Lemma(
        "rounding.feasibility",
        "in the first quadrant, less P and less Q give a smaller |S| and a smaller voltage drop",
        never_negative,
        _smaller_flow,
        {"a flow in the fourth quadrant": {"in_quadrant": False}},
    ),
    Lemma(
        "rounding.chain",
        "with 4m ≤ ε·|I₀|, the rounded cost is at most (1 + ε) times P1's value and the optimum",
        never_negative,
        _chain,
        {
            "|I₀| = ⌊4m/ε⌋, as printed": {"enough_guessed": False},
            "P1 prices a user below f̄(1 − x)": {"linear_price": False},
        },
    ),
)
