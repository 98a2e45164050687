"""The audit of every claim in a folder, as one table."""

import csv
import io
import traceback
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from opf_verify.audit.auditing import audit
from opf_verify.audit.outcome import Audit
from opf_verify.audit.provenance import file_sha256
from opf_verify.audit.summary import likely_causes, tolerance_words
from opf_verify.case import Case
from opf_verify.errors import InputError
from opf_verify.parallel import Executor, WorkerLostError
from opf_verify.result import Result
from opf_verify.text import counted, printable
from opf_verify.verdict import Verdict

SUMMARY_FORMAT = "opfcert-audit-summary/1"
CLAIM_SUFFIXES = (".json", ".csv", ".tsv", ".txt", ".xlsx", ".m", ".mat")

_FORMULA_STARTS = ("=", "+", "-", "@")


@dataclass(frozen=True)
class Row:
    """`verdict` is a Verdict's, or `unreadable` for bad input, or `failed` for a defect here."""

    claim: str
    verdict: str
    reason: str
    refuted: Sequence[str] = ()
    undecided: Sequence[str] = ()
    proved: Sequence[str] = ()
    not_judged: Sequence[str] = ()
    likely_causes: Sequence[str] = ()
    claimed_objective: float | None = None
    objective: float | None = None
    shed_mw: float | None = None
    lowest_v_pu: float | None = None
    sha256: str | None = None


@dataclass(frozen=True)
class FolderAudit:
    case: Case
    rows: Sequence[Row]
    skipped: Sequence[str]
    epsilon: float | None
    tolerance: float

    @property
    def verdict(self) -> Verdict:
        verdicts = {row.verdict for row in self.rows}
        if Verdict.REFUTED in verdicts:
            return Verdict.REFUTED
        return Verdict.HOLDS if verdicts == {Verdict.HOLDS} else Verdict.UNDECIDED

    @property
    def headline(self) -> str:
        counts = Counter(row.verdict for row in self.rows)
        tally = ", ".join(f"{verdict}: {counts[verdict]:,}" for verdict in sorted(counts))
        return f"{counted(len(self.rows), 'claim')} ({tally})"

    @property
    def scope(self) -> list[str]:
        optimality = "Optimality, lower bounds and guarantees were not judged."
        if self.epsilon is not None:
            optimality = f"Optimality was judged with an epsilon of {self.epsilon:g}."
        return [optimality, tolerance_words(self.tolerance)]

    def to_document(self) -> dict[str, Any]:
        return {
            "format": SUMMARY_FORMAT,
            "verdict": self.verdict.value,
            "tolerance": self.tolerance,
            "epsilon": self.epsilon,
            "claims": [asdict(row) for row in self.rows],
            "skipped": list(self.skipped),
            "notes": list(self.case.notes),
        }

    def to_csv(self) -> str:
        """With a byte-order mark, without which Excel misreads names that are not ASCII."""
        text = io.StringIO()
        writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(each.name for each in fields(Row))
        writer.writerows(map(_cell, astuple(row)) for row in self.rows)
        return "\ufeff" + text.getvalue()


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if value is None or isinstance(value, float):
        return value
    text = printable("; ".join(value) if isinstance(value, list | tuple) else str(value))
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def claim_files(folder: Path, others: Iterable[str]) -> tuple[list[Path], list[str]]:
    """The claims in `folder`, by name, and what else it holds. `others` are the case's files."""
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"cannot be listed ({error.strerror})", file=str(folder)) from error
    taken = {Path(other).resolve() for other in others}
    claims, skipped = [], []
    for path in entries:
        special = path.exists() and not path.is_file()  # a broken link is reported as unreadable
        if special or path.suffix.lower() not in CLAIM_SUFFIXES or path.resolve() in taken:
            skipped.append(path.name)
        elif not _is_own_summary(path):
            claims.append(path)
    if not claims:
        endings = ", ".join(CLAIM_SUFFIXES)
        raise InputError(f"holds no claim; claims are files ending in {endings}", file=str(folder))
    return claims, skipped


def _is_own_summary(path: Path) -> bool:
    try:
        with open(path, "rb") as stream:
            start = stream.read(100).decode("utf-8-sig", errors="replace")
    except OSError:
        return False
    return start.startswith('"claim","verdict","reason"') or f'"{SUMMARY_FORMAT}"' in start


class _Task(NamedTuple):
    """Claims are read here and sent on, as a cluster's workers may not see this folder."""

    name: str
    sha256: str | None
    claim: Result | Row


@dataclass(frozen=True)
class Auditor:
    """The settings that every claim of a folder is judged with."""

    case: Case
    epsilon: float | None
    tolerance: float
    time_limit: float | None
    prove: bool

    def __call__(self, task: _Task) -> Row:
        if isinstance(task.claim, Row):
            return task.claim
        try:
            outcome = audit(
                self.case,
                task.claim,
                epsilon=self.epsilon,
                tolerance=self.tolerance,
                time_limit=self.time_limit,
                prove=self.prove,
            )
        except Exception as error:
            return _failure(task.name, task.sha256, error)
        if outcome.interrupted:
            raise KeyboardInterrupt
        return _row(task, outcome)

    def rows(
        self,
        paths: Sequence[Path],
        load: Callable[[Path], Result],
        executor: Executor,
        progress: Callable[[str], None],
    ) -> list[Row]:
        """A row for each path, in order, even if the run is cut short."""
        done: dict[str, Row] = {}
        tasks, unreached = (_task(path, load) for path in paths), "The audit was interrupted."
        try:
            for row in executor.map(self, tasks, ordered=False, if_lost=_lost):
                done[row.claim] = row
                progress(f"{len(done)} of {len(paths)} claims")
        except KeyboardInterrupt:
            pass
        except WorkerLostError as error:
            unreached = f"The workers were lost: {error}."
        return [done.get(p.name, Row(p.name, Verdict.UNDECIDED.value, unreached)) for p in paths]


def _task(path: Path, load: Callable[[Path], Result]) -> _Task:
    sha256 = file_sha256(path)
    try:
        return _Task(path.name, sha256, load(path))
    except Exception as error:
        return _Task(path.name, sha256, _failure(path.name, sha256, error))


def _failure(name: str, sha256: str | None, error: Exception) -> Row:
    if isinstance(error, InputError):
        return Row(name, "unreadable", str(error), sha256=sha256)
    traceback.print_exception(error)
    return Row(name, "failed", f"A defect in opfcert, not a verdict: {error!r}", sha256=sha256)


def _lost(task: _Task) -> Row:
    reason = "Every worker that tried this claim died; they may be short of memory."
    return Row(task.name, Verdict.UNDECIDED.value, reason, sha256=task.sha256)


def _row(task: _Task, outcome: Audit) -> Row:
    def named(verdict: Verdict) -> list[str]:
        return [each.name for each in outcome.findings if each.verdict is verdict]

    decisive = next(each for each in outcome.findings if each.verdict is outcome.verdict)
    remarks = [each for each in outcome.findings if "excused_by" in each.evidence]
    reason = f"All {len(outcome.findings)} findings hold."
    for each in remarks if decisive.holds else [decisive]:
        reason = f"{each.name}: {each.summary}"
    claimed, true = (outcome.claim or Result()).objective, outcome.recomputed
    return Row(
        claim=task.name,
        verdict=outcome.verdict.value,
        reason=reason,
        refuted=named(Verdict.REFUTED),
        undecided=named(Verdict.UNDECIDED),
        proved=[each.name for each in outcome.findings if each.proved],
        not_judged=list(outcome.not_judged),
        likely_causes=likely_causes(outcome),
        claimed_objective=None if claimed is None else float(claimed),
        objective=true.objective,
        shed_mw=true.shed_mw,
        lowest_v_pu=min(true.v_pu.values()) if true.v_pu else None,
        sha256=task.sha256,
    )
