"""The units in which SCIP's model measures flows, since SCIP's tolerances are absolute."""

import math
from typing import NamedTuple

from opf_verify.case import Case, User

# A range this many times the case's stated demand is a placeholder, such as 10⁹ MW, and no scale.
_WIDEST_RANGE = 10


class Scales(NamedTuple):
    """Per unit: each user's size, each subtree's size, and a bound on the current into each bus."""

    user: list[float]
    subtree: list[float]
    most_current: list[float]

    @classmethod
    def of(cls, case: Case) -> "Scales":
        most = [_most_mva(user) / case.base_mva for user in case.users]
        stated = sum(
            math.hypot(user.p_mw, user.q_mvar) / case.base_mva
            if user.kind == "dispatchable"
            else own
            for user, own in zip(case.users, most, strict=True)
        )
        widest = _WIDEST_RANGE * (stated or min(filter(None, [*most, 1.0])))
        sizes = [min(own, widest) for own in most]
        subtree = [abs(y) for y in case.grid.shunt]
        # Kirchhoff's current law: no bus draws more current than |s|/V_min + |y|·V_max.
        current = [y * bus.v_max_pu for y, bus in zip(subtree, case.buses, strict=True)]
        for user, size, own in zip(case.users, sizes, most, strict=True):
            at = case.bus_index[user.bus]
            subtree[at] += size
            current[at] += own and own * _most_current_per_pu(case, user, at)
        v_max = [bus.v_max_pu for bus in case.buses]
        for root, source in zip(case.grid.roots, case.sources, strict=True):
            v_max[root] = source.v_range_pu[1]
        for branch in reversed(case.grid.branches):
            near, far = math.sqrt(branch.near_scale), math.sqrt(branch.far_scale)
            # Ohm's law bounds it too, which matters where a range has no end.
            across = 2 * (near * v_max[branch.parent] + far * v_max[branch.child])
            by_ohm = across / abs(branch.z) if branch.z else math.inf
            current[branch.child] = min(current[branch.child] / far, by_ohm)
            current[branch.parent] += current[branch.child] * near
            subtree[branch.parent] += subtree[branch.child]
        smallest = min(filter(None, subtree), default=1.0)
        return cls(
            [each or smallest for each in sizes], [each or smallest for each in subtree], current
        )


def _most_mva(user: User) -> float:
    if user.kind == "dispatchable":
        return math.hypot(*(max(map(abs, ends)) for ends in (user.p_range_mw, user.q_range_mvar)))
    corners = [complex(user.p_mw, q_mvar) for q_mvar in (user.q_mvar, user.lowest_q_mvar)]
    corners += [complex(level.p_mw, level.q_mvar) for level in user.levels]
    return max(map(abs, corners))


def _most_current_per_pu(case: Case, user: User, at: int) -> float:
    bus = case.buses[at]
    if not bus.v_min_pu:
        return math.inf
    return max(
        abs(z) * bus.v_max_pu + abs(i) + abs(1 - z - i) / bus.v_min_pu
        for z, i in (user.zip_p, user.zip_q)
    )
