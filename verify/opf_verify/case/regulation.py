"""PV buses: the buses whose voltage is held by the reactive power of their PV units."""

from collections.abc import Sequence
from dataclasses import dataclass

from opf_verify.case.arrays import UserArrays
from opf_verify.case.elements import FREE, User
from opf_verify.case.grid import Grid
from opf_verify.errors import UnsupportedError


@dataclass(frozen=True, slots=True)
class PvBus:
    """The PV units of one bus, which act as one with the sum of their reactive ranges.

    `users` are their positions. The range is in the load's sign, and may be infinite.
    """

    bus: int
    users: tuple[int, ...]
    v_set_pu: float
    yields_at_q_limit: bool
    q_min_mvar: float
    q_max_mvar: float


def find_pv_buses(users: Sequence[User], arrays: UserArrays, grid: Grid) -> tuple[PvBus, ...]:
    """The PV buses. Those whose reactive power no power flow could determine are refused."""
    at_bus: dict[int, dict[int, User]] = {}
    for position in arrays.of_kind["dispatchable"].tolist():
        if users[position].v_set_pu is not None:
            at_bus.setdefault(int(arrays.bus[position]), {})[position] = users[position]
    if at_bus:
        _check_apart(at_bus, grid)
    return tuple(_pv_bus(bus, units) for bus, units in at_bus.items())


def _pv_bus(bus: int, units: dict[int, User]) -> PvBus:
    settings = {(user.v_set_pu or 0.0, user.yields_at_q_limit) for user in units.values()}
    if len(settings) > 1:
        raise _refusal(units, "they hold one bus with different settings; make them equal")
    if len(units) > 1 and any(user.q_cost != FREE for user in units.values()):
        raise _refusal(
            units,
            "they hold one bus together, so the cost of their reactive power is not determined; "
            "keep the voltage set-point on one of them only",
        )
    lows, highs = zip(*(user.q_range_mvar for user in units.values()), strict=True)
    return PvBus(bus, tuple(units), *settings.pop(), sum(lows), sum(highs))


def _check_apart(at_bus: dict[int, dict[int, User]], grid: Grid) -> None:
    node = list(range(len(grid.shunt)))
    for branch in grid.branches:
        if branch.z == 0:
            node[branch.child] = node[branch.parent]
    held = set(grid.roots)
    for bus, units in at_bus.items():
        if node[bus] in held:
            raise _refusal(
                units,
                "a source or another PV unit already holds this voltage, with no impedance "
                "between them, so the reactive power of each is not determined; remove the "
                "voltage set-point",
            )
        held.add(node[bus])


def _refusal(units: dict[int, User], problem: str) -> UnsupportedError:
    ids = [user.id for user in units.values()]
    return UnsupportedError(problem, component="user", ids=ids, field="v_set_pu")
