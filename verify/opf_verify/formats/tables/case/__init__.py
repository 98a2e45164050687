"""Tables as a case."""

from opf_verify.formats.tables.case.reading import add_user_tables, case_from_sheets

__all__ = ["add_user_tables", "case_from_sheets"]
