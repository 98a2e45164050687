"""The branch flow equations on every small rooted tree, solved by plain substitution."""

import itertools
from collections.abc import Callable, Iterator
from functools import cache

import sympy

from opf_verify.theorems.symbolic.lemma import Expr, any_complex, dot, first_quadrant, squared

MOST_LINES = 5


class Tree:
    """Line j joins node j to `parent[j]`. Impedances meet A1; s[j] is all the demand at node j."""

    def __init__(self, parents: tuple[int, ...], demand: Callable[[str], Expr]) -> None:
        self.parent = dict(enumerate(parents, start=1))
        self.lines = list(self.parent)
        self.z = {j: first_quadrant(f"z{j}") for j in self.lines}
        self.s = {j: demand(f"s{j}") for j in self.lines}
        self.ell = {j: sympy.Symbol(f"ell{j}", nonnegative=True) for j in self.lines}
        self.S: dict[int, Expr] = {}
        for j in reversed(self.lines):
            onward = sum(self.S[k] for k in self.lines if self.parent[k] == j)
            self.S[j] = self.s[j] + onward + self.z[j] * self.ell[j]
        self.v = {0: sympy.Symbol("v0", positive=True)}
        self.path: dict[int, list[int]] = {0: []}
        for j, i in self.parent.items():
            rise = squared(self.z[j]) * self.ell[j] - 2 * dot(self.z[j], self.S[j])
            self.v[j] = sympy.expand(self.v[i] + rise)
            self.path[j] = [*self.path[i], j]

    def subtree(self, j: int) -> list[int]:
        """Line j and the lines below it; every line for the root."""
        return [k for k in self.lines if j == 0 or j in self.path[k]]

    def lossless(self, j: int) -> Expr:
        """Ŝⱼ, the demand behind line j."""
        return sum(self.s[k] for k in self.subtree(j))


def shapes() -> Iterator[tuple[int, ...]]:
    """The parents of nodes 1, 2, ..., once for each rooted tree of up to MOST_LINES lines."""
    seen = set()
    for count in range(1, MOST_LINES + 1):
        for parents in itertools.product(*(range(j) for j in range(1, count + 1))):
            if (shape := _canonical(parents, 0)) not in seen:
                seen.add(shape)
                yield parents


def _canonical(parents: tuple[int, ...], node: int) -> str:
    children = (j for j, parent in enumerate(parents, start=1) if parent == node)
    return "(" + "".join(sorted(_canonical(parents, child) for child in children)) + ")"


def every_line(demand: Callable[[str], Expr] = any_complex) -> Iterator[tuple[Tree, int]]:
    return ((tree, j) for tree in _trees(demand) for j in tree.lines)


@cache
def _trees(demand: Callable[[str], Expr]) -> list[Tree]:
    return [Tree(parents, demand) for parents in shapes()]
