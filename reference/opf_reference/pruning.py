"""Not in the paper: skipping the guesses that P1 shows to be of no use (proofs_notes/pruning.md).

Put the discrete users in order of falling cost. A guess is then a prefix of that order in which
each user is shed or served, and P1 of a prefix bounds the cost of every plan that extends it.
"""

from heapq import heappop, heappush
from math import inf

from opf_reference import tolerances
from opf_reference.arrays import Array
from opf_reference.guess import Guess, Trial
from opf_reference.model import OPF

# Guesses are handed out in rounds, so that a run does not depend on the number of workers.
LARGEST_ROUND = 256


class Prefixes:
    """The guesses that may still be extended, with the least bound first."""

    def __init__(self, opf: OPF, size: int) -> None:
        self.key = [(-k.f_bar, k.node, k.s_bar.real, k.s_bar.imag) for k in opf.users]
        discrete = (k for k, user in enumerate(opf.users) if user.discrete)
        self.order, self.size = sorted(discrete, key=self.key.__getitem__), size
        self.open: list[tuple[float, Guess, Guess, Array | None]] = []
        self.under_way: dict[tuple[Guess, Guess], float] = {((), ()): -inf}
        self.least_final_bound, self.tried = inf, 0

    def bound_after(self, trial: Trial) -> float:
        """Take in a trial, and bound the optimum: it extends a guess that has not been extended."""
        if not self.tried and trial.reduced_costs is not None:
            # Among equal costs, the users that P1 is sure of go first, and are settled only once.
            firmness = dict(zip(self.key, trial.reduced_costs, strict=True))
            self.order.sort(key=lambda k: (self.key[k][0], -firmness[self.key[k]]))
        self.tried += 1
        bound = max(trial.p1_bound, self.under_way.pop((trial.i0, trial.i1)))
        if self._is_final(trial.i0, trial.i1):
            self.least_final_bound = min(self.least_final_bound, bound)
        else:
            heappush(self.open, (bound, trial.i0, trial.i1, trial.x_relaxed))
        least_open = self.open[0][0] if self.open else inf
        return min(self.least_final_bound, least_open, *self.under_way.values())

    def next_round(self, cutoff: float) -> list[tuple[Guess, Guess]]:
        """Extend the guesses of least bound by one user. Those from `cutoff` up are pruned."""
        wanted = min(1 + self.tried // 8, LARGEST_ROUND)
        while self.open and self.open[0][0] < cutoff and len(self.under_way) < wanted:
            bound, i0, i1, x = heappop(self.open)
            k = self.order[len(i0) + len(i1)]
            # Of identical users, it is enough to shed the last ones.
            choices = 1 if i0 and self.key[i0[-1]] == self.key[k] else 2
            for served, guess in enumerate([((*i0, k), i1), (i0, (*i1, k))][:choices]):
                agrees = x is not None and abs(x[k] - served) <= tolerances.SNAP
                if agrees and not self._is_final(*guess):  # P1's optimum has not changed.
                    heappush(self.open, (bound, *guess, x))
                else:
                    self.under_way[guess] = bound
        return list(self.under_way)

    def _is_final(self, i0: Guess, i1: Guess) -> bool:
        return len(i0) == self.size or len(i0) + len(i1) == len(self.order)
