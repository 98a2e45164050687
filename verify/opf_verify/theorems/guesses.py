"""The inequalities that the proof of the ratio chains together, checked guess by guess."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from opf_verify.case import Case, Plan
from opf_verify.errors import InputError, listed
from opf_verify.powerflow.evaluation import Evaluation, evaluate
from opf_verify.powerflow.interval_sweep import rules_out
from opf_verify.solvers.paper_model import require_paper_model
from opf_verify.text import counted
from opf_verify.theorems.assumptions import assumption_findings, unmet
from opf_verify.theorems.point import flow_scales
from opf_verify.theorems.ratio import limit_fault
from opf_verify.theorems.untested import noting_untested
from opf_verify.tolerances.theorems import (
    CONSTRUCTED_POINT_VIOLATION,
    GUESS_INEQUALITY_SLACK,
    ROUNDED_PLAN_NOISE,
)
from opf_verify.verdict import Finding, Verdict

_NEAR_COLLAPSE = "no power flow was found for the rounded plan, and none could be ruled out"


@dataclass(frozen=True, kw_only=True)
class GuessRecord:
    """What a solver did with one guess. Users are named by id, and each x is a served fraction.

    For a P1 that it found infeasible, give `shed` and `kept` only. Give `rounded` whether or not
    that plan proved feasible, since its feasibility is one of the claims.
    """

    shed: Sequence[str]  # I₀
    kept: Sequence[str]  # I₁
    p1_value: float | None = None
    relaxed: Mapping[str, float] = field(default_factory=dict)  # x′, for all users
    relaxed_q_mvar: Mapping[str, float] = field(default_factory=dict)  # for `box` users
    vertex: Mapping[str, float] = field(default_factory=dict)  # x″, for the users I′
    rounded: Mapping[str, float] = field(default_factory=dict)  # x̂, for all users
    prefix: bool = False  # I₀ and I₁ split the costliest users in any way, as in pruning
    pruned: bool = False  # the solver stopped at P1's value


def verify_guesses(
    case: Case, records: Iterable[GuessRecord], *, known: Evaluation | None = None
) -> Finding:
    """Check each step from P1's value to the rounded plan's cost, in every record.

    `known` is any feasible plan, best the optimum: no P1 that allows it may cost more than it.
    """
    require_paper_model(case)
    if missing := unmet(assumption_findings(case), "A0", "A1", "A2", "A3", "A4"):
        return Finding(
            "guesses", Verdict.UNDECIDED, f"does not apply: {', '.join(missing)} not met"
        )
    supply_cost = case.sources[0].cost.of(max(flow_scales(case)) * case.base_mva)
    slack = GUESS_INEQUALITY_SLACK * (float(case.user_arrays.shed_cost.sum()) + supply_cost)
    records = list(records)
    faults = [
        (each, fault) for each in records for fault in islice(_faults(case, each, known, slack), 1)
    ]
    for record, fault in sorted(faults, key=lambda found: found[1] == _NEAR_COLLAPSE):
        verdict = Verdict.UNDECIDED if fault == _NEAR_COLLAPSE else Verdict.REFUTED
        summary = f"with I₀ = {{{listed(record.shed)}}}, {fault}"
        return Finding("guesses", verdict, summary, {"shed": list(record.shed)})
    rounded = [each for each in records if each.p1_value is not None and not each.pruned]
    losses = (_shed(case, each.vertex, each.rounded) - _shed(case, each.vertex) for each in rounded)
    loss = max([0.0, *losses])
    evidence = {"guesses": len(records), "rounded": len(rounded), "largest_rounding_loss": loss}
    if not rounded:
        return Finding("guesses", Verdict.UNDECIDED, "no guess reached the rounding", evidence)
    summary = (
        f"the proof's inequalities hold at {counted(len(records), 'guess')} checked, and the "
        f"{len(rounded):,} rounded are feasible; rounding costs at most {loss:.6g}"
    )
    finding = Finding("guesses", Verdict.HOLDS, summary, evidence)
    return noting_untested(finding, _untested(case, rounded))


def _untested(case: Case, rounded: Sequence[GuessRecord]) -> Iterator[str]:
    relaxed, bound = (
        [len(each.vertex) for each in rounded if each.shed],
        4 * len(case.grid.branches),
    )
    if not relaxed:
        yield "the two bounds on what rounding costs, since no non-empty guess was rounded"
    elif max(relaxed) <= bound:
        yield (
            f"the two bounds on what rounding costs, since no non-empty guess left over "
            f"4m = {bound} users to round"
        )


def _faults(
    case: Case, record: GuessRecord, known: Evaluation | None, slack: float
) -> Iterator[str]:
    cost = {user.id: user.shed_cost for user in case.users if user.kind == "discrete"}
    if odd := [name for name in (*record.shed, *record.kept, *record.vertex) if name not in cost]:
        raise InputError("a guess has discrete users of the case only", component="user", ids=odd)
    fixed = dict.fromkeys(record.shed, 0.0) | dict.fromkeys(record.kept, 1.0)
    cheapest = min((cost[name] for name in record.shed), default=math.inf)
    if record.prefix:
        last = min((cost[name] for name in fixed), default=math.inf)
        if {*record.shed} & {*record.kept} or any(cost[k] > last for k in cost.keys() - fixed):
            yield "I₀ and I₁ are not a split of the users of highest shedding cost"
    elif set(record.kept) != {name for name in cost.keys() - record.shed if cost[name] > cheapest}:
        yield "I₁ is not the set of users of higher shedding cost than the cheapest in I₀"
    if known is not None and known.feasible and _agrees(case, known.plan, fixed):
        if record.p1_value is None and inside_the_limits(known):
            yield "P1 is said to be infeasible, but a feasible plan agrees with the guess"
        elif record.p1_value is not None and record.p1_value > known.objective + slack:
            yield f"P1's value {record.p1_value:.6g} is over a plan's cost, {known.objective:.6g}"
    if record.p1_value is None or record.pruned:
        return
    relaxed = Plan.from_ids(case, record.relaxed, record.relaxed_q_mvar)
    rounded = Plan.from_ids(case, record.rounded, record.relaxed_q_mvar)
    if record.vertex.keys() != cost.keys() - fixed.keys():
        yield "P2 is not over the users outside I₀ and I₁"
    if not (_agrees(case, relaxed, fixed) and _agrees(case, rounded, fixed)):
        yield "a user of I₀ or I₁ did not keep the served fraction that was guessed"
    yield from _rounding_faults(case, record, record.p1_value, rounded, cheapest, slack)


def _rounding_faults(
    case: Case, record: GuessRecord, p1_value: float, rounded: Plan, cheapest: float, slack: float
) -> Iterator[str]:
    """Each test is written so that a NaN fails it."""
    at_vertex, bound = _shed(case, record.vertex), 4 * len(case.grid.branches)
    if not at_vertex <= _shed(case, record.vertex, record.relaxed) + slack:
        yield "P2's solution sheds more than P1's"
    for name, share in record.vertex.items():
        down = {
            int(share + margin >= 1) for margin in (-GUESS_INEQUALITY_SLACK, GUESS_INEQUALITY_SLACK)
        }
        if record.rounded[name] not in ({1} if share == 1 else down):
            yield f"user {name!r} is not rounded down from {share:.6g}"
    loss = _shed(case, record.vertex, record.rounded) - at_vertex
    if not loss <= bound * cheapest + slack:
        yield f"rounding costs {loss:.6g}, over 4m times the cheapest user of I₀"
    evaluation = evaluate(case, rounded)
    if evaluation is None and not rules_out(case, rounded):
        yield _NEAR_COLLAPSE
    elif evaluation is None or not (
        evaluation.feasible or _inherits_noise(case, record, evaluation)
    ):
        yield f"the rounded plan is not feasible: it {limit_fault(evaluation)}"
    elif not evaluation.objective <= p1_value + loss + slack:
        yield f"the rounded plan costs {evaluation.objective:.6g}, over P1's value plus rounding"
    elif record.shed and evaluation.objective > (1 + bound / len(record.shed)) * p1_value + slack:
        yield f"the rounded plan costs {evaluation.objective:.6g}, over (1 + 4m/|I₀|) × P1's value"


def _shed(
    case: Case, users: Mapping[str, float], shares: Mapping[str, float] | None = None
) -> float:
    """Σ f̄ₖ(1 − xₖ) over `users`, at their own served fractions or at `shares`."""
    x = users if shares is None else shares
    return sum(user.shed_cost * (1 - x[user.id]) for user in case.users if user.id in users)


def _inherits_noise(case: Case, record: GuessRecord, rounded: Evaluation) -> bool:
    """The lemma starts from a feasible point, and a solver's is feasible only to its tolerance."""
    relaxed = evaluate(case, Plan.from_ids(case, record.relaxed, record.relaxed_q_mvar))
    return _excess(rounded) <= ROUNDED_PLAN_NOISE and not (relaxed and inside_the_limits(relaxed))


def inside_the_limits(evaluation: Evaluation) -> bool:
    """A plan that needs the tolerance on limits may rightly be outside P1."""
    return _excess(evaluation) <= CONSTRUCTED_POINT_VIOLATION


def _excess(evaluation: Evaluation) -> float:
    return max(margin.excess for margin in evaluation.worst.values())


def _agrees(case: Case, plan: Plan, fixed: Mapping[str, float]) -> bool:
    pairs = zip(case.users, plan.served.tolist(), strict=True)
    return all(fixed.get(user.id, share) == share for user, share in pairs)
