"""The statements of a `.m` case file. They are interpreted here and never executed."""

import numpy as np

from opf_verify.formats.matpower.columns import INDEX_FUNCTIONS
from opf_verify.formats.matpower.expressions import Evaluator, Matrix, Value, scalar
from opf_verify.formats.matpower.tokens import Token, Tokens

_SEPARATORS = (";", ",", "\n")
_LAST_WORDS = ("end", "endfunction", "return")


def read_script(source: str) -> dict[str, Value]:
    """The fields of the case that a file defines."""
    return _Script(Tokens(source)).fields()


class _Script(Evaluator):
    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens)
        self._structs: set[str] = set()

    def fields(self) -> dict[str, Value]:
        tokens = self.tokens
        self._skip_separators()
        outputs = self._signature() if tokens.this.text == "function" else ["mpc"]
        while self._skip_separators() and tokens.this.text not in _LAST_WORDS:
            self._statement()
            if tokens.this.kind not in (*_SEPARATORS, "end"):
                raise tokens.unsupported()
        while self._skip_separators():
            if tokens.this.text not in _LAST_WORDS:
                raise tokens.unsupported()
            tokens.take()
        if len(outputs) > 1:  # version 1 of the format returns its matrices one by one
            names = ("baseMVA", "bus", "gen", "branch", *("areas",) * (len(outputs) > 5), "gencost")
            pairs = zip(names, outputs, strict=False)
            return {key: self.variables[out] for key, out in pairs if out in self.variables}
        prefix = f"{outputs[0]}."
        return {
            k.removeprefix(prefix): v for k, v in self.variables.items() if k.startswith(prefix)
        }

    def _skip_separators(self) -> bool:
        """False at the end of the file."""
        while self.tokens.accept(*_SEPARATORS):
            pass
        return self.tokens.this.kind != "end"

    def _signature(self) -> list[str]:
        tokens = self.tokens
        tokens.take()
        outputs = self._names() if tokens.this.kind == "[" else [tokens.expect("name").text]
        tokens.expect("=")
        tokens.expect("name")
        if tokens.accept("("):
            tokens.expect(")")
        return outputs

    def _names(self) -> list[str]:
        tokens, names = self.tokens, list[str]()
        tokens.expect("[")
        while not (names and tokens.accept("]")):
            names.append("~" if tokens.accept("~") else tokens.expect("name").text)
            tokens.accept(",")
        return names

    def _statement(self) -> None:
        tokens, first = self.tokens, self.tokens.this
        if first.kind == "[":
            self._index_constants(first)
            return
        name = tokens.expect("name").text
        if tokens.accept("="):
            self._assign(name, self.expression(), first)
        elif name in self.variables:
            self._assign_part(first)
        elif name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                for constant, number in constants.items():
                    self._assign(constant, scalar(number), first)
        elif name in ("disp", "fprintf") and tokens.accept("("):
            self.expression()
            while tokens.accept(","):
                self.expression()
            tokens.expect(")")
        else:
            raise tokens.unsupported(first)

    def _assign(self, name: str, value: Value, at: Token) -> None:
        """Fields are kept under their dotted names, so a struct must never be replaced whole."""
        parts = name.split(".", 8)
        owners = {".".join(parts[:count]) for count in range(1, len(parts))}
        if name in self._structs or any(owner in self.variables for owner in owners):
            raise self.tokens.unsupported(at)
        self._structs |= owners
        self.variables[name] = value

    def _index_constants(self, first: Token) -> None:
        names = self._names()
        self.tokens.expect("=")
        function = self.tokens.expect("name").text
        numbers = INDEX_FUNCTIONS.get(function, {}).values()
        if len(names) > len(numbers) or function in self.variables:
            raise self.tokens.unsupported(first)
        if self.tokens.accept("("):
            self.tokens.expect(")")
        for name, number in zip(names, numbers, strict=False):
            self._assign(name, scalar(number), first)

    def _assign_part(self, name: Token) -> None:
        old = self.variables[name.text]
        if not isinstance(old, Matrix):
            raise self.tokens.unsupported(name)
        rows, columns = self.subscripts(old.numbers)
        self.tokens.expect("=")
        part = self.numeric(self.expression())
        if part.size != 1 and part.shape != (len(rows), len(columns)):
            raise self.tokens.unsupported(name)
        self.spend(old.numbers.size)
        numbers = old.numbers.copy()
        numbers[np.ix_(rows, columns)] = part
        self.variables[name.text] = Matrix(numbers, old.printed)
