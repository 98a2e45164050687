"""Results as one self-contained HTML page, with no script and nothing fetched."""

from typing import TYPE_CHECKING

from opf_verify.lazy import lazy_names

if TYPE_CHECKING:
    from opf_verify.report.audit_page import html_report, notebook_html
    from opf_verify.report.plan_page import plan_report
    from opf_verify.report.summary_page import folder_report

__all__ = ["folder_report", "html_report", "notebook_html", "plan_report"]

# The terminal shares this package's words, and should not wait for its templates.
__getattr__ = lazy_names(
    __name__,
    {
        **dict.fromkeys(("html_report", "notebook_html"), "report.audit_page"),
        "plan_report": "report.plan_page",
        "folder_report": "report.summary_page",
    },
)
