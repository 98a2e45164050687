"""The three answers that opfcert gives, and the finding that carries one with its evidence."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Verdict(StrEnum):
    HOLDS = "holds"
    REFUTED = "refuted"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Finding:
    """A verdict on one statement.

    `name` is a stable key for scripts, `summary` a sentence with the measured figure, and
    `evidence` plain JSON data. `proved` is true only where exact arithmetic backs the verdict.
    """

    name: str
    verdict: Verdict
    summary: str
    evidence: Mapping[str, Any] = field(default_factory=dict)
    proved: bool = False

    @property
    def holds(self) -> bool:
        return self.verdict is Verdict.HOLDS

    def __bool__(self) -> bool:
        # Otherwise `assert verifier(...)` would pass on a refutation.
        return self.holds

    def to_document(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "verdict": self.verdict.value,
            "proved": self.proved,
            "summary": self.summary,
            "evidence": dict(self.evidence),
        }


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Refuted if any is; holds only if there are verdicts and all of them hold."""
    present = set(verdicts)
    if Verdict.REFUTED in present:
        return Verdict.REFUTED
    return Verdict.HOLDS if present == {Verdict.HOLDS} else Verdict.UNDECIDED


def overall(findings: Iterable[Finding]) -> Verdict:
    """The worst verdict of the findings."""
    return worst(finding.verdict for finding in findings)
