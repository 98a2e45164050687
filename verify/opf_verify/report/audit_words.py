"""What stands beside an audit's verdict and what follows it, in the report and the terminal."""

from opf_verify.audit.outcome import Audit
from opf_verify.audit.wording import tolerance_words
from opf_verify.case import InputItem
from opf_verify.report.inputs import Caveat, caveats, harmless, remarks


def _beside_verdict(audit: Audit) -> list[InputItem]:
    return [*audit.rests_on, *(item for item in audit.reading if item.left_out)]


def audit_caveats(audit: Audit) -> list[Caveat]:
    warnings = [("Warning", f"{each[0].upper()}{each[1:]}.") for each in audit.warnings]
    return warnings + caveats(audit.case, _beside_verdict(audit))


def audit_remarks(audit: Audit, *, list_harmless: bool) -> list[str]:
    return [
        *remarks(audit.notes, audit.reading, _beside_verdict(audit)),
        *harmless(audit.reading, listing=list_harmless),
        tolerance_words(audit.tolerance),
    ]
