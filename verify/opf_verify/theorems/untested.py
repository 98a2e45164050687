"""A check that could not have failed says so: its "holds" is then no evidence."""

from collections.abc import Iterable
from dataclasses import replace

from opf_verify.verdict import Finding

COULD_NOT_FAIL = "Could not have failed on this run: "


def noting_untested(finding: Finding, parts: Iterable[str] = ()) -> Finding:
    """The finding, with those of its checks that could not have failed in summary and evidence."""
    untested = list(parts) if finding.holds else []
    note = f". {COULD_NOT_FAIL}{'; '.join(untested)}" if untested else ""
    evidence = {"could_not_fail": [], **finding.evidence}
    evidence["could_not_fail"] = [*evidence["could_not_fail"], *untested]
    return replace(finding, summary=finding.summary + note, evidence=evidence)
