"""What can be said of decisions whose power flow does not converge."""

from collections.abc import Sequence
from functools import cached_property

from opf_verify.audit.claim_model import Column, Limit
from opf_verify.audit.feeder.decisions import Decisions
from opf_verify.audit.feeder.limits import limits_of
from opf_verify.audit.feeder.model import Feeder
from opf_verify.audit.feeder.state import FeederState
from opf_verify.audit.feeder.statements import Statements
from opf_verify.audit.intervals import STRICT, Tolerance
from opf_verify.audit.judging import judge_claim
from opf_verify.audit.limits import limit_finding
from opf_verify.audit.plan_findings import record_proof
from opf_verify.audit.proof import Proof
from opf_verify.audit.record import Record
from opf_verify.audit.units import Units
from opf_verify.audit.wording import finding
from opf_verify.case.arrays import Floats
from opf_verify.case.plan import source_voltages_pu
from opf_verify.powerflow.solution import PowerFlow
from opf_verify.verdict import Verdict


class _DecisionsAlone(Feeder):
    """A claim with no flows, and only the limits that need none."""

    @cached_property
    def columns(self) -> Sequence[Column]:
        return ()

    @cached_property
    def limits(self) -> Sequence[Limit]:
        return [limit for limit in limits_of(self.case) if limit.of_decisions]

    def _solve(self, decisions: Floats) -> FeederState:
        return _without_flows(self.decisions, decisions)


def record_divergence(
    decisions: Decisions,
    statements: Statements,
    tolerance: float,
    excess: float,
    proof: Proof,
    record: Record,
) -> None:
    """Limits are wider by the fraction `excess` here, which allows for a tool's mismatch."""
    state, units = _without_flows(decisions, decisions.printed), Units.of(decisions.case)
    alone = _DecisionsAlone(decisions, statements, state, False, units, excess)
    verdict = Verdict.UNDECIDED
    summary = "The power flow did not converge, which does not show that there is no solution."
    if alone.has_no_solution():
        verdict = Verdict.REFUTED
        summary = (
            "No AC solution keeps the limits: the power flow does not converge, and interval "
            "arithmetic excludes every voltage that the limits allow."
        )
    record.add(finding("power_flow", verdict, summary, {"converged": False}))
    if verdict is Verdict.REFUTED:
        if decisions.exact and decisions.fits[STRICT].all():
            record_proof(proof.add_plan("claimed", state.plan, None), record)
        return
    _, _, limits = judge_claim(alone, Tolerance(excess, 0.0))
    for judged in limits:
        if judged.verdict is Verdict.REFUTED:
            record.add(limit_finding(judged, alone, tolerance))


def _without_flows(decisions: Decisions, values: Floats) -> FeederState:
    case, plan = decisions.case, decisions.plan(values)
    v = [1.0] * len(case.buses)
    for root, v_pu in zip(case.grid.roots, source_voltages_pu(case, plan), strict=True):
        v[root] = v_pu * v_pu
    return FeederState(plan, PowerFlow(case, v, [0j] * len(v), [0.0] * len(v)))
