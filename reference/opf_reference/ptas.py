"""Algorithm 1, PTAS-cOPF, with the early stop of Remark 1.

By default it is repaired in two places: guesses go up to ⌈4m/ε⌉ users, as the proof needs, and
each guess also tries serving everyone else (see `guess`). `as_printed` undoes both.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, combinations, islice
from math import ceil, floor, inf
from time import monotonic
from typing import Literal

import numpy as np

from opf_reference import tolerances
from opf_reference.assumptions import a0, a1, a4, broken_assumptions
from opf_reference.guess import Guess, Trial, feasible_point, try_guesses
from opf_reference.model import OPF, Point
from opf_reference.rotation import rotated, unrotate

Mapper = Callable[
    [Callable[[list[Guess]], list[Trial]], Iterable[list[Guess]]], Iterable[list[Trial]]
]


@dataclass
class Run:
    """What is known after `tried` guesses."""

    opf: OPF  # rotated: the points in `trace` are points of OPF^φ
    epsilon: float
    broken: dict[str, str]  # the assumptions that fail, and why
    point: Point | None = None  # the best AC solution, of the unrotated problem
    objective: float = inf
    lower_bound: float = -inf  # inf if the instance is proved infeasible
    tried: int = 0
    failed: int = 0
    stop: Literal["exhausted", "gap", "time_limit", "infeasible"] = "exhausted"
    guarantee: Literal["theorem", "gap", "none"] = "none"
    trace: list[Trial] = field(default_factory=list)

    @property
    def gap_is_closed(self) -> bool:
        return self.point is not None and self.objective <= (1 + self.epsilon) * self.lower_bound

    def offer(self, point: Point | None) -> None:
        """Lines 10 and 11: keep the cheapest. (The paper's step 6 says "maximal" by mistake.)"""
        if point and (cost := self.opf.objective(point)) < self.objective:
            self.point, self.objective = unrotate(point, self.opf.phi), cost


def guess_size(opf: OPF, epsilon: float, *, as_printed: bool = False) -> int:
    """The largest |I₀|: ⌈4m/ε⌉, or ⌊4m/ε⌋ as printed, but no more than there are users."""
    users = int(opf.user.discrete.sum())
    if 4 * opf.m >= epsilon * users:
        return users
    return (floor if as_printed else ceil)(4 * opf.m / epsilon)


def all_guesses(opf: OPF, size: int) -> Iterator[Guess]:
    """Every non-empty I₀ ⊆ I of up to `size` users, smallest first."""
    discrete = np.flatnonzero(opf.user.discrete).tolist()
    return chain.from_iterable(combinations(discrete, k) for k in range(1, size + 1))


def ptas(
    opf: OPF,
    epsilon: float,
    *,
    as_printed: bool = False,
    early_stop: bool = True,
    guesses: Iterable[Guess] | None = None,
    time_limit: float = inf,
    mapper: Mapper = map,
    batch_size: int = 1,
    trace_limit: float = inf,
    observe: Callable[[Run], None] = lambda run: None,
) -> Run:
    """Run the PTAS. The guess I₀ = ∅ always comes first, whatever the time limit.

    `guesses` replaces the others, as tuples of indices into `opf.users`; `()` is no guessing.
    `mapper` is a lazy, ordered `map` of a picklable function over batches of guesses. Trials are
    read in order, so only the time limit can make a run depend on the number of workers.
    The first `trace_limit` trials are kept, and `observe` sees the run after each.
    """
    if not 0 <= epsilon < inf:
        raise ValueError(f"epsilon must be finite and not negative, not {epsilon}")
    deadline, opf = monotonic() + time_limit, rotated(opf)
    run = Run(opf, epsilon, broken_assumptions(opf))
    evaluate = partial(try_guesses, opf, as_printed)
    size = guess_size(opf, epsilon, as_printed=as_printed)

    def trials() -> Iterator[Trial]:
        (first,) = evaluate([()])
        run.lower_bound = max(first.p1_bound, _least_possible_cost(opf))
        yield first
        rest = all_guesses(opf, size) if guesses is None else iter(guesses)
        for batch in mapper(evaluate, iter(lambda: list(islice(rest, batch_size)), [])):
            yield from batch

    for trial in trials():
        if run.tried and monotonic() > deadline:
            run.stop = "time_limit"
            break
        _record(run, trial, trace_limit)
        observe(run)
        if run.lower_bound == inf or (early_stop and run.gap_is_closed):
            run.stop = "gap" if run.point else "infeasible"
            break
    return _conclude(run, complete=guesses is None and not as_printed)


def _record(run: Run, trial: Trial, trace_limit: float) -> None:
    run.tried += 1
    run.failed += trial.status == "failed"
    run.offer(trial.rounded)
    run.offer(trial.repaired)
    if len(run.trace) < trace_limit:
        run.trace.append(trial)


def _conclude(run: Run, *, complete: bool) -> Run:
    """Say why objective ≤ (1 + ε)·optimum, if there is a reason."""
    opf = run.opf
    if run.point is None and run.stop != "infeasible":  # Shedding all we may can still be feasible.
        x, q = opf.user.x_min, np.clip(0, opf.user.q_min, opf.user.q_max)
        run.offer(feasible_point(opf, x, opf.user.s_bar * x + 1j * q))
    too_cheap = any(0 < k.f_bar < tolerances.SMALLEST_COST * opf.cost_span for k in opf.users)
    doubt = run.broken or run.failed or too_cheap
    if complete and run.stop == "exhausted" and run.point and not doubt:
        run.guarantee = "theorem"
    elif run.gap_is_closed:
        run.guarantee = "gap"
    # A solution may use the tolerance on limits, and so undercut the bound by a hair.
    return replace(run, lower_bound=min(run.lower_bound, run.objective))


def _least_possible_cost(opf: OPF) -> float:
    """f₀(0), if nothing can cost less. P1's bound is a hair under an optimum of 0."""
    supply_can_earn = opf.f0[1] and (a1(opf) or a4(opf))
    return -inf if a0(opf) or supply_can_earn else opf.f0[0]
