"""The findings on a plan's limits and figures, for any kind of network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from opf_verify.audit.claim_model import ClaimModel
from opf_verify.audit.figures import Comparison, figure_findings
from opf_verify.audit.intervals import Tolerance
from opf_verify.audit.judging import judge_claim
from opf_verify.audit.limits import LIMIT_FINDINGS, broken_margins, limit_finding
from opf_verify.audit.proof import ProvedPlan
from opf_verify.audit.record import Record
from opf_verify.audit.rule import Judge
from opf_verify.verdict import Verdict

FEASIBILITY_FINDINGS = ("power_flow", *LIMIT_FINDINGS)


def record_plan(
    claim_model: ClaimModel,
    tolerance: Tolerance,
    unknown: Mapping[str, Sequence[str]],
    record: Record,
) -> tuple[Judge, list[Comparison]]:
    """`unknown` is as `figure_findings` takes it."""
    judge, columns, limits = judge_claim(claim_model, tolerance)
    for each in limits:
        record.add(limit_finding(each, claim_model, tolerance.fraction))
    passed = (each for each in limits if each.verdict is not Verdict.HOLDS)
    broken = [margin for each in passed for margin in broken_margins(each, claim_model)]
    record.details["broken"] = tuple(sorted(broken, key=lambda margin: -margin.excess))
    comparisons = [Comparison(each, claim_model, judge.state) for each in columns]
    record.details["figures"] = tuple(each.table for each in comparisons)
    for found in figure_findings(comparisons, unknown):
        record.add(found)
    return judge, comparisons


def record_proof(proved: ProvedPlan | None, record: Record) -> None:
    """Mark the findings that a certificate of the claimed plan backs."""
    if proved is None:
        return
    backed, statement = Verdict.HOLDS, "The plan has an AC solution that keeps every limit."
    if proved.upper is None:
        backed, statement = Verdict.REFUTED, "No AC solution of the plan keeps every limit."
    for name, found in record.findings.items():
        if name in FEASIBILITY_FINDINGS and found.verdict is backed:
            evidence = {**found.evidence, "proved_statement": statement}
            record.findings[name] = replace(found, proved=True, evidence=evidence)
