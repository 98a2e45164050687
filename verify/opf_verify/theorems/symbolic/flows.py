"""The cone, the closed forms of S and v, and the signs that exactness rests on."""

from collections.abc import Iterator

import sympy

from opf_verify.theorems.symbolic.lemma import (
    Expr,
    Lemma,
    any_complex,
    dot,
    first_quadrant,
    never_negative,
    parts,
    squared,
    vanishes,
)
from opf_verify.theorems.symbolic.trees import MOST_LINES, every_line

_ON_TREES = f"on every rooted tree of up to {MOST_LINES} lines"


def _cone(factor: int = 2) -> Iterator[Expr]:
    flow, (ell, v) = any_complex("S"), sympy.symbols("ell v", real=True)
    room_in_cone = (ell + v) ** 2 - squared(factor * flow) - (ell - v) ** 2
    yield room_in_cone - 4 * (ell * v - squared(flow))


def _closed_flow(from_parent: bool = False) -> Iterator[Expr]:
    for tree, j in every_line():
        lossy = tree.subtree(tree.parent[j] if from_parent else j)
        yield tree.S[j] - tree.lossless(j) - sum(tree.z[e] * tree.ell[e] for e in lossy)


def _closed_voltage(own_loss: int = 1) -> Iterator[Expr]:
    for tree, j in every_line():
        z, ell, path = tree.z, tree.ell, tree.path[j]
        demands = sum(dot(z[e], tree.s[k]) for k in tree.lines for e in tree.path[k] if e in path)
        below = sum(dot(z[e], z[f]) * ell[f] for e in path for f in tree.subtree(e) if f != e)
        own = sum(squared(z[e]) * ell[e] for e in path)
        yield tree.v[j] - (tree.v[0] - 2 * demands - 2 * below - own_loss * own)


def _flow_grows(c2: bool = True, own_line: bool = True) -> Iterator[Expr]:
    """∂|S|²/∂ℓ_f at either end of line j, less the term that C2 makes non-negative."""
    for tree, j in every_line():
        sent, received = tree.S[j], tree.S[j] - tree.z[j] * tree.ell[j]
        for flow in (sent, received):
            for f in tree.lines:
                slope = sympy.expand(flow).diff(tree.ell[f])
                covered = c2 and f in tree.subtree(j) and (f != j or (own_line and flow is sent))
                yield 2 * dot(flow, slope) - (
                    2 * dot(tree.z[f], tree.lossless(j)) if covered else 0
                )


def _voltage_falls(a1: bool = True) -> Iterator[Expr]:
    for tree, j in every_line():
        for f in tree.lines:
            slope = tree.v[j].diff(tree.ell[f])
            reactance = parts(tree.z[f])[1]
            yield -slope if a1 else -slope.subs(reactance, -reactance)


def _supply_grows(sign: int = 1) -> Iterator[Expr]:
    for tree, j in every_line():
        yield from (sign * parts(tree.S[j])[0].diff(ell) for ell in tree.ell.values())


def _quotient_grows(fall_sign: int = 1) -> Iterator[Expr]:
    power, more, fall = sympy.symbols("power more fall", nonnegative=True)
    v = sympy.Symbol("v", positive=True)
    v_before = v + fall_sign * fall
    yield sympy.cancel(((power + more) / v - power / v_before) * v * v_before)


def _below_source_voltage(c2: bool = True) -> Iterator[Expr]:
    for tree, j in every_line():
        c2_terms = sum(dot(tree.z[e], tree.lossless(e)) for e in tree.path[j])
        yield tree.v[0] - tree.v[j] - (2 * c2_terms if c2 else 0)


def _reverse_power(consumers: bool = True) -> Iterator[Expr]:
    for tree, j in every_line(first_quadrant if consumers else any_complex):
        yield squared(tree.S[j]) - squared(tree.S[j] - tree.z[j] * tree.ell[j])


LEMMAS = (
    Lemma(
        "cone",
        "‖(2P, 2Q, ℓ − v)‖ ≤ ℓ + v says ℓ·v ≥ |S|², for ℓ + v ≥ 0",
        vanishes,
        _cone,
        {"P and Q not doubled": {"factor": 1}},
    ),
    Lemma(
        "closed_form.flow",
        f"S is the demand behind the line plus the losses in it and below it, {_ON_TREES}",
        vanishes,
        _closed_flow,
        {"losses summed over ℰᵢ, as printed": {"from_parent": True}},
    ),
    Lemma(
        "closed_form.voltage",
        f"v is v₀ less the demands' drops and the losses' drops, {_ON_TREES}",
        vanishes,
        _closed_voltage,
        {"|z|²ℓ with the other sign": {"own_loss": -1}},
    ),
    Lemma(
        "monotone.flow",
        f"under A1 and C2, |S| at both ends of a line grows with every ℓ, {_ON_TREES}",
        never_negative,
        _flow_grows,
        {"without C2": {"c2": False}, "C2 without the line itself": {"own_line": False}},
    ),
    Lemma(
        "monotone.voltage",
        f"under A1, v falls as any ℓ grows, {_ON_TREES}",
        never_negative,
        _voltage_falls,
        {"a negative reactance": {"a1": False}},
    ),
    Lemma(
        "monotone.supply",
        f"under A1, active flows grow with every ℓ, {_ON_TREES}",
        never_negative,
        _supply_grows,
        {"they fall": {"sign": -1}},
    ),
    Lemma(
        "monotone.sweep",
        "|S|²/v grows when |S| grows and v falls",
        never_negative,
        _quotient_grows,
        {"v rises": {"fall_sign": -1}},
    ),
    Lemma(
        "upper_voltage",
        f"under A1 and C2, v ≤ v₀, {_ON_TREES}",
        never_negative,
        _below_source_voltage,
        {"without C2": {"c2": False}},
    ),
    Lemma(
        "reverse_power",
        f"with z and s in the first quadrant, |S − zℓ| ≤ |S|, {_ON_TREES}",
        never_negative,
        _reverse_power,
        {"with generation": {"consumers": False}},
    ),
)
