"""A case's users as columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opf_verify.case.elements import CONSTANT_POWER, USER_FIELDS, User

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
