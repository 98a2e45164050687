"""The functions of MATLAB that case files call."""

import math
from collections.abc import Callable

import numpy as np

from opf_verify.case.arrays import Floats

ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
SHAPING = ("size", "length", "numel", "zeros", "ones", "repmat")


def shaped(name: str, arguments: list[Floats], spend: Callable[[int], None]) -> Floats | None:
    """What a function of SHAPING returns; None for a form of call that is not read.

    `spend` is told the size of a result before it is made.
    """
    first, *others = arguments
    if name == "size":
        wanted = _whole_numbers(others) if others else [1, 2]
        if wanted and set(wanted) <= {1, 2}:
            return np.array([[first.shape[axis - 1] for axis in wanted]], dtype=float)
    elif name in ("length", "numel"):
        count = first.size and (first.size if name == "numel" else max(first.shape))
        return None if others else np.array([[count]], dtype=float)
    elif (counts := _whole_numbers(others if name == "repmat" else arguments)) and len(counts) < 3:
        tile = first if name == "repmat" else np.full((1, 1), float(name == "ones"))
        shape = (counts[0], counts[-1])
        spend(max(tile.size, 1) * math.prod(max(count, 1) for count in shape))
        return np.tile(tile, shape)
    return None


def _whole_numbers(arguments: list[Floats]) -> list[int] | None:
    numbers = [number for argument in arguments for number in argument.ravel()[:3].tolist()]
    whole = all(number >= 0 and number.is_integer() for number in numbers)
    return list(map(int, numbers)) if whole else None
