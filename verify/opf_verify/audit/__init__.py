"""Verdicts on a study: which parts of a claimed result are true."""

from typing import TYPE_CHECKING

from opf_verify.audit.auditing import audit
from opf_verify.audit.outcome import Audit
from opf_verify.lazy import lazy_names

if TYPE_CHECKING:
    from opf_verify.report import html_report

__all__ = ["Audit", "audit", "html_report"]

# This is public here, and lives in the layer above.
__getattr__ = lazy_names(__name__, {"html_report": "report"})
