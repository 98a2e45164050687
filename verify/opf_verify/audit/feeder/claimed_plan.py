"""From a claim about a balanced feeder to the findings on its plan."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from opf_verify.audit.feeder.decisions import Decisions, read_decisions
from opf_verify.audit.feeder.exactness import ELL, exactness_finding
from opf_verify.audit.feeder.model import Feeder
from opf_verify.audit.feeder.solutions import described_solution
from opf_verify.audit.feeder.state import FeederState
from opf_verify.audit.feeder.statements import Statements
from opf_verify.audit.feeder.three_phase import (
    NO_SOLUTION_FOUND,
    NORMAL_SOLUTION,
    ThreePhaseFeeder,
    described_state,
)
from opf_verify.audit.feeder.unsolved import record_divergence
from opf_verify.audit.feeder.users import shares_finding, users_finding
from opf_verify.audit.intervals import LENIENT, STRICT, State, Tolerance
from opf_verify.audit.plan_findings import FEASIBILITY_FINDINGS, record_plan, record_proof
from opf_verify.audit.proof import Proof
from opf_verify.audit.record import Record
from opf_verify.audit.rule import Judge
from opf_verify.audit.units import Units
from opf_verify.audit.wording import finding
from opf_verify.case import InputItem
from opf_verify.case.arrays import Floats
from opf_verify.case.three_phase import ThreePhaseCase
from opf_verify.errors import listed
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.result import Result
from opf_verify.tolerances.audit import MOST_EXCUSED_EXCESS
from opf_verify.tolerances.power_flow import LIMIT_EXCESS
from opf_verify.verdict import Verdict

# These say nothing of the network, so a claim with no others is not about the feeder at full load.
_OF_A_PLAN_ALONE = {"objective", "shed_mw", "curtailed_mw"}
_SECOND_SOLUTION = (
    "The claim describes a second, low-voltage AC solution of these decisions. It is a true one, "
    "and the findings judge it, but a feeder does not normally run there."
)


class JudgedPlan(NamedTuple):
    """What the statements on cost need. `cost_tolerance` is as ClaimedPlan takes it."""

    judge: Judge
    evaluation: Evaluation
    cost_tolerance: Callable[[State], Floats]
    exact: bool
    printed_cost: float


def judge_claimed_plan(
    statements: Statements, tolerance: float, proof: Proof, record: Record, *, full_load: bool
) -> JudgedPlan | None:
    """None if the claim leads to no AC solution. With `full_load` there is no claim at all."""
    units = Units.of(statements.case)
    decisions = _decisions(statements, tolerance, units, record, full_load)
    if decisions is None:
        _skip_figures(statements, record)
        return None
    record.details["plan"] = decisions.plan(decisions.printed)
    state: FeederState | None
    if isinstance(case := statements.case, ThreePhaseCase):
        kind: type[Feeder] = ThreePhaseFeeder
        state, second = described_state(case, decisions, statements), False
    else:
        kind, (state, second) = Feeder, described_solution(decisions, statements)
    mismatch_mva = statements.claim.mismatch_mva or 0.0
    excess = max(tolerance, MOST_EXCUSED_EXCESS if mismatch_mva else LIMIT_EXCESS)
    if state is None:
        if kind is ThreePhaseFeeder:
            record.add(NO_SOLUTION_FOUND)
        else:
            record_divergence(decisions, statements, tolerance, excess, proof, record)
        _skip_figures(statements, record)
        return None
    summary = _SECOND_SOLUTION if second else "The power flow converges."
    evidence = {"converged": True, "second_solution": second}
    record.add(finding("power_flow", Verdict.HOLDS, summary, evidence))
    feeder = kind(decisions, statements, state, second, units, excess)
    allowed = Tolerance(tolerance, mismatch_mva / feeder.sizes.feeder)
    judge, comparisons = record_plan(feeder, allowed, statements.unknown, record)
    by_key = {each.judged.column.key: each for each in comparisons}
    if kind is ThreePhaseFeeder and record.details["broken"]:
        record.reading.append(NORMAL_SOLUTION)
    if ELL in by_key and kind is Feeder:
        record.add(exactness_finding(statements.case, by_key))
    record.unjudged += sum(map(len, statements.unknown.values()))
    for name, (reason, count) in statements.unjudged.items():
        record.skip(name, reason, count)
    assert isinstance(judge.state, FeederState)
    evaluation = judge.state.evaluation
    record.details |= {"plan": evaluation.plan, "evaluation": evaluation}
    record.details["recomputed"] = Result(method="audit").with_solution(evaluation)
    if judge.state is state and not second and _is_provable(decisions, evaluation, record):
        record_proof(proof.add_plan("claimed", evaluation.plan, evaluation), record)

    def cost_tolerance(solution: State) -> Floats:
        return allowed.of_limits(feeder.size("objective", solution))[:, 0]

    return JudgedPlan(
        judge, evaluation, cost_tolerance, decisions.exact, state.evaluation.objective
    )


def _decisions(
    statements: Statements, tolerance: float, units: Units, record: Record, full_load: bool
) -> Decisions | None:
    users, claim = statements.users, statements.claim
    decided = (claim.served, claim.served_p_mw, claim.served_q_mvar, claim.unlisted)
    stated = any(each is not None for each in decided)
    if stated:
        record.add(accounted := users_finding(users, units))
        if accounted.evidence["missing"]:
            record.skip("power_flow", "nothing can be recomputed without every decision", 0)
            return None
    elif not full_load:
        if claim.shed_mw or claim.curtailed_mw or statements.entries.keys() <= _OF_A_PLAN_ALONE:
            summary = "The claim gives no decisions and does not say that the case is infeasible."
            record.add(finding("decisions", Verdict.UNDECIDED, summary))
            return None
        what = "The claim gives no decisions, so it is taken to be about the feeder at full load"
        record.reading.append(InputItem("assumed", what, affects=("network",)))
    voltages, precision = statements.source_voltages, statements.precision_of_powers
    decisions = read_decisions(users, voltages, precision, tolerance, exact=full_load)
    if stated:
        record.add(shares_finding(users, decisions, units))
    if not decisions.usable:
        record.skip("power_flow", "nothing can be recomputed from these decisions", 0)
        return None
    if names := _left_to_set_points(decisions, units):
        what = f"The claim does not state every decision for {listed(names)}; set-points are used"
        record.reading.append(InputItem("assumed", what, affects=("network",)))
    return decisions


def _left_to_set_points(decisions: Decisions, units: Units) -> list[str]:
    case, count = decisions.case, len(decisions.case.users)
    positions = [*range(count), *decisions.q_users]
    open_ = np.isnan(decisions.stated) & (decisions.rounding.width[LENIENT] > 0)
    names = (
        units.user(positions[at])
        if at < len(positions)
        else f"the source at bus {case.sources[decisions.sources[at - len(positions)]].bus}"
        for at in np.flatnonzero(open_).tolist()
    )
    return list(dict.fromkeys(names))


def _is_provable(decisions: Decisions, evaluation: Evaluation, record: Record) -> bool:
    """A certificate is about the plan as printed and the limits as given, with no tolerance."""
    verdicts = {f.verdict for name, f in record.findings.items() if name in FEASIBILITY_FINDINGS}
    refuted = decisions.exact and Verdict.REFUTED in verdicts
    return bool(decisions.fits[STRICT].all()) and (evaluation.feasible or refuted)


def _skip_figures(statements: Statements, record: Record) -> None:
    if statements.count:
        record.skip("figures", "there is no AC solution to compare them with", statements.count)
