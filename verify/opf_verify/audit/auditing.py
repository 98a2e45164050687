"""The audit: recompute everything from a claim's decisions, and judge each thing that it says."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from opf_verify.audit import limits
from opf_verify.audit.columns import Claimed
from opf_verify.audit.decisions import Decisions, read_decisions, users_finding
from opf_verify.audit.exactness import exactness_finding
from opf_verify.audit.figures import figure_findings
from opf_verify.audit.optimality import (
    SIDE_SEARCH_SECONDS,
    Contender,
    infeasibility_finding,
    lower_bound_finding,
    optimality_finding,
)
from opf_verify.audit.optimum import Optimum
from opf_verify.audit.outcome import Audit
from opf_verify.audit.proof import Proof
from opf_verify.audit.solutions import agrees, described_solution
from opf_verify.audit.state import Truth
from opf_verify.audit.wording import finding
from opf_verify.case import Case, Plan
from opf_verify.errors import InputError, check_epsilon
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.result import Result
from opf_verify.tolerances.audit import AUDIT_TOLERANCE
from opf_verify.verdict import Finding, Verdict

DEFAULT_TIME_LIMIT = 60.0

_NO_EPSILON = "no epsilon was given"


def audit(
    case: Case,
    claim: Result | None = None,
    *,
    epsilon: float | None = None,
    tolerance: float | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    prove: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Audit:
    """Judge `claim`, or with none the feeder at full load.

    Optimality is judged only with `epsilon`. `tolerance` is the share by which a figure may be
    off, or a limit passed. `time_limit` is the search's, in seconds. Without `prove` no certificate
    is made, and then no solver runs unless there is an `epsilon`.
    """
    tolerance = checked_tolerance(tolerance)
    if epsilon is not None:
        check_epsilon(epsilon)
    if time_limit is not None and not time_limit > 0:
        raise InputError(f"is {time_limit}; give a positive number", field="time_limit")
    proof = Proof(case, prove)
    optimum = Optimum(case, proof, time_limit or math.inf, progress)
    hearing = _Hearing(case, claim or Result(), tolerance, optimum)
    if claim is not None and claim.status == "infeasible":
        hearing.judge_infeasibility(search=prove or epsilon is not None)
    else:
        hearing.judge_plan(full_load=claim is None, epsilon=epsilon)
    evaluation = hearing.truth.evaluation if hearing.truth else None
    searched = epsilon is not None or hearing.claim.status == "infeasible"
    recomputed = Result(method="audit")
    return Audit(
        case=case,
        claim=claim,
        findings=tuple(hearing.findings),
        not_judged=hearing.not_judged,
        tolerance=tolerance,
        epsilon=epsilon,
        plan=hearing.decisions.plan if hearing.decisions else None,
        evaluation=evaluation,
        recomputed=recomputed.with_solution(evaluation) if evaluation else recomputed,
        best=_best(optimum) if searched else None,
        certificate=proof.certificate,
        interrupted=optimum.interrupted,
    )


def checked_tolerance(tolerance: float | None) -> float:
    if tolerance is not None and not 0 <= tolerance < 1:
        raise InputError(f"is {tolerance}; give a share from 0 to below 1", field="tolerance")
    return AUDIT_TOLERANCE if tolerance is None else tolerance


def _best(optimum: Optimum) -> Result | None:
    if optimum.best is None:
        return None
    lower = min(optimum.lower, optimum.upper) if math.isfinite(optimum.lower) else None
    return Result(method="search", lower_bound=lower).with_solution(optimum.best)


@dataclass
class _Hearing:
    """An audit under way. `kept` is the claimed plan's evaluation, if that plan is feasible."""

    case: Case
    claim: Result
    tolerance: float
    optimum: Optimum
    findings: list[Finding] = field(default_factory=list)
    not_judged: dict[str, str] = field(default_factory=dict)
    decisions: Decisions | None = None
    truth: Truth | None = None
    kept: Evaluation | None = None

    def judge_infeasibility(self, *, search: bool) -> None:
        if search:
            self.findings.append(infeasibility_finding(self.optimum))
        else:
            summary = "This needs a search, which runs only with an epsilon or with proofs."
            self.findings.append(finding("infeasibility", Verdict.UNDECIDED, summary))
        if self.claim.served is not None:
            self.not_judged["figures"] = "a claim of infeasibility stands behind no plan"

    def judge_plan(self, *, full_load: bool, epsilon: float | None) -> None:
        case, claimed = self.case, Claimed.of(self.case, self.claim)
        self.decisions = Decisions.exactly(case, Plan.full(case)) if full_load else self._read()
        if self.decisions is not None:
            self._judge_feasibility(self.decisions, claimed)
        faults = [each for each in self.findings if each.name != "users" and not each.holds]
        if any(each.name == "shares" for each in faults):
            self.kept = None
        if self.truth is not None:
            self.findings += figure_findings(self.claim, claimed, self.truth)
            if "current_squared_pu" in claimed.columns:
                self.findings.append(exactness_finding(claimed, self.truth))
        elif claimed.columns:
            self.not_judged["figures"] = "there is no AC solution to compare them with"
        self._judge_cost(Contender(self.truth, self.kept, faults), claimed, epsilon)

    def _read(self) -> Decisions | None:
        if self.claim.served is None:
            summary = "The claim gives no decisions and does not say that the case is infeasible."
            self.findings.append(finding("decisions", Verdict.UNDECIDED, summary))
            return None
        users = users_finding(self.case, self.claim)
        self.findings.append(users)
        if users.evidence["missing"]:
            self.not_judged["power_flow"] = "nothing can be recomputed without every decision"
            return None
        decisions, shares = read_decisions(self.case, self.claim, self.tolerance)
        self.findings.append(shares)
        if decisions is None:
            self.not_judged["power_flow"] = "nothing can be recomputed from these decisions"
        return decisions

    def _judge_feasibility(self, decisions: Decisions, claimed: Claimed) -> None:
        self.truth, second = described_solution(decisions, claimed, self.tolerance)
        # A certificate is about the plan as printed and the limits as given, at any AC solution.
        provable = decisions.allowed and not second
        proved = self.optimum.proof.add_plan("claimed", decisions.plan) if provable else None
        confirmed = proved is not None and proved.upper is not None
        disproved = proved is not None and not confirmed and not decisions.rounded
        excluded = disproved and decisions.exact and self.tolerance <= AUDIT_TOLERANCE
        if self.truth is None:
            feasibility = limits.without_solution(decisions, self.tolerance, excluded)
        else:
            excluded |= not confirmed and _singles_out(claimed, self.truth)
            feasibility = limits.with_solution(self.truth, second=second, excluded=excluded)
        backed = {Verdict.HOLDS: confirmed, Verdict.REFUTED: disproved, Verdict.UNDECIDED: False}
        self.findings += [replace(f, proved=backed[f.verdict]) for f in feasibility.findings]
        self.kept = feasibility.kept

    def _judge_cost(self, contender: Contender, claimed: Claimed, epsilon: float | None) -> None:
        claim, optimum = self.claim, self.optimum
        if self.kept is not None and self.kept.feasible:
            optimum.best = self.kept
        if epsilon is None:
            self.not_judged["optimality"] = _NO_EPSILON
            optimum.seconds_left = 0
        else:
            self.findings.append(optimality_finding("optimality", contender, optimum, epsilon))
        unsettled = _NO_EPSILON if epsilon is None else "a short search did not settle it"
        if claim.lower_bound is not None:
            bound = lower_bound_finding(claim.lower_bound, claimed, optimum, self.tolerance)
            self._keep_if_settled(bound, unsettled)
        if claim.guarantee in (None, "none"):
            return
        if claim.epsilon is None or claim.epsilon < 0:
            self.not_judged["guarantee"] = "the claim does not say within what epsilon"
        elif epsilon is None:
            self.not_judged["guarantee"] = unsettled
        else:
            promised = optimality_finding(
                "guarantee", contender, optimum, float(claim.epsilon), SIDE_SEARCH_SECONDS
            )
            self._keep_if_settled(promised, unsettled)

    def _keep_if_settled(self, judged: Finding, reason: str) -> None:
        if judged.verdict is Verdict.UNDECIDED:
            self.not_judged[judged.name] = reason
        else:
            self.findings.append(judged)


def _singles_out(claimed: Claimed, truth: Truth) -> bool:
    """Whether the claim gives every voltage of this solution, and so stands or falls with it."""
    if "v_pu" not in claimed.columns or not truth.settled:
        return False
    given = set(claimed.columns["v_pu"].index.tolist())
    complete = all(branch.child in given for branch in truth.case.grid.branches)
    return complete and agrees(claimed, "v_pu", truth)
