"""Is this optimal power flow result true, and how far from the best is it?

The public interface is what `__all__` lists, here and in each subpackage. Names load on first use,
so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opf_verify.case import Bus, Case, Cost, Level, Line, Plan, Source, User, evaluate
    from opf_verify.case.paper import to_paper
    from opf_verify.errors import InputError, UnsupportedError
    from opf_verify.formats import load_case, load_claim, load_result, save_case, save_result
    from opf_verify.oracle import enumerated_optimum, scip_optimum
    from opf_verify.result import Result
    from opf_verify.solving import solve
    from opf_verify.theorems.verification import verify_paper
    from opf_verify.verdict import Finding, Verdict

__all__ = [
    "Bus", "Case", "Cost", "Finding", "InputError", "Level", "Line", "Plan", "Result", "Source",
    "UnsupportedError", "User", "Verdict", "enumerated_optimum", "evaluate", "load_case",
    "load_claim", "load_result", "save_case", "save_result", "scip_optimum", "solve",
    "to_paper", "verify_paper",
]  # fmt: skip

_HOMES = (
    "errors",
    "verdict",
    "case",
    "result",
    "formats",
    "oracle",
    "solving",
    "case.paper",
    "theorems.verification",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
