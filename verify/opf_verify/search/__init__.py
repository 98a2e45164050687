"""The paper's relaxation and rounding, in a branch and bound that keeps its proof."""

from opf_verify.search.outcome import SearchOutcome, search

__all__ = ["SearchOutcome", "search"]
