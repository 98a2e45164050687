"""An audit as far as it has come. Ctrl-C can end it at any point, and this is then what is left."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from opf_verify.audit.wording import STATEMENTS, finding
from opf_verify.case import InputItem
from opf_verify.solvers.caveats import not_used, qualified
from opf_verify.verdict import Finding, Verdict


@dataclass
class Record:
    """`details` has the other fields of the Audit, as each becomes known."""

    reading: list[InputItem]
    findings: dict[str, Finding] = field(default_factory=dict)
    not_judged: dict[str, str] = field(default_factory=dict)
    unjudged: int = 0
    details: dict[str, Any] = field(default_factory=dict)

    def add(self, found: Finding) -> None:
        self.findings[found.name] = qualified(found, self.reading)

    def skip(self, name: str, reason: str, statements: int) -> None:
        """List something as not judged, and count the claim's statements that this leaves out."""
        self.not_judged[name] = reason
        self.unjudged += statements

    def list_unread_statements(self) -> None:
        """Those that a reader could not use make the verdict undecided; ignored ones do not."""
        items = [item for item in self.reading if item.left_out and "figure" in item.affects]
        if items:
            what = "; ".join(item.what.rstrip(".") for item in items)
            self.skip("other_statements", f"they were left out on reading ({what})", len(items))
        if unused := [item for item in items if item.status == "unused"]:
            self.findings["figures"] = finding("figures", Verdict.UNDECIDED, not_used(unused))

    def in_order(self) -> Sequence[Finding]:
        return tuple(self.findings[name] for name in STATEMENTS if name in self.findings)
