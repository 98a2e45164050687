"""An audit as one self-contained HTML page, with no script and nothing fetched."""

from opf_verify.report.page import folder_report, html_report

__all__ = ["folder_report", "html_report"]
