"""The same problem, written differently."""

from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from random import Random
from typing import Any

from opf_verify.case import Case, Cost, Line, User
from opf_verify.generators.numbers import readable


def renamed(case: Case, bus: Mapping[str, str], user: Callable[[int, User], str]) -> Case:
    """`case` with a new id for each bus, and for each user from its position."""
    return replace(
        case,
        sources=[replace(each, bus=bus[each.bus]) for each in case.sources],
        buses=[replace(each, id=bus[each.id]) for each in case.buses],
        lines=[
            replace(each, from_bus=bus[each.from_bus], to_bus=bus[each.to_bus])
            for each in case.lines
        ],
        users=[
            replace(each, id=user(position, each), bus=bus[each.bus])
            for position, each in enumerate(case.users)
        ],
    )


def _reversed(line: Line) -> Line:
    """The same line from its other end, unless its ends differ."""
    if line.tap != 1 or line.shift_deg or line.i_max_to_pu is not None:
        return line
    return replace(line, from_bus=line.to_bus, to_bus=line.from_bus)


def relabelled(case: Case, random: Random) -> Case:
    """Other ids, every table in another order, and some lines reversed."""
    numbers = random.sample(range(1, 10 * len(case.buses)), len(case.buses))
    prefix = random.choice(["", "n"])
    bus = {each.id: f"{prefix}{number}" for each, number in zip(case.buses, numbers, strict=True)}
    case = replace(
        case,
        sources=case.sources[::-1],
        buses=random.sample(case.buses, len(case.buses)),
        lines=[
            _reversed(line) if random.random() < 0.5 else line
            for line in random.sample(case.lines, len(case.lines))
        ],
        users=random.sample(case.users, len(case.users)),
    )
    return renamed(case, bus, lambda position, _: f"load{len(case.users) - position}")


def in_plain_order(case: Case) -> Case:
    """Buses numbered from the source outwards, and lines in that order and direction."""
    grid = case.grid
    order = [*grid.roots, *(branch.child for branch in grid.branches)]
    lines = [
        case.lines[each.line] if each.from_is_parent else _reversed(case.lines[each.line])
        for branch in grid.branches
        for each in branch.circuits
    ]
    bus = {case.buses[index].id: str(number) for number, index in enumerate(order)}
    case = replace(case, buses=[case.buses[index] for index in order], lines=lines)
    return renamed(case, bus, lambda position, _: f"u{position + 1}")


def _tidy(value: float) -> float:
    return readable(value, 12)


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else _tidy(value * factor)


def rebased(case: Case, factor: float) -> Case:
    """The same ohms, amperes and megawatts on a base that is `factor` times as large."""
    lines = [
        replace(
            line,
            r_pu=_tidy(line.r_pu * factor),
            x_pu=_tidy(line.x_pu * factor),
            b_pu=_tidy(line.b_pu / factor),
            g_pu=_tidy(line.g_pu / factor),
            i_max_pu=_scaled(line.i_max_pu, 1 / factor),
            i_max_to_pu=_scaled(line.i_max_to_pu, 1 / factor),
        )
        for line in case.lines
    ]
    return replace(case, base_mva=_tidy(case.base_mva * factor), lines=lines)


def twin(case: Case) -> Case:
    """`case` relabelled and on another base: a smaller one, which keeps choices clear-cut."""
    other = relabelled(rebased(case, 0.4), Random(len(case.buses) * 100 + len(case.users)))
    return replace(other, name=f"{case.name}-twin")


def rescaled(case: Case, base_mva: float, price: float = 1.0) -> Case:
    """The same per-unit problem on another base. Costs go with the megawatts, times `price`."""
    power = base_mva / case.base_mva
    money = power * price

    def scaled(row: Any) -> Any:
        changes = {
            name: _scaled(value, money if name.endswith("cost") else power)
            for name in (each.name for each in fields(row))
            if name.endswith(("_mw", "_mvar", "_mva", "cost"))
            and isinstance(value := getattr(row, name), int | float)
        }
        costs = {
            name: priced(value)
            for name in ("cost", "p_cost", "q_cost")
            if isinstance(value := getattr(row, name, None), Cost)
        }
        return replace(row, **changes, **costs)

    def priced(cost: Cost) -> Cost:
        return Cost(
            _tidy(cost.constant * money),
            _tidy(cost.linear * price),
            _tidy(cost.quadratic * price / power),
            tuple((_tidy(x * power), _tidy(y * money)) for x, y in cost.points),
        )

    return replace(
        case,
        base_mva=base_mva,
        sources=[scaled(each) for each in case.sources],
        buses=list(map(scaled, case.buses)),
        lines=list(map(scaled, case.lines)),
        users=[
            replace(scaled(each), levels=tuple(map(scaled, each.levels))) for each in case.users
        ],
    )


def on_unit_base(case: Case) -> Case:
    return rescaled(case, 1.0)
