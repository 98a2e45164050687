"""The findings on whom a claim names, and on whether each can do what it says."""

from typing import Any

import numpy as np

from opf_verify.audit.feeder.decisions import Decisions
from opf_verify.audit.feeder.stated import UserFigures
from opf_verify.audit.intervals import LENIENT, STRICT
from opf_verify.audit.units import Units
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case.arrays import Indices
from opf_verify.case.plan import user_demand_mva
from opf_verify.errors import listed
from opf_verify.text import counted, number
from opf_verify.tolerances.audit import SOLVER_NOISE
from opf_verify.verdict import Finding, Verdict


def users_finding(users: UserFigures, units: Units) -> Finding:
    """Whether the claim names every user that has a choice, and no other."""
    case = users.case
    needed = ~users.named & (users.claim.unlisted is None)
    for kind in ("fixed", "dispatchable"):
        needed[case.user_arrays.of_kind[kind]] = False
    missing = np.flatnonzero(needed).tolist()
    strangers: dict[str, bool] = {}
    for figures in users.figures.values():
        for name in (name for name in figures if name not in users.positions):
            strangers[name] = strangers.get(name, False) or bool(figures[name])
    cut_off = {user.id for user in case.cut_off}
    unknown = [name for name in strangers if name not in cut_off]
    faults = []
    if missing:
        faults.append(f"gives no decision for {listed([units.user(k) for k in missing])}")
    if unknown:
        faults.append(f"names {listed(unknown)}, which the case lacks")
    if unreachable := [name for name, served in strangers.items() if served and name in cut_off]:
        faults.append(f"serves {listed(unreachable)}, which no source reaches")
    evidence = {"missing": [case.users[k].id for k in missing], "unknown": unknown}
    summary = f"The claim {' and '.join(faults)}."
    if missing or any(strangers.values()):
        return finding("users", Verdict.REFUTED, summary, evidence)
    if unknown:
        summary += " It serves them nothing, so they may be out of service."
        return finding("users", Verdict.UNDECIDED, summary, evidence)
    summary = f"The claim accounts for every load and generator ({len(case.users):,})."
    return finding("users", Verdict.HOLDS, summary, evidence)


def shares_finding(users: UserFigures, decisions: Decisions, units: Units) -> Finding:
    evidence: dict[str, Any] = {"dust": SOLVER_NOISE}
    if decisions.fits[STRICT].all():
        summary = "Every load and generator is given something that it can take."
        return finding("shares", Verdict.HOLDS, summary, evidence)
    sure = not decisions.fits[LENIENT].all()
    faulty = np.flatnonzero(~decisions.fits[LENIENT if sure else STRICT])
    ids = [users.case.users[k].id for k in faulty[:MOST_PLACES_IN_EVIDENCE]]
    evidence |= {"count": len(faulty), "users": ids}
    stated = np.nan_to_num(decisions.stated[faulty])
    worst = int(faulty[np.argmax(np.minimum(np.abs(stated), np.abs(stated - 1)))])
    summary = f"The claim makes {counted(len(faulty), 'decision')} that cannot be taken. "
    summary += _why_not(users, worst, units)
    if not sure:
        summary += " Coarse rounding could explain that; give more digits."
        return finding("shares", Verdict.UNDECIDED, summary, evidence)
    evidence |= _reactive_power(users, decisions, faulty)
    return finding(
        "shares", Verdict.REFUTED, summary, evidence, _cause(decisions, faulty, evidence)
    )


def _why_not(users: UserFigures, position: int, units: Units) -> str:
    user = users.case.users[position]
    demand = f"{units.power(user.p_mw)} and {units.reactive(user.q_mvar)}"
    fraction = f"a fraction from {number(user.lowest_share)} to 1 of"
    q_range = " to ".join(map(units.reactive, user.q_range_mvar))
    takes = {
        "discrete": f"takes all or none of {demand}",
        "fixed": f"always takes {demand}",
        "levels": f"takes one of its levels, from 0 to {len(user.levels) - 1}",
        "continuous": f"takes {fraction} {demand}",
        "box": f"takes {fraction} {units.power(user.p_mw)}, and {q_range}",
        "dispatchable": f"keeps its Q at {number(user.q_per_p or 0)} times its P",
    }[user.kind]
    words = ("{:.7g} as its decision".format, units.power, units.reactive)
    given = (
        word(figures[user.id])
        for word, figures in zip(words, users.figures.values(), strict=True)
        if user.id in figures
    )
    return f"{units.user(position)!r} {takes}, but is given {' and '.join(given)}."


def _reactive_power(users: UserFigures, decisions: Decisions, faulty: Indices) -> dict[str, float]:
    """The Q claimed for those of these users whose Q follows their P, and the Q that is due."""
    case, claimed = users.case, users.figures["served_q_mvar"]
    tied = [k for k in faulty if case.users[k].id in claimed and not case.users[k].chooses_q]
    if not tied or not decisions.usable:
        return {}
    due = user_demand_mva(case, decisions.plan(decisions.printed)).imag
    return {
        "q_claimed_mvar": float(sum(claimed[case.users[k].id] for k in tied)),
        "q_due_mvar": float(due[tied].sum()),
    }


def _cause(decisions: Decisions, faulty: Indices, evidence: dict[str, Any]) -> str | None:
    kinds = {decisions.case.users[k].kind for k in faulty}
    stated = decisions.stated[faulty]
    if kinds == {"discrete"} and ((stated > SOLVER_NOISE) & (stated < 1 - SOLVER_NOISE)).all():
        return "on_off_relaxed"
    if abs(evidence.get("q_claimed_mvar", 0)) < (1 - SOLVER_NOISE) * abs(
        evidence.get("q_due_mvar", 0)
    ):
        return "q_left_out"
    if kinds & {"levels", "dispatchable"}:
        return None
    return {1000.0: "kw_for_mw", 100.0: "percent"}.get(round(float(stated.max()), 6))
