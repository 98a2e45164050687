"""Tests for a solver of your own. Copy this file, and put your solver in `my_solver`.

pytest test_my_solver.py
"""

import itertools

from opf_verify import Bus, Case, Line, Plan, Source, User, evaluate
from opf_verify.audit import audit
from opf_verify.conformance import solver_suite
from opf_verify.formats import result_from_document


def my_solver(case):
    """Take a Case, and return each load's served fraction, or say that no plan is feasible.

    This one tries every on/off choice. Any other key of a result may be returned too, such as
    `objective` or `v_pu`, and is then checked.
    """
    ids, feasible = [user.id for user in case.users], []
    for choice in itertools.product((0, 1), repeat=len(ids)):
        served = dict(zip(ids, choice, strict=True))
        evaluation = evaluate(case, Plan.from_ids(case, served))
        if evaluation is not None and evaluation.feasible:
            feasible.append((evaluation.objective, served))
    if not feasible:
        return {"status": "infeasible"}
    return {"served": min(feasible, key=lambda each: each[0])[1]}


# One test for each check, on generated feeders. A failure is shrunk to a small case. `epsilon` is
# how far from the optimum your solver may be; leave it out to test feasibility alone. Raise
# `examples` for a more thorough run, and name what else your solver handles in `features`.
TestGeneratedFeeders = solver_suite(my_solver, epsilon=0.01, examples=20)


def test_a_feeder_of_my_own():
    case = Case(  # or load_case("my_feeder.m"), from opf_verify
        sources=[Source("substation")],
        buses=[Bus("substation"), Bus("village")],
        lines=[Line("substation", "village", r_pu=0.02, x_pu=0.02, s_max_mva=1.0)],
        users=[
            User("mill", "village", p_mw=0.6, shed_cost=5.0),
            User("dairy", "village", p_mw=0.5, shed_cost=4.0),
        ],
    )
    outcome = audit(case, result_from_document(my_solver(case)), epsilon=0.01)
    assert outcome, [finding.summary for finding in outcome.findings if not finding.holds]
