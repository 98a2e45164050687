"""A case's users and lines as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.columns import Columns
from opf_verify.case.elements import USER_FIELDS, Line, User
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
    ids: Sequence[str]

    @classmethod
    def of(cls, users: Columns[User], bus_index: Mapping[str, int]) -> "UserArrays":
        count = len(users.elements)
        code = {kind: number for number, kind in enumerate(USER_FIELDS)}
        codes = np.fromiter(map(code.__getitem__, users["kind"]), np.int8, count)
        of_kind = {kind: np.flatnonzero(codes == number) for kind, number in code.items()}
        lowest, highest = users.floats("min_share").copy(), np.ones(count)
        lowest[of_kind["fixed"]] = 1.0
        for position in of_kind["box"].tolist():
            lowest[position] = users.elements[position].lowest_share
        for position in of_kind["dispatchable"].tolist():
            lowest[position], highest[position] = users.elements[position].p_range_mw
        return cls(
            np.fromiter(map(bus_index.__getitem__, users["bus"]), np.intp, count),
            users.floats("p_mw") + 1j * users.floats("q_mvar"),
            users.floats("shed_cost"),
            users.floats("cost_exponent"),
            lowest,
            highest,
            of_kind,
            np.array(users.changed("zip_p", "zip_q"), dtype=np.intp),
            users["id"],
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

        ratings = map(Columns(Line, lines).floats, ("s_max_mva", "i_max_pu", "i_max_to_pu"))
        s_max, i_max, i_max_to = ratings
        i_max_to = np.where(np.isnan(i_max_to), i_max, i_max_to)
        return cls(
            column(branches, "parent", np.intp),
            column(branches, "child", np.intp),
            column(branches, "z", complex),
            column(branches, "near_scale", float),
            column(branches, "far_scale", float),
            column(circuits, "share", complex),
            column(circuits, "charging", complex),
            column(circuits, "from_is_parent", bool),
            *(np.where(np.isnan(each), np.inf, each) for each in (s_max, i_max, i_max_to)),
        )
