"""Verdicts on statements about every plan of a case: optimality, infeasibility and lower bounds.

A cost is within ε of the optimum if cost ≤ optimum + ε·|optimum|: the usual (1 + ε)·optimum where
that is positive, and still meaningful at zero and below.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np

from opf_verify.audit.intervals import LENIENT, STRICT, Condition, Intervals, State
from opf_verify.audit.optimum import Optimum
from opf_verify.audit.proof import Proof, exact
from opf_verify.audit.rule import Judge
from opf_verify.case.arrays import Floats
from opf_verify.tolerances.audit import BETTER_PLAN_GAP, PROOF_HEADROOM
from opf_verify.verdict import Verdict

# For what nobody asked to wait on: a better plan to show, and the claim's own bounds.
SIDE_SEARCH_SECONDS = 10.0

Number = TypeVar("Number", float, Fraction)


class Ruling(NamedTuple):
    """A verdict, and whether the checker accepted a certificate of that very verdict."""

    verdict: Verdict
    proved: bool = False


@dataclass(frozen=True, eq=False)
class ClaimedPlan:
    """`feasible` is the verdict on its decisions and limits, and `judge` knows its figures.

    The cost of a solution may be over by `tolerance_at(solution)[reading]`. `exact` says that the
    plan stands for no other, and `printed_cost` is the cost of its decisions as printed.
    """

    feasible: Ruling
    judge: Judge | None
    tolerance_at: Callable[[State], Floats]
    exact: bool
    printed_cost: float | None = None

    @property
    def cost(self) -> float | None:
        return None if self.judge is None else float(self.judge.state["objective"][0])

    @property
    def tolerance(self) -> Floats:
        return np.zeros(2) if self.judge is None else self.tolerance_at(self.judge.state)


def judge_infeasibility(optimum: Optimum) -> Ruling:
    optimum.settle(math.inf)
    if optimum.best is not None:
        optimum.improve(BETTER_PLAN_GAP, SIDE_SEARCH_SECONDS)
        return Ruling(Verdict.REFUTED, optimum.proof.upper < math.inf)
    if optimum.bounds.infeasible:
        return Ruling(Verdict.HOLDS, optimum.proof.lower == math.inf)
    return Ruling(Verdict.UNDECIDED)


def judge_optimality(plan: ClaimedPlan, optimum: Optimum, epsilon: float, seconds: float) -> Ruling:
    """A plan that is not feasible is not optimal, however cheap. The best one is still sought."""
    judge, cost = plan.judge, plan.cost
    gap, side_seconds = min(epsilon, BETTER_PLAN_GAP), min(seconds, SIDE_SEARCH_SECONDS)
    if judge is None or cost is None or plan.feasible.verdict is Verdict.REFUTED:
        optimum.improve(gap, side_seconds)
        return (
            plan.feasible if plan.feasible.verdict is Verdict.REFUTED else Ruling(Verdict.UNDECIDED)
        )
    least = cost - plan.tolerance[STRICT]
    # Aim at a proof, and then at holding within the tolerance.
    optimum.settle(min(_least_optimum(cost + PROOF_HEADROOM * abs(cost), epsilon), least), seconds)
    optimum.settle(_least_optimum(least, epsilon), seconds)
    if least > _surely_allowed(optimum.lower, epsilon):
        optimum.improve(gap, side_seconds)
    if optimum.bounds.infeasible:
        return Ruling(Verdict.UNDECIDED)  # the plan keeps its limits only within the tolerance
    lower, upper = optimum.bounds
    ends = _surely_allowed(lower, epsilon), _possibly_allowed(lower, upper, epsilon)

    def cheap_enough(state: State) -> list[Condition]:
        most = (ends + plan.tolerance_at(state))[:, None]
        allowed = Intervals(np.full((2, 1), -np.inf), most)
        return [Condition("objective", np.zeros(1, np.intp), allowed)]

    verdict = judge.verdict(cheap_enough)
    if verdict is Verdict.REFUTED:
        return Ruling(verdict, plan.exact and _proves_beaten(optimum.proof, exact(epsilon)))
    if verdict is plan.feasible.verdict is Verdict.HOLDS:
        return Ruling(verdict, _proves_within(optimum.proof, exact(epsilon)))
    return Ruling(Verdict.UNDECIDED)


def least_optimum_allowed(
    bound: float, rounding: Intervals, plan: ClaimedPlan, fraction: float
) -> Floats:
    """For each reading, the lowest optimum that a bound with this `rounding` allows.

    It holds by the tolerance of the plan's cost only if that cost is the bound.
    """
    own, of_plan = fraction * abs(bound), plan.tolerance
    attained = plan.cost is not None and plan.cost - of_plan[STRICT] <= rounding.high[STRICT, 0]
    return np.asarray(rounding.low[:, 0] - np.maximum(own, of_plan * (attained, True)))


def judge_lower_bound(bound: float, least: Floats, optimum: Optimum) -> Ruling:
    """`least[reading]` is the lowest optimum that the bound allows, as it was printed."""
    for reading in (STRICT, LENIENT):
        optimum.settle(float(least[reading]), SIDE_SEARCH_SECONDS)
    if optimum.upper < least[LENIENT]:
        return Ruling(Verdict.REFUTED, optimum.proof.upper < exact(least[LENIENT]))
    if optimum.bounds.lower >= least[STRICT]:
        return Ruling(Verdict.HOLDS, optimum.proof.lower >= exact(bound))
    return Ruling(Verdict.UNDECIDED)


def _surely_allowed(lower: Number, epsilon: Number) -> Number:
    """The most that a plan may cost, whichever optimum from `lower` up to its own cost is true."""
    if lower >= 0:
        return lower * (1 + epsilon)
    return lower * (1 - epsilon) if epsilon < 1 else 0 * epsilon


def _possibly_allowed(lower: Number, upper: Number, epsilon: Number) -> Number:
    """The most that a plan may cost, at the kindest optimum from `lower` to `upper`."""
    most = upper * (1 + epsilon if upper > 0 else 1 - epsilon)
    return max(most, lower * (1 - epsilon)) if epsilon > 1 and lower < 0 else most


def _least_optimum(cost: float, epsilon: float) -> float:
    """The lower bound from which on `cost` is within epsilon of the optimum."""
    if cost > 0:
        return cost / (1 + epsilon)
    return cost / (1 - epsilon) if epsilon < 1 else -math.inf


def _proves_within(proof: Proof, epsilon: Fraction) -> bool:
    claimed = proof.plans.get("claimed")
    if claimed is None or claimed.upper is None:
        return False
    if not isinstance(proof.lower, Fraction):
        return epsilon >= 1 and claimed.upper <= 0
    return claimed.upper <= _surely_allowed(proof.lower, epsilon)


def _proves_beaten(proof: Proof, epsilon: Fraction) -> bool:
    claimed, lower, upper = proof.plans.get("claimed"), proof.lower, proof.upper
    if claimed is None or claimed.lower is None or not isinstance(upper, Fraction):
        return False
    if isinstance(lower, Fraction):
        return claimed.lower > _possibly_allowed(lower, upper, epsilon)
    return epsilon <= 1 and claimed.lower > _possibly_allowed(upper, upper, epsilon)
