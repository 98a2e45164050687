"""The path under which `opf_verify.report` was first released."""

from typing import TYPE_CHECKING

from opf_verify.lazy import lazy_names

if TYPE_CHECKING:
    from opf_verify.report import folder_report, html_report

__all__ = ["folder_report", "html_report"]

__getattr__ = lazy_names(__name__, dict.fromkeys(__all__, "report"))
