"""A PYPOWER case file, as its `savecase` writes one. It is parsed here and never executed."""

import ast
import math
import re
import warnings
from collections.abc import Mapping

import numpy as np

from opf_verify.errors import InputError, UnsupportedError, shown
from opf_verify.formats.matpower.expressions import Matrix, Value, scalar

# Python's parser takes several hundred bytes for each number.
MAX_PYTHON_BYTES = 4 * 2**20

_PLAIN = re.compile(rb"-?[.0-9]+([eE][-+]?[0-9]+)?")
_CONSTANTS = {"inf": math.inf, "Inf": math.inf, "nan": math.nan, "NaN": math.nan}


def read_python_case(source: str) -> dict[str, Value]:
    """The fields of the case that the file's one function returns."""
    return _read(source).fields


def with_cells(source: str, values: Mapping[tuple[str, int, int], float]) -> str:
    """The file with new numbers in some cells, each given by its field, row and column from 0."""
    reader = _read(source)
    lines, cells = reader.lines, {reader.cells[key]: value for key, value in values.items()}
    for (line, start, end), value in sorted(cells.items(), reverse=True):
        lines[line] = lines[line][:start] + repr(value).encode() + lines[line][end:]
    return b"\n".join(lines).decode()


def _read(source: str) -> "_Reader":
    if len(source) > MAX_PYTHON_BYTES:
        limit = f"{MAX_PYTHON_BYTES >> 20} MiB"
        raise InputError(f"is larger than the limit of {limit}; save it as a .mat file")
    source = source.replace("\r\n", "\n").replace("\r", "\n")
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(source)
        return _Reader(source, module)
    except (RecursionError, MemoryError, OverflowError) as error:
        raise InputError("is nested too deeply, or holds too large a number") from error
    except (SyntaxError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"is not Python ({error}); save it again with savecase") from error


def _statements(body: list[ast.stmt]) -> list[ast.stmt]:
    """Those that are neither imports nor docstrings."""
    return [
        each
        for each in body
        if not isinstance(each, ast.Import | ast.ImportFrom)
        and not (isinstance(each, ast.Expr) and isinstance(each.value, ast.Constant))
    ]


class _Reader:
    """`cells` has the line and the span of each number in a matrix."""

    def __init__(self, source: str, module: ast.Module) -> None:
        self.lines = source.encode(errors="replace").split(b"\n")
        self.cells: dict[tuple[str, int, int], tuple[int, int, int | None]] = {}
        self.fields: dict[str, Value] = {}
        self._function(module)

    def _function(self, module: ast.Module) -> None:
        match _statements(module.body):
            case [ast.FunctionDef(body=body, decorator_list=[])]:
                statements = _statements(body)
            case [ast.FunctionDef(), other, *_] | [other, *_]:
                raise self._unsupported(other)
            case _:
                raise InputError("has no function that returns a case")
        name = None
        for statement in statements:
            match statement:
                case ast.Assign([ast.Name(first)], ast.Dict(keys, values)) if name is None:
                    name = first
                    for key, value in zip(keys, values, strict=True):
                        self._field(key or value, value)
                case ast.Assign([ast.Subscript(ast.Name(owner), key)], value) if owner == name:
                    self._field(key, value)
                case ast.Return(ast.Name(returned)) if returned == name:
                    return
                case _:
                    raise self._unsupported(statement)
        raise InputError("its function returns no case; check that the file is whole")

    def _unsupported(self, node: ast.stmt | ast.expr) -> InputError:
        line = self.lines[node.lineno - 1][:200].decode(errors="replace").strip()
        return UnsupportedError(
            f"line {node.lineno}, {shown(line)}: this may change the data and is beyond the plain "
            "assignments that opfcert reads; write the case again with PYPOWER's savecase"
        )

    def _field(self, key: ast.expr, node: ast.expr) -> None:
        if not (isinstance(key, ast.Constant) and isinstance(field := key.value, str)):
            raise self._unsupported(key)
        match node:
            case ast.Constant(str(text)):
                self.fields[field] = text
            case ast.Call(ast.Name("array") | ast.Attribute(attr="array"), [ast.List(rows)], []):
                self.fields[field] = self._matrix(field, rows)
            case _:
                self.fields[field] = scalar(self._number(node))

    def _matrix(self, field: str, rows: list[ast.expr]) -> Matrix:
        numbers, printed = list[list[float]](), list[str | None]()
        for at, row in enumerate(rows):
            if not isinstance(row, ast.List) or (numbers and len(row.elts) != len(numbers[0])):
                raise self._unsupported(row)
            numbers.append([self._number(cell) for cell in row.elts])
            spans = [(cell.lineno - 1, cell.col_offset, cell.end_col_offset) for cell in row.elts]
            self.cells |= {(field, at, column): span for column, span in enumerate(spans)}
            texts = [self.lines[line][start:end] for line, start, end in spans]
            plain = all(_PLAIN.fullmatch(text) for text in texts)
            printed.append(b" ".join(texts).decode() if plain else None)
        return Matrix(np.array(numbers) if numbers else np.zeros((0, 0)), tuple(printed))

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(int(value) | float(value)):
                return float(value)
            case ast.Name(name) | ast.Attribute(attr=name) if name in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -self._number(operand)
        raise self._unsupported(node)
