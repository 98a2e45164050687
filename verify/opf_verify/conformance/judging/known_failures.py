"""The known-failures file: one `CHECK [CASE-PATTERN]  # reason` on a line."""

from fnmatch import fnmatchcase
from typing import NamedTuple

from opf_verify.conformance.judging.checks import CHECKS
from opf_verify.errors import InputError, naming_file, shown, suggestion
from opf_verify.files import StrPath, decode, read_bytes

_MAX_BYTES = 2**20


class KnownFailure(NamedTuple):
    check: str
    pattern: str
    reason: str

    def covers(self, check: str, case_name: str) -> bool:
        return check == self.check and fnmatchcase(case_name, self.pattern)


def load_known_failures(path: StrPath | None) -> list[KnownFailure]:
    if path is None:
        return []
    entries = []
    with naming_file(path):
        text = decode(read_bytes(path, _MAX_BYTES), fallback="cp1252")
        for number, line in enumerate(text.splitlines(), start=1):
            entry, _, reason = line.partition("#")
            if not (words := entry.split()):
                continue
            where = f"line {number}"
            if words[0] not in CHECKS:
                hint = suggestion(words[0], CHECKS)
                raise InputError(f"{shown(words[0])} is not a check; {hint}", field=where)
            if len(words) > 2:
                raise InputError(
                    f"is {shown(entry.strip())}; give a check, at most one pattern of case names, "
                    "and the reason after #",
                    field=where,
                )
            entries.append(KnownFailure(words[0], [*words, "*"][1], reason.strip()))
    return entries
