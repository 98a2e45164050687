"""The plan that a claim describes, and how far its printed shares leave that plan open."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from opf_verify.audit.precision import Printed, lower_median
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case import Case, Plan
from opf_verify.case.model import RANGED_KINDS
from opf_verify.case.plan import Complexes, Floats, disallowed, user_demand_mva
from opf_verify.errors import listed
from opf_verify.result import Result
from opf_verify.text import counted, number
from opf_verify.tolerances.audit import COARSEST_SHARE_RESOLUTION, SHARE_DUST
from opf_verify.verdict import Finding, Verdict

# Steps from the printed shares towards the end of their rounding, the shortest first.
_NUDGES = (1 / 16, 1 / 4, 1.0)
_ONE_DECIMAL = 0.1


@dataclass(frozen=True, eq=False)
class Decisions:
    """A plan with solver dust removed.

    The claim's author may have meant any share within `share_spread` of it, and for a `box` user
    any reactive power within `q_spread`.
    """

    case: Case
    plan: Plan
    share_spread: Floats
    q_spread: Floats

    @classmethod
    def exactly(cls, case: Case, plan: Plan) -> "Decisions":
        return cls(case, plan, np.zeros(len(case.users)), np.zeros(len(case.users)))

    @property
    def exact(self) -> bool:
        return not (self.share_spread.any() or self.q_spread.any())

    @property
    def rounded(self) -> bool:
        """Whether other allowed plans print as this one does."""
        return next(self.nearby_plans(), None) is not None

    @property
    def allowed(self) -> bool:
        return not disallowed(self.case, self.plan)

    @property
    def bus_spread_pu(self) -> Complexes:
        """How far each bus's active (real part) and reactive demand may be from the plan's."""
        users, count = self.case.user_arrays, len(self.case.buses)
        active = np.abs(users.demand_mva.real) * self.share_spread
        reactive = np.abs(users.demand_mva.imag) * self.share_spread
        given = list(self.plan.q_mvar)
        reactive[given] = self.q_spread[given]
        total = np.bincount(users.bus, active, count) + 1j * np.bincount(users.bus, reactive, count)
        return np.asarray(total / self.case.base_mva, dtype=complex)

    def nearby_plans(self) -> Iterator[Plan]:
        """Allowed plans that print as this one does: with less or more demand, or less of both."""
        users = self.case.user_arrays
        room = np.zeros(len(self.case.users))
        for kind in RANGED_KINDS:
            room[users.of_kind[kind]] = self.share_spread[users.of_kind[kind]]
        if not (room.any() or self.q_spread.any()):
            return
        load = np.where(users.demand_mva.real < 0, -1.0, 1.0)
        ways = [(-load, -1), (load, 1)]
        if self.plan.q_mvar or (load < 0).any():
            ways += [(-load, 1), (load, -1), (-np.abs(load), -1)]
        for step in _NUDGES:
            for share_way, q_way in ways:
                moved = self.plan.served + step * share_way * room
                served = np.where(room > 0, np.clip(moved, users.lowest_share, 1), moved)
                q_mvar = {
                    k: _within_box(self.case, k, q + step * q_way * self.q_spread[k])
                    for k, q in self.plan.q_mvar.items()
                }
                yield Plan(served, q_mvar)


def users_finding(case: Case, claim: Result) -> Finding:
    """Whether the claim names every user that has a choice, and no other."""
    served = claim.served or {}
    known = {user.id for user in case.users}
    named = dict.fromkeys([*served, *(claim.served_q_mvar or {})])
    unknown = [name for name in named if name not in known]
    missing = [user.id for user in case.users if user.kind != "fixed" and user.id not in served]
    faults = []
    if missing:
        faults.append(f"gives no decision for {counted(len(missing), 'user')} ({listed(missing)})")
    if unknown:
        faults.append(
            f"names {counted(len(unknown), 'user')} that the case lacks ({listed(unknown)})"
        )
    evidence = {"missing": missing, "unknown": unknown}
    summary = f"The claim {' and '.join(faults)}."
    if missing or any(
        served.get(name) or (claim.served_q_mvar or {}).get(name) for name in unknown
    ):
        return finding("users", Verdict.REFUTED, summary, evidence)
    if unknown:
        summary += " It serves them nothing, so they may be users that are out of service."
        return finding("users", Verdict.UNDECIDED, summary, evidence)
    summary = f"The claim accounts for the case's {counted(len(known), 'user')}."
    return finding("users", Verdict.HOLDS, summary, evidence)


def read_decisions(case: Case, claim: Result, tolerance: float) -> tuple[Decisions | None, Finding]:
    """The decisions, and whether each is allowed. None if they are no shares at all."""
    printed = Printed.of((claim.served or {}).get(user.id, 1.0) for user in case.users)
    served, share_spread = _shares(case, printed)
    q_claimed = _claimed_q(case, claim.served_q_mvar or {})
    q_spread, q_mvar = np.zeros(len(served)), {}
    for k, (q, rounding) in q_claimed.items():
        if case.users[k].kind == "box":
            nearest = _within_box(case, k, q)
            dust = SHARE_DUST * abs(case.user_arrays.demand_mva[k])
            q_mvar[k] = nearest if abs(nearest - q) <= rounding + dust else q
            q_spread[k] = rounding + abs(q_mvar[k] - q)
    plan = Plan(served, q_mvar)
    wrong = disallowed(case, plan)
    if any(case.users[k].kind == "levels" or not 0 <= served[k] <= 1 for k in wrong):
        return None, _shares_finding(case, plan, wrong, {})
    decisions = Decisions(case, plan, share_spread, q_spread)
    off_factor = _off_power_factor(decisions, q_claimed, printed.own / 2, tolerance)
    return decisions, _shares_finding(case, plan, wrong, off_factor)


def _shares(case: Case, printed: Printed) -> tuple[Floats, Floats]:
    """Each share, moved onto an allowed one where dust or rounding explains the difference."""
    users, claimed = case.user_arrays, printed.values
    telling = printed.telling & (claimed % 1 != 0)
    usual = lower_median(printed.own[telling]) if telling.any() else 0.0
    resolution = np.where(printed.bare, usual, printed.own)
    # Any other resolution is finer, or that of the "0.003 MW" from which a share was worked out.
    capped = printed.bare | (printed.own == _ONE_DECIMAL)
    rounding = np.where(capped, np.minimum(resolution, COARSEST_SHARE_RESOLUTION), resolution) / 2
    nearest = np.clip(claimed, users.lowest_share, 1)
    discrete, levels = users.of_kind["discrete"], users.of_kind["levels"]
    nearest[discrete] = np.round(nearest[discrete])
    nearest[levels] = np.round(claimed[levels])
    slack = np.where(printed.bare, 0, printed.own / 2) + SHARE_DUST
    slack = np.where(np.abs(nearest - claimed) < 0.5, slack, 0)
    served = np.where(np.abs(nearest - claimed) <= slack, nearest, claimed) + 0.0
    spread = np.minimum(np.abs(served - claimed), SHARE_DUST)
    for kind in RANGED_KINDS:
        spread[users.of_kind[kind]] += rounding[users.of_kind[kind]]
    fractional = discrete[served[discrete] % 1 != 0]
    spread[fractional] = rounding[fractional]
    spread[levels] = 0
    return served, spread


def _claimed_q(case: Case, q_mvar: Mapping[str, float]) -> dict[int, tuple[float, float]]:
    """By user position, the reactive power claimed and half its resolution."""
    positions = [k for k, user in enumerate(case.users) if user.id in q_mvar]
    printed = Printed.of(q_mvar[case.users[k].id] for k in positions)
    borrowed = lower_median(printed.own[printed.telling]) if printed.telling.any() else 0.0
    rounding = np.where(printed.bare, np.minimum(printed.own, borrowed), printed.own) / 2
    sizes = np.abs(case.user_arrays.demand_mva[positions])
    coarsest = np.where(printed.own < _ONE_DECIMAL, np.inf, COARSEST_SHARE_RESOLUTION * sizes / 2)
    pairs = zip(printed.values.tolist(), np.minimum(rounding, coarsest).tolist(), strict=True)
    return dict(zip(positions, pairs, strict=True))


def _within_box(case: Case, position: int, q_mvar: float) -> float:
    user = case.users[position]
    return float(min(max(q_mvar, user.lowest_q_mvar), user.q_mvar))


def _off_power_factor(
    decisions: Decisions,
    q_claimed: Mapping[int, tuple[float, float]],
    share_rounding: Floats,
    tolerance: float,
) -> dict[int, tuple[float, float]]:
    """The claimed and the due reactive power of users whose Q does not follow from their share."""
    case, served = decisions.case, decisions.plan.served
    due = user_demand_mva(case, decisions.plan)
    off = {}
    for k, (q, rounding) in q_claimed.items():
        user = case.users[k]
        share = decisions.share_spread[k] + (share_rounding[k] if served[k] % 1 else 0)
        size = max(abs(due[k]), abs(case.user_arrays.demand_mva[k]))
        allowed = rounding + share * abs(user.q_mvar) + max(tolerance, SHARE_DUST) * size
        if user.kind != "box" and abs(q - due[k].imag) > allowed:
            off[k] = (q, float(due[k].imag))
    return off


def _shares_finding(
    case: Case, plan: Plan, wrong: list[int], off_factor: Mapping[int, tuple[float, float]]
) -> Finding:
    if not wrong and not off_factor:
        summary = "Every user is served something that its kind allows."
        return finding("shares", Verdict.HOLDS, summary, {"dust": SHARE_DUST})
    sentences = []
    faulty = sorted({*wrong, *off_factor})
    evidence: dict[str, Any] = {
        "dust": SHARE_DUST,
        "count": len(faulty),
        "users": [case.users[k].id for k in faulty[:MOST_PLACES_IN_EVIDENCE]],
    }
    if wrong:
        shares = plan.served[wrong]
        worst = wrong[int(np.argmax(np.minimum(np.abs(shares), np.abs(shares - 1))))]
        sentences.append(
            f"The decision is not allowed for {counted(len(wrong), 'user')}: "
            f"{_why_not(case, plan, worst)}."
        )
    if off_factor:
        claimed, due = (sum(pair[side] for pair in off_factor.values()) for side in (0, 1))
        evidence |= {"q_claimed_mvar": claimed, "q_due_mvar": due}
        sentences.append(
            f"The reactive power served to {counted(len(off_factor), 'user')} is "
            f"{number(claimed)} MVAr, where the active power served needs {number(due)} MVAr."
        )
    cause = _share_cause(case, plan, wrong, off_factor)
    return finding("shares", Verdict.REFUTED, " ".join(sentences), evidence, cause)


def _why_not(case: Case, plan: Plan, position: int) -> str:
    user, share = case.users[position], float(plan.served[position])
    takes = {
        "discrete": "is on or off",
        "fixed": "is always served in full",
        "levels": f"takes a level from 0 to {len(user.levels) - 1}",
    }.get(user.kind) or f"takes a share from {number(user.lowest_share)} to 1"
    if user.kind == "box" and user.lowest_share <= share <= 1:
        return (
            f"{user.id!r} takes from {number(user.lowest_q_mvar)} to {number(user.q_mvar)} MVAr, "
            f"but is given {number(plan.q_mvar[position])}"
        )
    return f"{user.id!r} {takes}, but is given {share:.7g}"


def _share_cause(
    case: Case, plan: Plan, wrong: list[int], off_factor: Mapping[int, tuple[float, float]]
) -> str | None:
    if off_factor:
        claimed, due = (sum(abs(pair[side]) for pair in off_factor.values()) for side in (0, 1))
        if claimed < due:
            return "q_left_out"
    if not wrong or any(case.users[k].kind == "levels" for k in wrong):
        return None
    shares = plan.served[wrong]
    if shares.max() == 1000:
        return "kw_for_mw"
    if shares.max() == 100:
        return "percent"
    relaxed = all(case.users[k].kind == "discrete" for k in wrong)
    return "on_off_relaxed" if relaxed and 0 < shares.min() <= shares.max() < 1 else None
