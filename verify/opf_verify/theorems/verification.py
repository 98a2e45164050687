"""What `opfcert verify` does: run the reference, then put each claim to its verifier."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from opf_reference import Run
from opf_verify.case import Case, Plan
from opf_verify.formats import result_to_document
from opf_verify.oracle import scip_optimum
from opf_verify.parallel import Executor
from opf_verify.result import Result
from opf_verify.solvers.reference import result_of, run_reference
from opf_verify.theorems.assumptions import assumption_findings
from opf_verify.theorems.exactness import slack_point, verify_exactness
from opf_verify.theorems.fractional import verify_fractional_bound
from opf_verify.theorems.guesses import GuessRecord, verify_guesses
from opf_verify.theorems.point import FlowPoint
from opf_verify.theorems.ratio import verify_ratio
from opf_verify.theorems.reference_data import ReferenceSubject
from opf_verify.theorems.rotation import verify_rotation
from opf_verify.verdict import Finding, Verdict, overall

# The first guesses are checked: at most this many, and at most this many lines × users in all.
_MOST_GUESSES_CHECKED = 300
_MOST_ENTRIES_CHECKED = 500_000

_GRAVITY = {Verdict.HOLDS: 0, Verdict.UNDECIDED: 1, Verdict.REFUTED: 2}


@dataclass(frozen=True)
class Verification:
    """A run and the findings on it. An assumption that fails is no refutation."""

    result: Result
    assumptions: Sequence[Finding]
    findings: Sequence[Finding]
    guesses_tried: int

    @property
    def verdict(self) -> Verdict:
        return overall(self.findings)

    def to_document(self) -> dict[str, Any]:
        return {
            "format": "opfcert-verification/1",
            "verdict": self.verdict.value,
            "assumptions": [finding.to_document() for finding in self.assumptions],
            "findings": [finding.to_document() for finding in self.findings],
            "guesses_tried": self.guesses_tried,
            "result": result_to_document(self.result),
        }


def verify_paper(
    case: Case,
    *,
    epsilon: float,
    time_limit: float | None = None,
    as_printed: bool = False,
    early_stop: bool = True,
    progress: Callable[[str], None] | None = None,
    executor: Executor | None = None,
) -> Verification:
    """The reference gets up to half of `time_limit`, and SCIP what is then left."""
    started, entries = time.monotonic(), len(case.lines) * len(case.users) or 1
    run = run_reference(
        case,
        epsilon=epsilon,
        time_limit=time_limit and time_limit / 2,
        as_printed=as_printed,
        progress=progress,
        executor=executor,
        early_stop=early_stop,
        trace_limit=min(_MOST_GUESSES_CHECKED, math.ceil(_MOST_ENTRIES_CHECKED / entries)),
    )
    result = result_of(case, run, as_printed=as_printed)
    result = replace(result, notes=(*case.notes, *result.notes))
    subject, plan = ReferenceSubject(case), result.plan(case)
    if progress:
        progress(f"best {run.objective:.6g}; SCIP is looking for the optimum")
    left = time_limit and max(time_limit - (time.monotonic() - started), time_limit / 4)
    optimum = scip_optimum(case, time_limit=left)
    trials = [(trial.status, subject.record(trial)) for trial in run.trace]
    sound = [record for status, record in trials if status != "failed"]
    findings = [
        _rotation(subject, plan),
        _exactness(subject, plan),
        _fractional(case, [record for _, record in trials if record.p1_value is not None]),
        verify_guesses(case, sound, known=optimum.best),
        _as_claimed(verify_ratio(case, result, epsilon, optimum=optimum), run),
    ]
    return Verification(result, assumption_findings(case, plan), findings, run.tried)


def _rotation(subject: ReferenceSubject, plan: Plan | None) -> Finding:
    case = subject.case
    no_losses = {case.buses[branch.child].id: 0.0 for branch in case.grid.branches}
    # The theorem speaks of infeasible points too, so any point serves if there is no plan.
    point = FlowPoint.of(case, plan) if plan else FlowPoint.of(case, Plan.full(case), no_losses)
    assert point is not None
    return verify_rotation(case, point, rotate=subject.rotate, unrotate=subject.unrotate)


def _exactness(subject: ReferenceSubject, plan: Plan | None) -> Finding:
    """From P3's own optimum, and from a point made slack on purpose, which is exactly feasible."""
    slack = slack_point(subject.case, plan) if plan else None
    if slack is None:
        return Finding("exactness", Verdict.UNDECIDED, "there is no feasible point to start from")
    points = filter(None, (slack, subject.p3(slack)))
    found = [verify_exactness(subject.case, point, subject.recover) for point in points]
    rank = {Verdict.REFUTED: 2, Verdict.HOLDS: 1, Verdict.UNDECIDED: 0}
    return max(found, key=lambda each: (rank[each.verdict], each.evidence["cone_slack"]))


def _fractional(case: Case, records: Sequence[GuessRecord]) -> Finding:
    found = [
        verify_fractional_bound(case, each.relaxed, each.vertex, relaxed_q_mvar=each.relaxed_q_mvar)
        for each in records
    ]
    if not found:
        return Finding("fractional", Verdict.UNDECIDED, "no guess reached P2")
    worst = max(found, key=lambda each: (_GRAVITY[each.verdict], each.evidence["fractional"]))
    among = f"; the worst of {len(found)} guesses" if len(found) > 1 else ""
    evidence = {**worst.evidence, "guesses": len(found)}
    return replace(worst, summary=worst.summary + among, evidence=evidence)


def _as_claimed(ratio: Finding, run: Run) -> Finding:
    """A plan over 1 + ε refutes something only if the paper or the run promised better."""
    excuses = [f"{', '.join(run.broken)} not met"] if run.broken else []
    excuses += ["the run was cut short"] if run.stop == "time_limit" else []
    excuses += ["a solver failed on some guess"] if run.failed else []
    if not excuses or run.guarantee != "none" or run.stop == "infeasible":
        return ratio
    verdict = Verdict.UNDECIDED if ratio.verdict is Verdict.REFUTED else ratio.verdict
    summary = f"{ratio.summary}; the theorem promises nothing here ({'; '.join(excuses)})"
    return replace(ratio, verdict=verdict, summary=summary)
