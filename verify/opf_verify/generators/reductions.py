"""Ways to make a case smaller or plainer. Each yields its boldest candidates first."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from opf_verify.case import Bus, Case, Line, Plan, User
from opf_verify.case.elements import CONSTANT_POWER, FREE
from opf_verify.case.grid import Branch
from opf_verify.errors import InputError
from opf_verify.generators.choices import Place, limit_at, readings, with_limits
from opf_verify.generators.feeders import OPEN_V_MAX, OPEN_V_MIN
from opf_verify.generators.numbers import readable
from opf_verify.generators.variants import in_plain_order, on_unit_base
from opf_verify.powerflow.evaluation import evaluate
from opf_verify.result import Result

Reduction = Callable[[Case], Iterator[Case]]


def _changed(case: Case, **tables: Any) -> Iterator[Case]:
    """The changed case, unless the change leaves no valid one."""
    try:
        yield replace(case, **tables)
    except InputError:
        return


def fewer_users(case: Case) -> Iterator[Case]:
    count = len(case.users)
    sizes = sorted({size for size in (count // 2, count // 4, 1) if 0 < size < count}, reverse=True)
    for size in sizes:
        for start in range(0, count, size):
            yield replace(case, users=[*case.users[:start], *case.users[start + size :]])


def merged_users(case: Case) -> Iterator[Case]:
    """Two users as one. Tried only where there are many: each pair costs a call."""
    for first, second in itertools.combinations(case.users if len(case.users) > 4 else (), 2):
        if first.kind == second.kind and first.kind in ("discrete", "fixed"):
            both = replace(
                first,
                p_mw=readable(first.p_mw + second.p_mw, 6),
                q_mvar=readable(first.q_mvar + second.q_mvar, 6),
                shed_cost=readable(first.shed_cost + second.shed_cost, 6),
            )
            others = (user for user in case.users if user is not second)
            yield replace(case, users=[both if user is first else user for user in others])


def fewer_lines(case: Case) -> Iterator[Case]:
    """Without a tree, a bus, or one of two parallel lines."""
    branches = case.grid.branches
    for root, source in zip(case.grid.roots, case.sources, strict=True):
        if all(branch.parent != root for branch in branches) and len(case.sources) > 1:
            yield from _changed(
                case,
                sources=[each for each in case.sources if each is not source],
                buses=[bus for bus in case.buses if bus.id != source.bus],
                users=[user for user in case.users if user.bus != source.bus],
            )
    for branch in reversed(branches):
        below = [each.child for each in branches if each.parent == branch.child]
        for heir in [*below[:1], branch.parent] if len(branches) > 1 else ():
            yield from _without_bus(case, branch, heir)
        if len(branch.circuits) > 1:
            gone = case.lines[branch.circuits[-1].line]
            yield from _changed(case, lines=[line for line in case.lines if line is not gone])


def _without_bus(case: Case, branch: Branch, heir: int) -> Iterator[Case]:
    """Its users go to the bus `heir`, and the lines below it take over its impedance."""
    gone, parent = case.buses[branch.child].id, case.buses[branch.parent].id

    def joined(line: Line) -> Line:
        if gone not in (line.from_bus, line.to_bus):
            return line
        end: dict[str, Any] = {"from_bus" if line.from_bus == gone else "to_bus": parent}
        z = complex(line.r_pu, line.x_pu) + (branch.z if heir != branch.parent else 0)
        return replace(line, r_pu=readable(z.real), x_pu=readable(z.imag), **end)

    return _changed(
        case,
        buses=[bus for bus in case.buses if bus.id != gone],
        lines=[joined(e) for e in case.lines if {e.from_bus, e.to_bus} != {gone, parent}],
        users=[replace(u, bus=case.buses[heir].id) if u.bus == gone else u for u in case.users],
    )


def _reset(case: Case, table: str, **plain: Any) -> Iterator[Case]:
    """With these fields at plain values: in every row of a table, then in each row alone."""
    rows = getattr(case, table)
    odd = [row for row in rows if replace(row, **plain) != row]
    for chosen in [odd, *([row] for row in odd)] if odd else ():
        yield from _changed(
            case, **{table: [replace(row, **plain) if row in chosen else row for row in rows]}
        )


def fewer_limits(case: Case) -> Iterator[Case]:
    yield from _reset(case, "buses", v_min_pu=OPEN_V_MIN, v_max_pu=OPEN_V_MAX)
    yield from _reset(case, "lines", s_max_mva=None)
    yield from _reset(case, "lines", i_max_pu=None, i_max_to_pu=None)
    for field in ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"):
        yield from _reset(case, "sources", **{field: None})


def plainer(case: Case) -> Iterator[Case]:
    yield in_plain_order(case)
    yield on_unit_base(case)
    for term in ("constant", "quadratic", "linear", "points"):
        free = {term: getattr(FREE, term)}
        sources = [replace(each, cost=replace(each.cost, **free)) for each in case.sources]
        yield replace(case, sources=sources)
    yield from _reset(case, "buses", shunt_mw=0.0, shunt_mvar=0.0)
    yield from _reset(case, "lines", b_pu=0.0, g_pu=0.0)
    yield from _reset(case, "lines", tap=1.0, i_max_to_pu=None)
    yield from _reset(case, "lines", shift_deg=0.0)
    yield from _reset(case, "sources", angle_deg=0.0)
    yield from _reset(case, "sources", v_min_pu=None, v_max_pu=None)
    yield from _reset(case, "sources", v_pu=1.0)
    yield from _reset(case, "sources", q_cost=FREE)
    yield from _reset(case, "users", zip_p=CONSTANT_POWER, zip_q=CONSTANT_POWER)


def rounder(case: Case) -> Iterator[Case]:
    def rounded(row: Bus | Line | User, digits: int, *fields: str) -> Any:
        values: dict[str, Any] = {field: readable(getattr(row, field), digits) for field in fields}
        return replace(row, **values)

    for digits in (1, 2):
        yield from _changed(
            case,
            lines=[rounded(line, digits, "r_pu", "x_pu") for line in case.lines],
            users=[rounded(user, digits, "p_mw", "q_mvar", "shed_cost") for user in case.users],
        )


SMALLER: tuple[Reduction, ...] = (fewer_users, fewer_lines, merged_users)
EVERY: tuple[Reduction, ...] = (fewer_users, fewer_lines, fewer_limits, merged_users, plainer)


def refitted(old: Case, new: Case, decisions: Result) -> Case | None:
    """`new` with each limit as near to what `decisions` need as it is in `old`.

    A failure lives in the thin gap between a limit and a flow, which any reduction would close.
    """
    before, after = _needs(old, decisions), _needs(new, decisions)
    if not before or not after:
        return None
    limits = {}
    for key, (place, need) in after.items():
        limit, old_need = limit_at(new, place), before.get(key, (place, need))[1]
        if limit not in (None, OPEN_V_MIN, OPEN_V_MAX) and need and old_need and need != old_need:
            limits[place] = readable((limit or 0.0) * need / old_need, 5)
    try:
        return with_limits(new, limits) if limits else None
    except InputError:
        return None


def _needs(case: Case, decisions: Result) -> dict[Place, tuple[Place, float]]:
    """The readings under a plan, a line's keyed by the bus it feeds, as its label may change."""
    users, sources = {user.id for user in case.users}, {source.bus for source in case.sources}

    def of(names: set[str], values: Mapping[str, float] | None) -> dict[str, float]:
        return {name: value for name, value in (values or {}).items() if name in names}

    powers = (decisions.served, decisions.served_q_mvar, decisions.served_p_mw)
    served, q_mvar, p_mw = (of(users, each) for each in powers)
    try:
        plan = Plan.from_ids(case, served, q_mvar, p_mw, of(sources, decisions.source_v_pu))
    except InputError:  # the reduction has renamed a user
        return {}
    evaluation = evaluate(case, plan)
    if evaluation is None:
        return {}
    fed = {
        case.lines[circuit.line].label: case.lines[circuit.line].id or case.buses[branch.child].id
        for branch in case.grid.branches
        for circuit in branch.circuits
    }
    return {
        (kind, fed[name] if kind in ("power", "current") else name): ((kind, name), need)
        for (kind, name), need in readings(evaluation).items()
    }
