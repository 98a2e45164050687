"""Verdicts on a study: which parts of a claimed result are true."""

from opf_verify.audit.auditing import audit
from opf_verify.audit.outcome import Audit
from opf_verify.audit.report import html_report

__all__ = ["Audit", "audit", "html_report"]
