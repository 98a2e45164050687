"""A feeder as engineers describe it, and what follows from a plan for it."""

from typing import TYPE_CHECKING

from opf_verify.case.elements import Bus, Cost, Level, Line, Source, User
from opf_verify.case.model import Case
from opf_verify.case.plan import Plan
from opf_verify.case.reading import InputItem
from opf_verify.lazy import lazy_names

if TYPE_CHECKING:
    from opf_verify.powerflow.evaluation import Evaluation, evaluate
    from opf_verify.powerflow.limits import Margin

__all__ = [
    "Bus",
    "Case",
    "Cost",
    "Evaluation",
    "InputItem",
    "Level",
    "Line",
    "Margin",
    "Plan",
    "Source",
    "User",
    "evaluate",
]

# These are public here, and live in the layer above.
__getattr__ = lazy_names(
    __name__,
    {
        "Evaluation": "powerflow.evaluation",
        "Margin": "powerflow.limits",
        "evaluate": "powerflow.evaluation",
    },
)
