"""The choices that a small case offers, and whether each is clearly within its limits or not."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from opf_verify.case import Case, Plan, User
from opf_verify.powerflow.evaluation import Evaluation, LimitKind, evaluate, margins
from opf_verify.tolerances.conformance import CHOICE_CLEARANCE, SMALLEST_RATING_PU

# A kind of limit, and the bus id or line label where it holds.
Place = tuple[LimitKind, str]


def _corners(user: User) -> list[float]:
    if user.kind == "levels":
        return list(range(len(user.levels)))
    return sorted({user.lowest_share, 1.0})


def choice_count(case: Case) -> int:
    return math.prod(len(_corners(user)) for user in case.users)


def evaluated_choices(case: Case) -> Iterator[Evaluation | None]:
    """Every on/off choice and level, with each continuous user at both ends of its range."""
    for served in itertools.product(*map(_corners, case.users)):
        yield evaluate(case, Plan(np.array(served, dtype=float)))


def readings(evaluation: Evaluation) -> dict[Place, float]:
    """What each limit that the case could have would be compared with, per unit."""
    flow = evaluation.flow
    case, v_pu = flow.case, flow.v_pu
    values: dict[Place, float] = {}
    for branch in case.grid.branches:
        name = case.buses[branch.child].id
        values["v_min", name] = values["v_max", name] = v_pu[branch.child]
    for line, state in zip(case.lines, flow.lines, strict=True):
        values["power", line.label] = max(abs(state.from_mva), abs(state.to_mva)) / case.base_mva
        values["current", line.label] = max(state.i_from_pu, state.i_to_pu)
    return values


def with_limits(case: Case, limits: Mapping[Place, float]) -> Case:
    """`case` with these limits, which are per unit, in place of its own there."""
    buses = [
        replace(
            bus,
            v_min_pu=limits.get(("v_min", bus.id), bus.v_min_pu),
            v_max_pu=limits.get(("v_max", bus.id), bus.v_max_pu),
        )
        for bus in case.buses
    ]
    lines = []
    for line in case.lines:
        power = limits.get(("power", line.label))
        s_max = line.s_max_mva if power is None else float(f"{power * case.base_mva:.6g}")
        i_max = limits.get(("current", line.label), line.i_max_pu)
        lines.append(replace(line, s_max_mva=s_max, i_max_pu=i_max))
    return replace(case, buses=buses, lines=lines)


def is_clear_cut(case: Case) -> bool:
    """Whether correct solvers must agree on `case`, whatever their tolerances.

    No choice may be near a limit, and no cost negative, where a ratio would mean nothing.
    """
    for evaluation in evaluated_choices(case):
        if evaluation is None or evaluation.objective < 0:
            return False
        worst = -math.inf
        for margin in margins(evaluation.flow):
            limit = margin.limit / case.base_mva if margin.kind == "power" else margin.limit
            if limit < SMALLEST_RATING_PU:
                return False
            worst = max(worst, margin.excess * min(limit, 1.0))
        if abs(worst) < CHOICE_CLEARANCE:
            return False
    return True
