"""Exact optima, found in two ways that share nothing with the solvers they judge."""

from opf_verify.oracle.bracket import Bracket
from opf_verify.oracle.enumeration import enumerated_optimum
from opf_verify.oracle.scip import scip_optimum

__all__ = ["Bracket", "enumerated_optimum", "scip_optimum"]
