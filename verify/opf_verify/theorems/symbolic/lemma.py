"""Lemmas as lists of polynomials that must vanish or be non-negative."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy

from opf_verify.verdict import Finding, Verdict

Expr = Any


@dataclass(frozen=True)
class Lemma:
    """`obligations()` lists what `test` must accept of the true statement.

    Each of `wrong_variants` is a set of arguments that turns it into a false one.
    """

    name: str
    statement: str
    test: Callable[[Expr], bool]
    obligations: Callable[..., Iterable[Expr]]
    wrong_variants: Mapping[str, Mapping[str, Any]]


def check(lemma: Lemma) -> Finding:
    obligations = list(lemma.obligations())
    failed = next((each for each in obligations if not lemma.test(each)), None)
    accepted = [
        name
        for name, arguments in lemma.wrong_variants.items()
        if all(map(lemma.test, lemma.obligations(**arguments)))
    ]
    evidence = {
        "obligations": len(obligations),
        "rejected_variants": [name for name in lemma.wrong_variants if name not in accepted],
    }
    if failed is not None:
        # A polynomial that is not zero refutes an identity; mixed signs refute nothing.
        refuted = lemma.test is vanishes
        verdict = Verdict.REFUTED if refuted else Verdict.UNDECIDED
        summary = f"{lemma.statement}: fails at {sympy.expand(failed)}"
        return Finding(lemma.name, verdict, summary, evidence, proved=refuted)
    if accepted or not obligations:
        summary = f"{lemma.statement}: the check cannot tell it from a false statement"
        return Finding(lemma.name, Verdict.UNDECIDED, summary, evidence)
    return Finding(lemma.name, Verdict.HOLDS, lemma.statement, evidence, proved=True)


def vanishes(polynomial: Expr) -> bool:
    return bool(sympy.expand(polynomial) == 0)


def never_negative(polynomial: Expr) -> bool:
    """Whether it expands to a sum of non-negative terms, by its symbols' declared signs."""
    return all(term.is_nonnegative for term in sympy.Add.make_args(sympy.expand(polynomial)))


def any_complex(name: str) -> Expr:
    real, imaginary = sympy.symbols(f"{name}_re {name}_im", real=True)
    return real + sympy.I * imaginary


def first_quadrant(name: str) -> Expr:
    real, imaginary = sympy.symbols(f"{name}_re {name}_im", nonnegative=True)
    return real + sympy.I * imaginary


def parts(number: Expr) -> tuple[Expr, Expr]:
    """The real and imaginary parts of a polynomial in real symbols."""
    expanded = sympy.expand(number)
    return expanded.coeff(sympy.I, 0), expanded.coeff(sympy.I, 1)


def dot(one: Expr, other: Expr) -> Expr:
    """Re(one* · other)."""
    (a, b), (c, d) = parts(one), parts(other)
    return a * c + b * d


def squared(number: Expr) -> Expr:
    return dot(number, number)
