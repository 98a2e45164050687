"""What an audit found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from opf_verify.case import Case, Plan, plausibility
from opf_verify.formats import result_to_document
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.result import Result
from opf_verify.verdict import Finding, Verdict, overall

AUDIT_FORMAT = "opfcert-audit/1"


@dataclass(frozen=True, kw_only=True, eq=False)
class Audit:
    """The verdict rests on `findings` alone.

    `not_judged` gives, by name, the reason why a statement has no finding. `plan` is the claimed
    one with solver dust removed, and `best` the cheapest feasible plan known if a search ran.
    `interrupted` says that Ctrl-C cut that search short.
    """

    case: Case = field(repr=False)
    claim: Result | None = field(repr=False)
    findings: Sequence[Finding]
    not_judged: Mapping[str, str]
    tolerance: float
    epsilon: float | None
    plan: Plan | None = field(repr=False)
    evaluation: Evaluation | None = field(repr=False)
    recomputed: Result = field(repr=False)
    best: Result | None = field(default=None, repr=False)
    certificate: Mapping[str, Any] | None = field(default=None, repr=False)
    interrupted: bool = False

    @property
    def verdict(self) -> Verdict:
        return overall(self.findings)

    def __bool__(self) -> bool:
        # Otherwise `assert audit(...)` would pass on a refutation.
        return self.verdict is Verdict.HOLDS

    def finding(self, name: str) -> Finding:
        """The finding of that name; a KeyError if the statement was not made or not judged."""
        return {finding.name: finding for finding in self.findings}[name]

    def to_document(self) -> dict[str, Any]:
        """The audit as plain JSON data, in the format `opfcert-audit/1`."""
        return {
            "format": AUDIT_FORMAT,
            "verdict": self.verdict.value,
            "tolerance": self.tolerance,
            "epsilon": self.epsilon,
            "findings": [finding.to_document() for finding in self.findings],
            "not_judged": dict(self.not_judged),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "assumptions": [finding.to_document() for finding in self.assumptions],
            "recomputed": result_to_document(self.recomputed),
            "best": None if self.best is None else result_to_document(self.best),
        }

    @cached_property
    def assumptions(self) -> Sequence[Finding]:
        """Which of the paper's assumptions the case meets. This never moves the verdict."""
        from opf_verify.theorems.assumptions import assumption_findings

        return tuple(assumption_findings(self.case, self.plan))

    @cached_property
    def warnings(self) -> Sequence[str]:
        """Signs that the case itself has a wrong unit or base."""
        return tuple(plausibility.warnings(self.case))

    @property
    def notes(self) -> Sequence[str]:
        """What was assumed in reading the case, and what the claim remarks."""
        return tuple(dict.fromkeys([*self.case.notes, *(self.claim.notes if self.claim else ())]))
