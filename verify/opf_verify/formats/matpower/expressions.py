"""MATLAB's arithmetic on real matrices, as far as case files use it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opf_verify.case.plan import Floats, Indices
from opf_verify.formats.matpower.tokens import Token, Tokens

MAX_DEPTH = 32
# All the numbers that one file may hold and compute, so that `a = [a a]` cannot fill the memory.
MAX_NUMBERS = 20_000_000

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True)
class Matrix:
    """`printed` holds each row as the file spells it, or None where a row is computed."""

    numbers: Floats
    printed: tuple[str | None, ...] = ()


# A list is a cell array; None is something that a case never needs.
Value = Matrix | str | list["Value"] | None


def scalar(number: float) -> Matrix:
    return Matrix(np.array([[number]], dtype=float))


class Evaluator:
    """Reads expressions from `tokens`. `spaces_split` is true directly inside brackets."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self._depth = self._numbers = 0

    def spend(self, count: int) -> None:
        self._numbers += count
        if self._numbers > MAX_NUMBERS:
            raise self.tokens.error(f"holds or computes more than {MAX_NUMBERS:,} numbers")

    def numeric(self, value: Value) -> Floats:
        if not isinstance(value, Matrix):
            raise self.tokens.error("has text where a number belongs; correct it")
        return value.numbers

    def expression(self, spaces_split: bool = False) -> Value:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self.tokens.error(f"is nested deeper than the limit of {MAX_DEPTH} levels")
        tokens, value = self.tokens, self._product(spaces_split)
        while tokens.this.kind in ("+", "-"):
            if spaces_split and tokens.this.spaced and not tokens.following.spaced:
                break  # [a -b] has two elements, and [a - b] has one
            value = self._apply(value, tokens.take(), self._product(spaces_split))
        self._depth -= 1
        return value

    def _product(self, spaces_split: bool) -> Value:
        value = self._signed(self._power, spaces_split)
        while self.tokens.this.kind in ("*", "/", ".*", "./"):
            value = self._apply(value, self.tokens.take(), self._signed(self._power, spaces_split))
        return value

    def _power(self, spaces_split: bool) -> Value:
        value = self._operand(spaces_split)
        while self.tokens.this.kind in ("^", ".^"):
            operator, signed = self.tokens.take(), self.tokens.this.kind in ("+", "-")
            value = self._apply(value, operator, self._signed(self._operand, spaces_split))
            if signed and self.tokens.this.kind in ("^", ".^"):
                raise self.tokens.unsupported()  # MATLAB and Octave group a^-b^c differently
        return value

    def _signed(self, read: Callable[[bool], Value], spaces_split: bool) -> Value:
        negative = False
        while self.tokens.this.kind in ("+", "-"):
            negative ^= self.tokens.take().kind == "-"
        value = read(spaces_split)
        return self._computed(np.negative, self.numeric(value)) if negative else value

    def _apply(self, left: Value, operator: Token, right: Value) -> Matrix:
        first, second = self.numeric(left), self.numeric(right)
        elementwise = {
            "*": 1 in (first.size, second.size),
            "/": second.size == 1,
            "^": first.size == second.size == 1,
        }.get(operator.kind, 1 in (first.size, second.size) or first.shape == second.shape)
        if not elementwise:
            raise self.tokens.unsupported(operator)
        return self._computed(_OPERATORS[operator.kind[-1]], first, second)

    def _computed(self, function: Callable[..., Floats], *arguments: Floats) -> Matrix:
        self.spend(max(argument.size for argument in arguments))
        try:
            with np.errstate(all="raise", under="ignore"):
                return Matrix(function(*arguments))
        except FloatingPointError as error:
            raise self.tokens.error(f"gives no finite real number ({error}); correct it") from error

    def _operand(self, spaces_split: bool) -> Value:
        token = self.tokens.take()
        if token.kind == "number":
            return scalar(float(token.text))
        if token.kind == "text":
            return token.text[1:-1].replace(token.text[0] * 2, token.text[0])
        if token.kind == "name":
            this = self.tokens.this
            return self._named(token, this.kind == "(" and not (spaces_split and this.spaced))
        if token.kind == "(":
            value = self.expression()
            self.tokens.expect(")")
            return value
        if token.kind == "[":
            return self._matrix(token)
        if token.kind == "{":
            return [value for row, _ in self._rows("}") for value in row]
        raise self.tokens.unsupported(token)

    def _named(self, name: Token, has_arguments: bool) -> Value:
        if name.text in self.variables:
            value = self.variables[name.text]
            if not has_arguments:
                return value
            rows, columns = self.subscripts(self.numeric(value))
            return Matrix(self.numeric(value)[np.ix_(rows, columns)])
        if has_arguments and name.text in _FUNCTIONS:
            return self._computed(_FUNCTIONS[name.text], self.numeric(self._operand(False)))
        if not has_arguments and name.text in _CONSTANTS:
            return scalar(_CONSTANTS[name.text])
        raise self.tokens.unsupported(name)

    def subscripts(self, matrix: Floats) -> tuple[Indices, Indices]:
        """The rows and the columns that `(rows, columns)` picks, counted from 0."""
        self.tokens.expect("(")
        rows = self._subscript(matrix.shape[0])
        self.tokens.expect(",")
        columns = self._subscript(matrix.shape[1])
        self.tokens.expect(")")
        self.spend(len(rows) * len(columns) + len(rows) + len(columns))
        return rows, columns

    def _subscript(self, size: int) -> Indices:
        if self.tokens.accept(":"):
            return np.arange(size)
        picked = self.numeric(self.expression()).ravel(order="F")
        if not np.all((picked >= 1) & (picked <= size) & (picked == np.floor(picked))):
            raise self.tokens.error(f"has an index that is not one of 1 to {size}; correct it")
        return picked.astype(np.intp) - 1

    def _matrix(self, opening: Token) -> Matrix:
        blocks: list[Floats] = []
        printed: list[str | None] = []
        for row, first in self._rows("]"):
            parts = [self.numeric(value) for value in row]
            self.spend(sum(part.size for part in parts))
            if len({part.shape[0] for part in parts}) > 1:
                raise self.tokens.unsupported(opening)
            block = parts[0] if len(parts) == 1 else np.hstack(parts)
            if blocks and block.shape[1] != blocks[0].shape[1]:
                counts = f"{block.shape[1]} columns where the first row has {blocks[0].shape[1]}"
                raise self.tokens.error(f"has {counts}; correct it", first)
            blocks.append(block)
            printed += [first.text if first.kind == "row" else None] * len(block)
        return Matrix(np.vstack(blocks) if blocks else np.zeros((0, 0)), tuple(printed))

    def _rows(self, closing: str) -> list[tuple[list[Value], Token]]:
        """The rows up to `closing`, each with its first token."""
        tokens = self.tokens
        rows: list[tuple[list[Value], Token]] = []
        while not tokens.accept(closing):
            first = tokens.this
            if tokens.accept("row"):
                rows.append(([Matrix(np.array([first.text.split()], dtype=float))], first))
            elif not tokens.accept(";", "\n"):
                rows.append((self._row(closing), first))
        return rows

    def _row(self, closing: str) -> list[Value]:
        tokens, row, ends = self.tokens, [], (";", "\n", closing)
        while tokens.this.kind not in ends:
            row.append(self.expression(spaces_split=True))
            if not (tokens.accept(",") or tokens.this.spaced or tokens.this.kind in ends):
                raise tokens.unsupported()
        return row
