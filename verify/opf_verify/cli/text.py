"""Cases and results as lines of text, the same for every command."""

from collections import Counter
from typing import TYPE_CHECKING

from opf_verify.tolerances.audit import SHARE_DUST

if TYPE_CHECKING:
    from opf_verify.case import Case
    from opf_verify.result import Result

_MOST_USERS_LISTED = 40


def case_lines(case: "Case") -> list[str]:
    """What the case holds, and what was assumed in reading it."""
    kinds = Counter(user.kind for user in case.users)
    users = ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"
    size = f"buses: {len(case.buses)}; lines: {len(case.lines)}; users: {users}"
    return [f"Case {case.name or '(unnamed)'} ({size})", *(f"  {note}" for note in case.notes)]


def shed_lines(case: "Case", result: "Result") -> list[str]:
    """The users that a result does not serve in full."""
    from opf_verify.case.plan import Plan, user_demand_mva

    plan, full = result.plan(case), Plan.full(case)
    if plan is None:
        return []
    wanted, given = user_demand_mva(case, full).real, user_demand_mva(case, plan).real
    shed = (abs(plan.served - full.served) > SHARE_DUST).nonzero()[0].tolist()
    if not shed:
        return ["Shed: nothing"]
    lines = [f"Shed: {result.shed_mw:.6g} MW, from {len(shed)} of {len(case.users)} users"]
    for position in shed[:_MOST_USERS_LISTED]:
        user = case.users[position]
        amount = f"{wanted[position]:.6g} MW"
        if user.kind != "discrete":
            amount = f"{wanted[position] - given[position]:.6g} of {amount}"
        lines.append(f"  {user.id} at bus {user.bus}: {amount}")
    if len(shed) > _MOST_USERS_LISTED:
        lines.append(f"  and {len(shed) - _MOST_USERS_LISTED} more; --json lists them all")
    return lines


def result_lines(case: "Case", result: "Result") -> list[str]:
    """How a solve ended, what it guarantees, and its plan."""
    lines = [f"Status: {result.status} ({result.method})"]
    if result.objective is not None:
        lines.append(f"Objective: {result.objective:.8g}")
    if result.lower_bound is not None:
        lines.append(f"Lower bound: {result.lower_bound:.8g}")
    if result.objective is not None:
        lines.append(f"Guarantee: {_guarantee(result)}")
    lines += shed_lines(case, result)
    if result.v_pu and result.losses_mw is not None:
        bus, lowest = min(result.v_pu.items(), key=lambda item: item[1])
        lines.append(f"Losses: {result.losses_mw:.6g} MW")
        lines.append(f"Lowest voltage: {lowest:.6f} pu at bus {bus}")
    return lines + [f"Note: {note}" for note in result.notes if note not in case.notes]


def _guarantee(result: "Result") -> str:
    within = f"objective ≤ (1 + {result.epsilon or 0:g}) × optimum"
    if (result.lower_bound or 0) < 0:  # with generation, where a factor would mean nothing
        within = f"objective − optimum ≤ {result.epsilon or 0:g} × |optimum|"
    if result.guarantee == "theorem":
        return f"theorem ({within}: the assumptions hold and every guess was tried)"
    if result.guarantee == "gap":
        return f"gap ({within}, against the lower bound)"
    return "none (the plan is feasible; only a lower bound, if given, says how good it is)"
