"""Test other people's solvers. docs/conformance.md is the manual.

Names are loaded on first use, so that importing this package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opf_verify.conformance.api import conform, judge_answers
    from opf_verify.conformance.edge_cases import corpus, export_corpus
    from opf_verify.conformance.report import Failure, Report
    from opf_verify.conformance.steps import recovery_suite, rotation_suite, rounding_suite
    from opf_verify.conformance.suites import power_flow_suite, solver_suite

__all__ = [
    "Failure",
    "Report",
    "conform",
    "corpus",
    "export_corpus",
    "judge_answers",
    "power_flow_suite",
    "recovery_suite",
    "rotation_suite",
    "rounding_suite",
    "solver_suite",
]

_NAMES_IN = {
    "api": ("conform", "judge_answers"),
    "edge_cases": ("corpus", "export_corpus"),
    "report": ("Failure", "Report"),
    "steps": ("recovery_suite", "rotation_suite", "rounding_suite"),
    "suites": ("power_flow_suite", "solver_suite"),
}


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_IN.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
