"""An audit as tables for a spreadsheet, with nothing left out for length."""

from opf_verify.audit.outcome import Audit
from opf_verify.audit.summary import basis, headline, wrong_first
from opf_verify.audit.wording import STATEMENTS
from opf_verify.formats.tables.saving import Cell
from opf_verify.report.audit_words import audit_caveats


def audit_tables(audit: Audit) -> dict[str, list[list[Cell]]]:
    """By title, the headings and the rows: the verdict, the findings, and any claimed figures."""
    verdict: list[list[Cell]] = [["Verdict", audit.verdict.value], ["In words", headline(audit)]]
    verdict += [list(caveat) for caveat in audit_caveats(audit, every_assumption=True)]
    findings: list[list[Cell]] = [["Finding", "Statement", "Verdict", "Basis", "Evidence"]]
    findings += [
        [each.name, STATEMENTS[each.name], each.verdict.value, basis(each), each.summary]
        for each in wrong_first(audit.findings)
    ]
    findings += [
        [name, STATEMENTS[name], "not judged", None, f"Because {reason}."]
        for name, reason in audit.not_judged.items()
    ]
    figures: list[list[Cell]] = [
        ["Figure", "Unit", "Place", "Claimed", "True", "Allowed", "Agrees"]
    ]
    for column in audit.figures:
        numbers = (each.tolist() for each in (column.claimed, column.true, column.allowed))
        for place, agrees, *values in zip(column.places, column.agrees, *numbers, strict=True):
            figures.append([column.label, column.unit, place, *values, "yes" if agrees else "no"])
    tables = {"Verdict": verdict, "Findings": findings}
    return tables | {"Figures": figures} if audit.figures else tables
