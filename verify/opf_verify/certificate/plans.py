"""Proofs about one plan. Each is found with the checker's own arithmetic, so each passes it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

from opf_verify.case import Case, Plan
from opf_verify.case.features import extended_features
from opf_verify.case.plan import disallowed
from opf_verify.certificate import checker
from opf_verify.certificate.checker import CertificateRejected, Feeder, Phasor, Range
from opf_verify.powerflow.evaluation import Evaluation, evaluate
from opf_verify.powerflow.interval_sweep import rules_out
from opf_verify.tolerances.certificate import CERTIFICATE_BOX_WIDTH

_MOST_BOXES = 40


def feeder_of(case: Case) -> Feeder:
    """The case as the checker reads it."""
    from opf_verify.formats.case_json import case_to_document

    with checker.exactly():
        return Feeder(case_to_document(case))


def assemble(
    feeder: Feeder, plans: list[dict[str, Any]], bound: dict[str, Any] | None = None
) -> dict[str, Any] | None:
    """The certificate of these proofs, or None if there are none."""
    if not plans and bound is None:
        return None
    header = {"format": checker.FORMAT, "case_sha256": feeder.digest, "plans": plans}
    return header if bound is None else {**header, "bound": bound}


def certify_plan(case: Case, plan: Plan, *, label: str = "given") -> dict[str, Any] | None:
    """A certificate that `plan` is feasible at a cost of at most U, or that it is infeasible.

    None where neither can be proved. That includes a plan which passes a limit by less than
    `evaluate` lets through, so that the two never contradict each other.
    """
    if not all(abs(each) <= checker.MAX_NUMBER for each in [*plan.served, *plan.q_mvar.values()]):
        return None
    if extended_features(case):
        return None
    feeder = feeder_of(case)
    evaluation = None if disallowed(case, plan) else evaluate(case, plan)
    if evaluation is not None and evaluation.feasible:
        proof = feasibility_proof(feeder, evaluation, label)
    else:
        proof = _infeasibility_proof(feeder, case, plan, label)
    return assemble(feeder, [] if proof is None else [proof])


def _decisions(case: Case, plan: Plan) -> list[Any]:
    served = plan.served.tolist()
    decisions: list[Any] = [int(share) if share in (0, 1) else share for share in served]
    for k in case.user_arrays.of_kind["box"].tolist():
        user = case.users[k]
        p_mw, scaled = user.p_mw * served[k], user.q_mvar * served[k]
        if user.lowest_share <= served[k] <= 1:  # undo the rounding in the share
            p_mw = min(max(p_mw, user.p_min_mw), user.p_mw)
        q_mvar = plan.q_mvar.get(k, min(max(scaled, user.lowest_q_mvar), user.q_mvar))
        decisions[k] = [float(p_mw), float(q_mvar)]
    return decisions


def feasibility_proof(feeder: Feeder, evaluation: Evaluation, label: str) -> dict[str, Any] | None:
    decisions = _decisions(evaluation.flow.case, evaluation.plan)
    with suppress(CertificateRejected), checker.exactly():
        if (followed := feeder.follow(decisions)) is None:
            return None
        demand, shed_cost = followed
        for box in _boxes(feeder, demand, list(evaluation.flow.v)):
            with suppress(CertificateRejected):
                cost = shed_cost + feeder.most_supply_cost(demand, _ranges(box))
                most = rounded_out(cost, math.inf)
                return {"label": label, "decisions": decisions, "cost_at_most": most, "box": box}
    return None


def _ranges(box: list[list[float]]) -> list[Range]:
    return [Range(*map(checker.number, ends)) for ends in box]


def _boxes(feeder: Feeder, demand: list[Phasor], v: list[float]) -> Iterator[list[list[float]]]:
    """Boxes around the voltages `v`, each a little wider than the image of the one before."""
    width = CERTIFICATE_BOX_WIDTH * math.sqrt(len(v))
    box = [_widened(each, each, width) for each in v]
    for _ in range(_MOST_BOXES):
        yield box
        ranges = _ranges(box)
        image = feeder.image(feeder.sweep(demand, ranges))
        if all(a.low <= b.low and b.high <= a.high for a, b in zip(ranges, image, strict=True)):
            return  # it holds a solution, so it is a limit that stands in the way
        box = [_widened(float(each.low), float(each.high), width) for each in image]


def _widened(low: float, high: float, width: float) -> list[float]:
    return [low - (high - low) / 4 - width * low, high + (high - low) / 4 + width * high]


def _infeasibility_proof(
    feeder: Feeder, case: Case, plan: Plan, label: str
) -> dict[str, Any] | None:
    proof = {"label": label, "decisions": _decisions(case, plan)}
    with suppress(CertificateRejected), checker.exactly():
        if (followed := feeder.follow(proof["decisions"])) is None:
            return proof
        # The floating-point sweep is quicker, and leaves alone a plan within its tolerance.
        if not disallowed(case, plan) and rules_out(case, plan):
            bounds = feeder.least_supply_costs(followed[0])
            for sweeps, bound in zip(range(1, feeder.most_sweeps + 1), bounds, strict=False):
                if bound == checker.INFINITY:
                    return {**proof, "sweeps": sweeps}
    return None


def rounded_out(exact: Decimal, towards: float) -> float:
    """The nearest number of a certificate that is not short of `exact`, going `towards`."""
    value = float(exact)
    short = checker.number(value) < exact if towards > 0 else checker.number(value) > exact
    return math.nextafter(value, towards) if short else value
