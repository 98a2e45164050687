"""Shrink a failing case on a budget.

Hypothesis's own shrinker takes thousands of calls, and here one call may take a second or hang.
"""

import time
from collections.abc import Callable, Iterator

from opf_verify.case import Case
from opf_verify.conformance.judging.trials import Trial
from opf_verify.generators import reductions
from opf_verify.generators.features import Features
from opf_verify.generators.recipes import is_fair

_MOST_CALLS = 300
_MOST_SECONDS = 30.0


def shrunk(trial: Trial, check: str, attempt: Callable[[Case], Trial], features: Features) -> Trial:
    """The smallest trial found that fails `check`, on a case within `features`."""
    shrinker = _Shrinker(trial, check, attempt, features)
    passes = reductions.SMALLER if check == "hang" else reductions.EVERY
    while any([shrinker.exhaust(reduction) for reduction in passes]):  # noqa: C419 (run them all)
        pass
    if check != "hang":
        shrinker.exhaust(reductions.rounder)
    return shrinker.best


class _Shrinker:
    def __init__(
        self, trial: Trial, check: str, attempt: Callable[[Case], Trial], features: Features
    ) -> None:
        self.best, self._check, self._attempt, self._features = trial, check, attempt, features
        self._seen = {trial.case}
        self._calls_left = _MOST_CALLS
        self._deadline = time.monotonic() + _MOST_SECONDS

    def exhaust(self, reduction: reductions.Reduction) -> bool:
        """Apply a reduction for as long as the failure survives it. True if it ever did."""
        start = self.best
        while any(map(self._still_fails, self._candidates(reduction))):
            pass
        return self.best is not start

    def _candidates(self, reduction: reductions.Reduction) -> Iterator[Case]:
        old, plan = self.best.case, self.best.plan_at_stake(self._check)
        keeps_flows = reduction in (reductions.fewer_limits, reductions.plainer)
        for case in reduction(old):
            if self._calls_left <= 0 or time.monotonic() > self._deadline:
                return
            yield case
            if plan and not keeps_flows and (aimed := reductions.refitted(old, case, plan)):
                yield aimed

    def _still_fails(self, case: Case) -> bool:
        if case in self._seen:
            return False
        self._seen.add(case)
        if not (case.users and is_fair(case, self._features)):
            return False
        self._calls_left -= 1
        trial = self._attempt(case)
        if trial.fails(self._check):
            self.best = trial
        return self.best is trial
