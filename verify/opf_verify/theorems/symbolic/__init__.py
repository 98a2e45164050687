"""The paper's algebra, checked with sympy. `proofs_notes/` builds the proofs from these steps."""

from opf_verify.theorems.symbolic import flows, ratio, rotation
from opf_verify.theorems.symbolic.lemma import check
from opf_verify.theorems.symbolic.trees import MOST_LINES
from opf_verify.verdict import Finding

__all__ = ["prove"]

LEMMAS = (*rotation.LEMMAS, *flows.LEMMAS, *ratio.LEMMAS)

# The steps of proofs_notes/ that no lemma checks.
ONLY_ARGUED = (
    f"the closed forms on trees of over {MOST_LINES} lines",
    "that rotation puts every demand and impedance in the first quadrant",
    "the convergence of the recovery sweep",
    "the count of fractional components at a vertex",
    "the assembly of the feasibility lemma",
    "that a good guess is among those tried, with and without pruning",
    "the hardness results",
)


def prove() -> list[Finding]:
    """A finding for each lemma. It holds if it is proved and its wrong variants are rejected."""
    return [check(lemma) for lemma in LEMMAS]
