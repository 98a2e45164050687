"""What is known of a case's optimum, narrowed by the search only as far as a question needs."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from opf_verify.audit.proof import Proof
from opf_verify.case import Case
from opf_verify.case.bounds import Bounds
from opf_verify.powerflow.evaluation import Evaluation


@dataclass
class Optimum:
    """lower ≤ optimum ≤ upper. `best` is the cheapest plan known that is strictly feasible.

    `interrupted` says that Ctrl-C ended a search, after which no other starts.
    """

    case: Case
    proof: Proof
    seconds_left: float
    progress: Callable[[str], None] | None
    best: Evaluation | None = None
    lower: float = -math.inf
    searched: bool = False
    interrupted: bool = False

    @property
    def upper(self) -> float:
        return self.best.objective if self.best else math.inf

    @property
    def bounds(self) -> Bounds:
        return Bounds(min(self.lower, self.upper), self.upper)

    def settle(self, threshold: float, most_seconds: float = math.inf) -> None:
        """Search until the optimum is known to lie below `threshold`, or not below it."""
        if self.lower < threshold <= self.upper:
            self._search(most_seconds, 0.0, threshold)

    def improve(self, gap: float, most_seconds: float) -> None:
        """Search until the best plan is within `gap` of the optimum."""
        if not self.bounds.closed(gap):
            self._search(most_seconds, gap, None)

    def _search(self, most_seconds: float, gap: float, threshold: float | None) -> None:
        seconds = min(most_seconds, self.seconds_left)
        if seconds <= 0 or self.interrupted:
            return
        from opf_verify.search import search

        began, self.searched = time.monotonic(), True
        outcome = search(
            self.case,
            epsilon=gap,
            time_limit=seconds if seconds < math.inf else None,
            progress=self.progress,
            certify=self.proof.enabled,
            start=self.best.plan if self.best else None,
            stop_at_bound=threshold,
            stop_below=threshold,
        )
        self.interrupted = outcome.interrupted
        self.seconds_left -= time.monotonic() - began
        # Checking a bound takes about as long as finding it, and Ctrl-C asks for an end.
        raised = outcome.lower_bound > self.lower and not self.interrupted
        if raised and self.proof.add_bound(outcome.certificate):
            self.lower = outcome.lower_bound
        found = outcome.best
        if found is not None and found.feasible and found.objective < self.upper:
            self.best = found
            self.proof.add_plan("best", found.plan, found)
