"""A plan by the file's names and units: what is shed, how units are dispatched, the sources."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from opf_verify.audit.units import Unit, Units
from opf_verify.case import Case, Plan, User
from opf_verify.case.plan import user_demand_mva
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.report.view import Block, Table, Text, first_rows, note
from opf_verify.result import Result
from opf_verify.text import counted, number
from opf_verify.tolerances.audit import SOLVER_NOISE

IN_THE_JSON = "--json and -o give them all"


class Reduction(NamedTuple):
    """A load that is shed or a generator that is curtailed. Both amounts are positive."""

    user: User
    position: int | None
    wanted_mw: float
    lost_mw: float
    generates: bool = False


def reductions(case: Case, plan: Plan) -> list[Reduction]:
    """The largest first. A load that an outage cuts off has no position among the users."""
    full = Plan.full(case)
    wanted, taken = user_demand_mva(case, full).real, user_demand_mva(case, plan).real
    changed = abs(plan.served - full.served) > SOLVER_NOISE
    units = case.user_arrays.of_kind["dispatchable"]
    taken[units] = np.maximum(taken[units], 0)
    changed[units] = taken[units] < wanted[units] * (1 - SOLVER_NOISE)
    lost = np.where(wanted < 0, taken - wanted, wanted - taken)
    found = [
        Reduction(case.users[k], k, abs(float(wanted[k])), float(lost[k]), bool(wanted[k] < 0))
        for k in np.flatnonzero(changed).tolist()
    ]
    if case.cut_off_is_shed:
        found += [Reduction(u, None, u.p_mw, u.p_mw) for u in case.cut_off if u.p_mw > 0]
    return sorted(found, key=lambda each: -each.lost_mw)


def name_of(units: Units, reduction: Reduction) -> str:
    if reduction.position is None:
        return f"{reduction.user.name or reduction.user.id} (cut off)"
    return units.user(reduction.position)


def bus_of(units: Units, user: User) -> str:
    return units.bus(user.bus) if user.bus in units.case.bus_index else user.bus


def by_role(every: Sequence[Reduction]) -> dict[tuple[str, str], list[Reduction]]:
    """The loads and the generators apart, under the words for each."""
    words = {False: ("Shed", "load"), True: ("Curtailed", "generator")}
    return {words[role]: [each for each in every if each.generates is role] for role in words}


def total_words(units: Units, group: Sequence[Reduction], noun: str) -> str:
    """Such as "0.8 MW, from 7 of 32 loads"."""
    case, generates = units.case, group[0].generates
    users = [*case.users, *(case.cut_off if case.cut_off_is_shed else ())]
    peers = sum(
        user.p_mw > 0 and not generates
        if user.kind == "dispatchable"
        else (user.p_mw < 0) == generates
        for user in users
    )
    total = units.power(math.fsum(max(each.lost_mw, 0) for each in group))
    return f"{total}, from {len(group):,} of {counted(max(peers, len(group)), noun)}"


def reduction_blocks(units: Units, every: Sequence[Reduction], most: int) -> list[Block]:
    unit = units.unit("MW")
    blocks: list[Block] = [] if every else [Text("Nothing is shed or curtailed.")]
    for (verb, noun), group in by_role(every).items():
        rows = [
            [name_of(units, each), bus_of(units, each.user)]
            + [number(mw * unit.factor) for mw in (each.wanted_mw, each.lost_mw)]
            for each in group
        ]
        whole = "Demand" if noun == "load" else "Available"
        headings = [noun.capitalize(), "Bus", f"{whole}, {unit.name}", f"{verb}, {unit.name}"]
        if group:
            total = f"{verb}: {total_words(units, group, noun)}."
            blocks += [
                Text(total, "lead"),
                *first_rows(Table(headings, rows, (2, 3)), most, IN_THE_JSON),
            ]
    return blocks


class Dispatch(NamedTuple):
    """`sign` turns what a unit draws into what it is known by: a generator's output is positive."""

    position: int
    role: str
    sign: int
    p_mw: float
    q_mvar: float | None


def dispatches(case: Case, result: Result) -> list[Dispatch]:
    """The dispatchable units, the largest first."""
    p_mw, q_mvar, found = result.served_p_mw or {}, result.served_q_mvar or {}, []
    for position in case.user_arrays.of_kind["dispatchable"].tolist():
        user = case.users[position]
        low, high = user.p_range_mw
        role = "generator" if high <= 0 else "flexible load" if low >= 0 else "storage"
        if user.id in p_mw:
            sign = 1 if role == "flexible load" else -1
            found.append(Dispatch(position, role, sign, p_mw[user.id], q_mvar.get(user.id)))
    return sorted(found, key=lambda each: -abs(each.p_mw))


def dispatch_blocks(units: Units, result: Result, most: int) -> list[Block]:
    active, reactive, rows = units.unit("MW"), units.unit("MVAr"), []
    for each in dispatches(units.case, result):
        user = units.case.users[each.position]
        p_unit, q_unit = (u._replace(factor=u.factor * each.sign) for u in (active, reactive))
        role = each.role + ("" if user.v_set_pu is None else f", set to {user.v_set_pu:g} pu")
        rows.append(
            [
                *(units.user(each.position), units.bus(user.bus), role),
                *_with_range(p_unit, each.p_mw, user.p_range_mw),
                *_with_range(q_unit, each.q_mvar, user.q_range_mvar),
            ]
        )
    headings = ["Unit", "Bus", "Kind", f"P, {active.name}", "Range", f"Q, {reactive.name}", "Range"]
    table = first_rows(Table(headings, rows, (3, 4, 5, 6)), most, IN_THE_JSON)
    signs = "P and Q are what a generator or storage gives, and what a flexible load draws."
    return [*table, note(signs)] if rows else []


def source_blocks(units: Units, evaluation: Evaluation, most: int) -> list[Block]:
    case, flow = units.case, evaluation.flow
    active, reactive = units.unit("MW"), units.unit("MVAr")
    rows = [
        [
            units.bus(source.bus),
            *_with_range(Unit("pu"), math.sqrt(flow.v[root]), source.v_range_pu),
            *_with_range(active, supply.real, source.p_range_mw),
            *_with_range(reactive, supply.imag, source.q_range_mvar),
        ]
        for source, root, supply in zip(case.sources, case.grid.roots, flow.supply_mva, strict=True)
    ]
    headings = ["Source at bus", "Voltage, pu", "Range", f"P, {active.name}", "Range"]
    headings += [f"Q, {reactive.name}", "Range"]
    return first_rows(Table(headings, rows, tuple(range(1, 7))), most, IN_THE_JSON)


def _with_range(unit: Unit, value: float | None, limits: tuple[float, float]) -> tuple[str, str]:
    low, high = sorted(limit * unit.factor for limit in limits)
    words = f"fixed at {number(low)}" if low == high else f"{number(low)} to {number(high)}"
    if math.isinf(low):
        words = "no limit" if math.isinf(high) else f"at most {number(high)}"
    elif math.isinf(high):
        words = f"at least {number(low)}"
    return "–" if value is None else number(value * unit.factor), words


def plan_blocks(units: Units, evaluation: Evaluation, result: Result, most: int) -> list[Block]:
    """All of a plan's decisions. `result` is the one that `evaluation` gives."""
    return [
        *reduction_blocks(units, reductions(units.case, evaluation.plan), most),
        *dispatch_blocks(units, result, most),
        *source_blocks(units, evaluation, most),
    ]


def totals_table(units: Units, plans: dict[str, tuple[Evaluation, Result]]) -> Table:
    """The cost and its parts, with a column for each plan."""
    unit = units.unit("MW")
    columns = [
        {
            "Cost": evaluation.objective,
            "of which shedding and dispatch": evaluation.shed_cost,
            "of which supply": evaluation.supply_cost,
            f"Load shed, {unit.name}": (result.shed_mw or 0.0) * unit.factor,
            f"Supply, {unit.name}": (result.supply_mw or 0.0) * unit.factor,
            f"Losses, {unit.name}": (result.losses_mw or 0.0) * unit.factor,
            "Lowest voltage, pu": min(evaluation.flow.v_pu),
            "Highest voltage, pu": max(evaluation.flow.v_pu),
        }
        for evaluation, result in plans.values()
    ]
    rows = [[name, *(number(column[name]) for column in columns)] for name in columns[0]]
    return Table(["", *plans], rows, tuple(range(1, len(plans) + 1)))
