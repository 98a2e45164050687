"""Which AC solution a claim describes. A feeder has a low-voltage one beside the usual one."""

from collections.abc import Iterator

import numpy as np

from opf_verify.audit.columns import Claimed
from opf_verify.audit.decisions import Decisions
from opf_verify.audit.state import Truth
from opf_verify.case import Case
from opf_verify.case.plan import bus_demand_pu
from opf_verify.powerflow.evaluation import evaluate, evaluate_flow
from opf_verify.powerflow.newton import solve_power_flow
from opf_verify.tolerances.audit import SAME_SOLUTION

# Squared voltages from which Newton's method climbs to a low solution instead of the high one.
_LOW_STARTS = (1e-2, 1e-6)


def described_solution(
    decisions: Decisions, claimed: Claimed, tolerance: float
) -> tuple[Truth | None, bool]:
    """The solution to judge the claim by, and whether it is another than the usual one."""
    case, plan = decisions.case, decisions.plan
    # Rounding a share up can push a plan just past voltage collapse.
    attempts = (evaluate(case, each) for each in (plan, *decisions.nearby_plans()))
    evaluation = next(filter(None, attempts), None)
    usual = Truth(decisions, evaluation, tolerance) if evaluation else None
    witness = next((key for key in claimed.columns if key != "shed_mw"), None)
    if witness is None or (usual and agrees(claimed, witness, usual)):
        return usual, False
    demand = bus_demand_pu(case, plan).tolist()
    for start in _starts(case, claimed):
        flow = solve_power_flow(case, demand, start)
        if flow is None:
            continue
        if evaluation and np.allclose(flow.v, evaluation.flow.v, rtol=0, atol=SAME_SOLUTION):
            continue
        other = Truth(decisions, evaluate_flow(plan, flow), tolerance)
        if agrees(claimed, witness, other):
            return other, True
    return usual, False


def agrees(claimed: Claimed, key: str, truth: Truth) -> bool:
    return not claimed.compare(key, truth).off.any()


def _starts(case: Case, claimed: Claimed) -> Iterator[list[float]]:
    if "v_pu" in claimed.columns:
        column = claimed.columns["v_pu"]
        magnitudes = np.clip(column.printed.values, SAME_SOLUTION, 1 / SAME_SOLUTION)
        given = dict(zip(column.index.tolist(), (magnitudes**2).tolist(), strict=True))
        start = [1.0] * len(case.buses)
        for branch in case.grid.branches:
            start[branch.child] = given.get(branch.child, start[branch.parent])
        yield start
    for squared in _LOW_STARTS:
        yield [squared] * len(case.buses)
