"""A feeder as engineers describe it, and what follows from a plan for it."""

from opf_verify.case.evaluation import Evaluation, Margin, evaluate
from opf_verify.case.model import Bus, Case, Cost, Level, Line, Source, User
from opf_verify.case.plan import Plan

__all__ = [
    "Bus",
    "Case",
    "Cost",
    "Evaluation",
    "Level",
    "Line",
    "Margin",
    "Plan",
    "Source",
    "User",
    "evaluate",
]
