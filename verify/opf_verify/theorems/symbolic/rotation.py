"""Rotation: each constraint of OPF^φ at the turned point says what OPF's says at the point."""

from collections.abc import Callable, Iterator
from functools import partial

import sympy

from opf_verify.theorems.symbolic.lemma import (
    Expr,
    Lemma,
    any_complex,
    dot,
    parts,
    squared,
    vanishes,
)

_COS, _SIN, _ELL, _V_I = sympy.symbols("cos sin ell v_i", real=True)
_TURN, _BACK = _COS + sympy.I * _SIN, _COS - sympy.I * _SIN
# One line stands for all: its users and its children enter only through their sums.
_S, _Z, _USERS, _CHILDREN, _S0 = map(any_complex, ("S", "z", "users", "children", "s0"))


def _on_unit_circle(sides: Callable[..., tuple[Expr, Expr]], **variant: Expr) -> Iterator[Expr]:
    turned, plain = sides(**variant)
    for part in parts(turned - plain):
        yield sympy.rem(part, _COS**2 + _SIN**2 - 1, _COS)


def _current(turn: Expr = _TURN) -> tuple[Expr, Expr]:
    return _ELL * _V_I - squared(_S * turn), _ELL * _V_I - squared(_S)


def _balance(z_turn: Expr = _TURN) -> tuple[Expr, Expr]:
    turned = _S * _TURN - (_USERS * _TURN + _CHILDREN * _TURN + _Z * z_turn * _ELL)
    return _BACK * turned, _S - (_USERS + _CHILDREN + _Z * _ELL)


def _supply(s0_turn: Expr = _TURN) -> tuple[Expr, Expr]:
    return _BACK * (_S0 * s0_turn + _CHILDREN * _TURN + _USERS * _TURN), _S0 + _CHILDREN + _USERS


def _voltage(back: Expr = _BACK) -> tuple[Expr, Expr]:
    rise = _V_I + squared(_Z) * _ELL
    return rise - 2 * dot(_Z, back * _S * _TURN), rise - 2 * dot(_Z, _S)


def _reverse_power(z_turn: Expr = _TURN) -> tuple[Expr, Expr]:
    return squared(_S * _TURN - _Z * z_turn * _ELL), squared(_S - _Z * _ELL)


def _objective(back: Expr = _BACK) -> tuple[Expr, Expr]:
    return parts(_S0 * _TURN * back)[0], parts(_S0)[0]


def _round_trip(back: Expr = _BACK) -> tuple[Expr, Expr]:
    return _S * _TURN * back, _S


LEMMAS = tuple(
    Lemma(
        f"rotation.{name}", statement, vanishes, partial(_on_unit_circle, sides), {wrong: variant}
    )
    for name, statement, sides, wrong, variant in (
        (
            "current",
            "turning S keeps |S|, so the current equation, its cone and the power limit",
            _current,
            "a turn that is not of unit length",
            {"turn": 1 + sympy.I * _SIN},
        ),
        ("balance", "turning keeps the power balance", _balance, "z not rotated", {"z_turn": 1}),
        ("supply", "turning keeps the root's balance", _supply, "s₀ not rotated", {"s0_turn": 1}),
        ("voltage", "turning keeps the voltage drop", _voltage, "e^{+iφ}", {"back": _TURN}),
        (
            "reverse_power",
            "turning keeps |S − zℓ|, if z turns too",
            _reverse_power,
            "z not rotated",
            {"z_turn": 1},
        ),
        ("objective", "turning keeps the objective", _objective, "no counter-turn", {"back": 1}),
        (
            "round_trip",
            "turning back is the inverse",
            _round_trip,
            "rotated twice",
            {"back": _TURN},
        ),
    )
)
