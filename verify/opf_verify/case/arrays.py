"""A case's users and lines as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.elements import CONSTANT_POWER, USER_FIELDS, Line, User
from opf_verify.case.grid import Grid

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class UserArrays:
    """`of_kind` gives the positions of the users of each kind, and `zip_loads` of the ZIP loads.

    `lowest_share` and `highest_share` are the range of `Plan.served`. For a dispatchable user they
    are therefore in MW and may be infinite, and its `demand_mva` is its set-point.
    """

    bus: Indices
    demand_mva: Complexes
    shed_cost: Floats
    cost_exponent: Floats
    lowest_share: Floats
    highest_share: Floats
    of_kind: Mapping[str, Indices]
    zip_loads: Indices

    @classmethod
    def of(cls, users: Sequence[User], bus_index: Mapping[str, int]) -> "UserArrays":
        count = len(users)
        code = {kind: number for number, kind in enumerate(USER_FIELDS)}
        codes = np.fromiter((code[user.kind] for user in users), np.int8, count)
        of_kind = {kind: np.flatnonzero(codes == number) for kind, number in code.items()}
        lowest = np.fromiter((user.lowest_share for user in users), float, count)
        highest = np.ones(count)
        for position in of_kind["dispatchable"].tolist():
            lowest[position], highest[position] = users[position].p_range_mw
        return cls(
            np.fromiter((bus_index[user.bus] for user in users), np.intp, count),
            np.fromiter((complex(user.p_mw, user.q_mvar) for user in users), complex, count),
            np.fromiter((user.shed_cost for user in users), float, count),
            np.fromiter((user.cost_exponent for user in users), float, count),
            lowest,
            highest,
            of_kind,
            np.flatnonzero([not user.zip_p == user.zip_q == CONSTANT_POWER for user in users]),
        )


@dataclass(frozen=True, eq=False)
class LineArrays:
    """Each line's Branch and Circuit, and its ratings, which are infinite where there is none."""

    parent: Indices
    child: Indices
    z: Complexes
    near_scale: Floats
    far_scale: Floats
    share: Complexes
    charging: Complexes
    from_is_parent: NDArray[np.bool_]
    s_max_mva: Floats
    i_max_from_pu: Floats
    i_max_to_pu: Floats

    @classmethod
    def of(cls, lines: Sequence[Line], grid: Grid) -> "LineArrays":
        branches = [branch for branch in grid.branches for _ in branch.circuits]
        circuits = [circuit for branch in grid.branches for circuit in branch.circuits]
        order = np.argsort([circuit.line for circuit in circuits])

        def column(elements: Sequence[object], field: str, dtype: type) -> NDArray[Any]:
            return np.fromiter(map(attrgetter(field), elements), dtype, len(lines))[order]

        ratings = np.array([(line.s_max_mva, *line.current_limits) for line in lines], dtype=float)
        return cls(
            column(branches, "parent", np.intp),
            column(branches, "child", np.intp),
            column(branches, "z", complex),
            column(branches, "near_scale", float),
            column(branches, "far_scale", float),
            column(circuits, "share", complex),
            column(circuits, "charging", complex),
            column(circuits, "from_is_parent", bool),
            *np.where(np.isnan(ratings), np.inf, ratings).reshape(-1, 3).T,
        )
