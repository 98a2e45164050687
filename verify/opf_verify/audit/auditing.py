"""The audit: recompute everything from a claim's decisions, and judge each thing that it says."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from opf_verify.audit import limits
from opf_verify.audit.columns import Claimed
from opf_verify.audit.decisions import Decisions, read_decisions, users_finding
from opf_verify.audit.exactness import exactness_finding
from opf_verify.audit.figures import figure_findings
from opf_verify.audit.outcome import Audit
from opf_verify.audit.solutions import agrees, described_solution
from opf_verify.audit.state import Truth
from opf_verify.audit.wording import finding
from opf_verify.case import Case, Evaluation, Plan
from opf_verify.errors import InputError
from opf_verify.result import Result
from opf_verify.tolerances.audit import AUDIT_TOLERANCE
from opf_verify.verdict import Finding, Verdict

DEFAULT_TIME_LIMIT = 60.0


@dataclass
class _Judged:
    """What is known so far. `kept` is the claimed plan where it is feasible."""

    findings: list[Finding] = field(default_factory=list)
    not_judged: dict[str, str] = field(default_factory=dict)
    truth: Truth | None = None
    kept: Evaluation | None = None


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
    """Judge `claim`, or with none the feeder at full load."""
    tolerance = AUDIT_TOLERANCE if tolerance is None else tolerance
    _check_options(epsilon, tolerance)
    judged = _Judged()
    if claim is not None and claim.status == "infeasible":
        judged.findings.append(finding("infeasibility", Verdict.UNDECIDED, "No search was run."))
    elif decisions := _judge_decisions(case, claim, tolerance, judged):
        _judge_physics(decisions, claim or Result(), tolerance, judged)
    for name in ("lower_bound", "guarantee"):
        if getattr(claim, name, None) not in (None, "none"):
            judged.not_judged[name] = "it is judged only with an epsilon"
    evaluation = judged.truth and judged.truth.evaluation
    recomputed = Result(method="audit")
    return Audit(
        case=case,
        claim=claim,
        findings=tuple(judged.findings),
        not_judged=judged.not_judged,
        tolerance=tolerance,
        epsilon=epsilon,
        evaluation=evaluation,
        recomputed=recomputed.with_solution(evaluation) if evaluation else recomputed,
    )


def _check_options(epsilon: float | None, tolerance: float) -> None:
    if epsilon is not None and not 0 <= epsilon < math.inf:
        raise InputError(f"is {epsilon}; give a finite number of 0 or more", field="epsilon")
    if not 0 <= tolerance < 1:
        raise InputError(f"is {tolerance}; give a share from 0 to below 1", field="tolerance")


def _judge_decisions(
    case: Case, claim: Result | None, tolerance: float, judged: _Judged
) -> Decisions | None:
    if claim is None:
        return Decisions.exactly(case, Plan.full(case))
    if claim.served is None:
        summary = "The claim gives no decisions and does not say that the case is infeasible."
        judged.findings.append(finding("decisions", Verdict.UNDECIDED, summary))
        return None
    users = users_finding(case, claim)
    judged.findings.append(users)
    if users.evidence["missing"]:
        judged.not_judged["power_flow"] = "nothing can be recomputed without every decision"
        return None
    decisions, shares = read_decisions(case, claim, tolerance)
    judged.findings.append(shares)
    if decisions is None:
        judged.not_judged["power_flow"] = "nothing can be recomputed from these decisions"
    return decisions


def _judge_physics(decisions: Decisions, claim: Result, tolerance: float, judged: _Judged) -> None:
    case = decisions.case
    claimed = Claimed.of(case, claim)
    truth, second = described_solution(decisions, claimed, tolerance)
    if truth is None:
        judged.findings += limits.without_solution(decisions, tolerance, False).findings
        if claimed.columns:
            judged.not_judged["figures"] = "there is no AC solution to compare them with"
        return
    voltages = claimed.columns.get("v_pu")
    stated = (
        voltages is not None
        and {branch.child for branch in case.grid.branches} <= set(voltages.index.tolist())
        and agrees(claimed, "v_pu", truth)
    )
    feasibility = limits.with_solution(truth, second=second, stated=stated, disproved=False)
    judged.truth, judged.kept = truth, feasibility.kept
    judged.findings += [*feasibility.findings, *figure_findings(claim, claimed, truth)]
    if "current_squared_pu" in claimed.columns:
        judged.findings.append(exactness_finding(claimed, truth))
