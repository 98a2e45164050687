"""Tables as a claim."""

from opf_verify.formats.tables.claim.reading import claim_from_sheets, stated_problem

__all__ = ["claim_from_sheets", "stated_problem"]
