"""Put cases to a solver, keep the score, and shrink and explain what fails."""

import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from opf_verify.case import Case
from opf_verify.conformance.judging.causes import likely_cause
from opf_verify.conformance.judging.checks import (
    DEFAULT_TIME_LIMIT,
    POWER_FLOW_CHECKS,
    SOLVER_CHECKS,
)
from opf_verify.conformance.judging.known_failures import KnownFailure
from opf_verify.conformance.judging.shrinking import shrunk
from opf_verify.conformance.judging.trials import Trial, judged, paired
from opf_verify.conformance.protocol.answers import Solver
from opf_verify.conformance.reporting.report import Failure, Report, Tally
from opf_verify.generators.features import Features, features_of
from opf_verify.generators.right_answers import right_answer
from opf_verify.generators.variants import twin
from opf_verify.text import counted
from opf_verify.verdict import Verdict

# While a hang is shrunk, this many times the slowest answer so far counts as hanging.
_IMPATIENCE = 10
_SHORTEST_WAIT_SECONDS = 1.0
_ANSWERS_REMEMBERED = 100  # for guessing at a cause

_NOT_EXERCISED = {
    "figures": "no answer had figures beyond its decisions",
    "lower-bound": "no answer had a lower bound",
    "infeasibility": "no answer said infeasible",
}


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What the solver promises, and how the run goes. Every `twin_every`-th case gets a twin."""

    epsilon: float | None
    features: Features
    known: Sequence[KnownFailure]
    keep_going: bool
    time_limit: float = DEFAULT_TIME_LIMIT
    seed: int = 0
    power_flow: bool = False
    shrink: bool = False
    twin_every: int | None = None
    prepare: Callable[[Case], Case] = lambda case: case
    progress: Callable[[str], None] = lambda _: None


def show_count(progress: Callable[[str], None], done: int, total: int, text: str) -> None:
    """The command line's progress bar takes a count. Any other callback gets the text."""
    if hasattr(progress, "count"):
        progress.count(done, total)
    else:
        progress(text)


class Runner:
    def __init__(self, solver: Solver, terms: Terms) -> None:
        self._solver, self._terms = solver, terms
        self._tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self._first_failing: dict[str, Trial] = {}
        self._history: deque[Trial] = deque(maxlen=_ANSWERS_REMEMBERED)
        self._tried: dict[Case, Trial] = {}
        self._known_seen: set[KnownFailure] = set()
        self._notes: list[str] = []
        self._slowest, self._cases = 0.0, 0

    def run(self, cases: Iterable[Case], count: int) -> Report:
        terms, done = self._terms, 0
        try:
            for case in cases:
                show_count(terms.progress, done, count, f"case {done + 1} of {count}")
                with_twin = terms.twin_every is not None and (done + 1) % terms.twin_every == 0
                self._step(case, with_twin)
                done += 1
                if "hang" in self._first_failing or (self._first_failing and not terms.keep_going):
                    break
        except KeyboardInterrupt:
            self._notes.append("interrupted")
        failures = [self._failure(trial, check) for check, trial in self._first_failing.items()]
        return self._report(failures, finished=done == count)

    def _attempt(self, case: Case, time_limit: float | None = None) -> Trial:
        terms, case = self._terms, self._terms.prepare(case)
        started = time.monotonic()
        answer = self._solver.ask(case, time_limit or terms.time_limit)
        if answer.mishap != "hang":
            self._slowest = max(self._slowest, time.monotonic() - started)
        trial = judged(case, answer, terms.epsilon, power_flow=terms.power_flow)
        self._history.append(trial)
        return trial

    def _step(self, case: Case, with_twin: bool) -> None:
        trial = self._attempt(case)
        if with_twin and not trial.failed_checks:
            other = self._attempt(twin(case))
            self._score(paired(trial, other, self._terms.epsilon), case.name)
            self._score(other, case.name)
        else:
            self._score(trial, case.name)

    def _score(self, trial: Trial, name: str) -> None:
        self._cases += trial.answer.text is not None
        for check, finding in trial.findings.items():
            known = {each for each in self._terms.known if each.covers(check, name)}
            outcome = "known" if known and not finding.holds else finding.verdict
            self._tallies[check].add(outcome, trial.case.name, finding.summary)
            if outcome == "known":
                self._known_seen |= known
            elif outcome is Verdict.REFUTED:
                self._first_failing.setdefault(check, trial)

    def _retry(self, case: Case) -> Trial:
        """An attempt made while shrinking. Several checks may shrink along the same path."""
        self._terms.progress(f"shrinking: {len(case.lines)} lines, {len(case.users)} users")
        if case not in self._tried:
            patience = max(_SHORTEST_WAIT_SECONDS, _IMPATIENCE * self._slowest)
            self._tried[case] = self._attempt(case, min(patience, self._terms.time_limit))
        return self._tried[case]

    def _retry_with_twin(self, case: Case) -> Trial:
        return paired(self._retry(case), self._retry(twin(case)), self._terms.epsilon)

    def _smallest(self, trial: Trial, check: str) -> Trial:
        attempt = self._retry_with_twin if check == "invariance" else self._retry
        small = shrunk(trial, check, attempt, self._terms.features | features_of(trial.case))
        if check == "invariance" or (small is trial and check == "hang"):
            return small
        again = self._attempt(small.case)
        if again.fails(check):
            return again
        if check == "hang":
            return trial  # the small case only outlasted a shortened wait
        self._notes.append(f"the {check} failure did not repeat: the solver's answers vary")
        return small

    def _failure(self, trial: Trial, check: str) -> Failure:
        cause, features = None, self._terms.features
        if self._terms.shrink and "interrupted" not in self._notes:
            try:
                trial = self._smallest(trial, check)
                cause = likely_cause(trial, check, self._history, self._retry, features)
            except KeyboardInterrupt:
                self._notes.append("interrupted")
        finding = trial.findings[check]
        return Failure(
            check=check,
            summary=finding.summary,
            likely_cause=cause or likely_cause(trial, check, self._history, None, features),
            evidence=finding.evidence,
            case=trial.case,
            answer=trial.answer.text or "",
            expected=right_answer(trial.case),
            log=trial.answer.log,
            twin=trial.twin.case if trial.twin and check == "invariance" else None,
        )

    def _report(self, failures: list[Failure], *, finished: bool) -> Report:
        terms = self._terms
        checks = POWER_FLOW_CHECKS if terms.power_flow else tuple(SOLVER_CHECKS)
        notes = list(self._notes)
        if finished:
            stale = [each for each in terms.known if each not in self._known_seen]
            notes += [f"the known failure '{e.check} {e.pattern}' did not occur" for e in stale]
        elif failures and not terms.keep_going:
            notes.append(f"stopped at the first failure, after {counted(self._cases, 'case')}")
        return Report(
            findings=[
                self._tallies[check].finding(check, SOLVER_CHECKS[check], finished=finished)
                for check in checks
                if check in self._tallies
            ],
            not_judged={
                check: self._why_not(check) for check in checks if check not in self._tallies
            },
            failures=failures,
            cases=self._cases,
            epsilon=terms.epsilon,
            features=sorted(terms.features),
            seed=terms.seed,
            notes=notes,
        )

    def _why_not(self, check: str) -> str:
        if check in ("ratio", "invariance") and self._terms.epsilon is None:
            return "no ratio was promised; give an epsilon to test one"
        return _NOT_EXERCISED.get(check, "no answer came that far")
