"""The decisions of a claim as one vector, with all the others that print the same.

It has each user's entry of `Plan.served`, then the reactive powers that are decisions, then the
voltages of the sources that have a band.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opf_verify.audit.choices import Choices, Stated, limited, on_or_off, within
from opf_verify.audit.feeder.stated import POWER_KEYS, UserFigures
from opf_verify.audit.intervals import LENIENT, STRICT, Flags, Intervals
from opf_verify.audit.printed import Precision
from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats, Indices
from opf_verify.case.elements import RANGED_KINDS
from opf_verify.powerflow.newton import plan_flow
from opf_verify.result import Result
from opf_verify.tolerances.audit import SOLVER_NOISE

# A power that is neither stated nor limited is taken to stay within this multiple of the load.
_FARTHEST = 2
_ZIP_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Decisions:
    """`stated` has the figure for each decision before it was moved onto an allowed one, or NaN.

    `fits[reading, k]` says whether user k can do what the claim says of it. `bounded` is false
    where the claim fits several levels of a user, which no interval can express. `noise` is how far
    each served fraction was from the one that it stands for, in units of a solver's noise.
    """

    case: Case
    stated: Floats
    printed: Floats
    rounding: Intervals
    q_users: Sequence[int]
    sources: Sequence[int]
    fits: Flags
    bounded: bool
    noise: Floats

    @property
    def exact(self) -> bool:
        """Whether the claim stands for this one plan alone."""
        return self.bounded and not self.rounding.width.any()

    @property
    def usable(self) -> bool:
        """Whether there is a power flow to solve, though the decisions may not be allowed."""
        of_kind, served = self.case.user_arrays.of_kind, self.printed[: len(self.case.users)]
        usable = (served >= 0) & (served <= 1)
        usable[of_kind["dispatchable"]] = True
        usable[of_kind["levels"]] = self.fits[LENIENT, of_kind["levels"]]
        return bool(usable.all())

    def plan(self, decisions: Floats) -> Plan:
        served, rest = decisions[: len(self.case.users)], decisions[len(self.case.users) :].tolist()
        q_mvar = dict(zip(self.q_users, rest, strict=False))
        return Plan(served, q_mvar, dict(zip(self.sources, rest[len(q_mvar) :], strict=True)))


def read_decisions(
    users: UserFigures, voltages: Stated, precision: Precision, tolerance: float, *, exact: bool
) -> Decisions:
    """`voltages` has what is stated of each source. With `exact`, no decision is left open."""
    case, claimed = users.case, users.claim.v_pu or {}

    def read(v_pu: Mapping[str, float]) -> Decisions:
        p, q = (users.powers(key, precision, tolerance, v_pu) for key in POWER_KEYS)
        return _decisions(users, p, q, voltages)

    decisions = read(claimed)
    # The power of a ZIP load tells its served fraction only once its voltage is known.
    loads = (case.users[k] for k in case.user_arrays.zip_loads)
    if users.claim.served_p_mw and any(e.is_continuous and e.bus not in claimed for e in loads):
        for _ in range(_ZIP_ROUNDS):
            flow = plan_flow(case, decisions.plan(decisions.printed)) if decisions.usable else None
            if flow is not None:
                decisions = read(dict(zip(case.bus_index, flow.v_pu, strict=True)))
    if exact:
        return replace(decisions, rounding=Intervals.at_points(decisions.printed))
    return decisions


@np.errstate(invalid="ignore", over="ignore")
def _decisions(users: UserFigures, p: Stated, q: Stated, voltages: Stated) -> Decisions:
    case, of_kind = users.case, users.case.user_arrays.of_kind
    default = _default_plan(case, users.claim)
    fractions = users.fractions(default.served)
    served = _said_of_served(case, fractions, p, q)
    levels, bounded = _levels(case, fractions, p, q)
    units, boxes = of_kind["dispatchable"], of_kind["box"]
    q_units = np.array([k for k in units if case.users[k].chooses_q], np.intp)
    q_boxes = boxes[~np.isnan(q.values[boxes])]
    banded = np.flatnonzero([source.v_min_pu is not None for source in case.sources])

    switched = np.append(of_kind["discrete"], of_kind["fixed"])
    ranged = np.concatenate([of_kind[kind] for kind in RANGED_KINDS])
    ones = np.ones(len(ranged))
    parts = [
        on_or_off(served.at(switched), np.arange(len(switched)) < len(of_kind["discrete"])),
        within(
            served.at(ranged), ones, Intervals(case.user_arrays.lowest_share[ranged], ones), ones
        ),
        levels,
        _powers(users, served, units, default.served[units], "p_range_mw"),
        _powers(users, q, q_units, _q_set_points(case, q_units), "q_range_mvar"),
        within(
            q.at(q_boxes),
            q.values[q_boxes],
            _ranges(case.users, q_boxes, "q_range_mvar"),
            users.sizes[q_boxes],
        ),
        limited(
            voltages.at(banded),
            np.array([default.source_v_pu[k] for k in banded.tolist()]),
            _ranges(case.sources, banded, "v_range_pu"),
            np.ones(len(banded)),
        ),
    ]
    count, q_users = len(case.users), np.append(q_units, q_boxes)
    rest = np.arange(count, count + len(q_users) + len(banded))
    positions = [switched, ranged, of_kind["levels"], units]
    positions += np.split(rest, [len(q_units), len(q_users)])
    printed, rounding, fits = Choices.joined(list(zip(positions, parts, strict=True)))
    fits[:, q_users] &= fits[:, rest[: len(q_users)]]
    return Decisions(
        case,
        np.concatenate([served.values, q.values[q_users], voltages.values[banded]]),
        printed + 0.0,
        rounding,
        q_users.tolist(),
        banded.tolist(),
        fits[:, :count],
        bounded,
        _noise(served, printed[:count], units),
    )


def _noise(served: Stated, meant: Floats, units: Indices) -> Floats:
    """What rounding explains is no noise, and the MW of a dispatchable unit are no fraction."""
    moved = np.abs(served.values - meant) / SOLVER_NOISE
    moved[units] = 0
    return np.where((moved <= 1) & ~served.rounding.contain(meant)[STRICT], moved, 0)


def _default_plan(case: Case, claim: Result) -> Plan:
    """What those get of whom the claim says nothing.

    When only loads are shed, a set-point is a fact of the case, even where it is past its limit.
    """
    full = Plan.full(case)
    shed = Result(unlisted="shed").plan(case) if claim.unlisted == "shed" else None
    served, voltages = (shed or full).served, dict(full.source_v_pu)
    if shed is not None or case.problem == "shedding":
        units = case.user_arrays.of_kind["dispatchable"]
        served[units] = [_unlisted_mw(case, k, shed is not None) for k in units]
    if case.problem == "shedding":
        voltages = {k: case.sources[k].v_pu for k in voltages}
    return Plan(served, {}, voltages)


def _unlisted_mw(case: Case, position: int, shed: bool) -> float:
    """A list of the loads that are served does not turn off a generator."""
    user = case.users[position]
    p_mw = min(user.p_mw, 0) if shed else user.p_mw
    return p_mw if case.problem == "shedding" else float(np.clip(p_mw, *user.p_range_mw))


def _q_set_points(case: Case, units: Indices) -> Floats:
    q_mvar = np.array([case.users[k].q_mvar for k in units])
    if case.problem == "shedding":
        return q_mvar
    return np.asarray(np.clip(q_mvar, *_ranges(case.users, units, "q_range_mvar")))


def _said_of_served(case: Case, fractions: Stated, p: Stated, q: Stated) -> Stated:
    """All three as statements on `Plan.served`. A Q that is a decision says nothing of that."""
    demand, of_kind = case.user_arrays.demand_mva.copy(), case.user_arrays.of_kind
    tied = np.ones(len(demand), bool)
    tied[of_kind["box"]] = False
    for k in of_kind["dispatchable"].tolist():
        ratio = case.users[k].q_per_p
        demand[k], tied[k] = complex(1, ratio or 0), ratio is not None
    return fractions.beside(p.over(demand.real)).beside(q.only(tied).over(demand.imag))


def _levels(case: Case, fractions: Stated, p: Stated, q: Stated) -> tuple[Choices, bool]:
    """The level that fits best, and whether it is the only one that fits, for every user."""
    positions = case.user_arrays.of_kind["levels"]
    chosen, fits, single = np.zeros(len(positions)), np.zeros((2, len(positions)), bool), True
    for at, k in enumerate(positions):
        options = np.array([(n, e.p_mw, e.q_mvar) for n, e in enumerate(case.users[k].levels)]).T
        pairs = zip((fractions, p, q), options, strict=True)
        fitting = np.all([each.window.at(k[None]).contain(of) for each, of in pairs], axis=0)
        chosen[at], fits[:, at] = np.argmax(fitting.sum(axis=0)), fitting.any(axis=1)
        single &= fitting[LENIENT].sum() <= 1
    return Choices(chosen, Intervals.at_points(chosen), fits), bool(single)


def _powers(
    users: UserFigures, stated: Stated, units: Indices, default: Floats, field: str
) -> Choices:
    """The P or the Q of dispatchable users."""
    limits = _ranges(users.case.users, units, field)
    printed, (low, high), fits = limited(stated.at(units), default, limits, users.sizes[units])
    farthest = _FARTHEST * users.sizes.sum()
    low, high = np.where(low > -np.inf, low, -farthest), np.where(high < np.inf, high, farthest)
    return Choices(printed, Intervals(np.minimum(low, printed), np.maximum(high, printed)), fits)


def _ranges(elements: Sequence[object], index: Indices, field: str) -> Intervals:
    return Intervals(*np.array([getattr(elements[k], field) for k in index]).reshape(-1, 2).T)
