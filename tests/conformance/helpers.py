"""What the conformance tests share."""

from pathlib import Path

from opf_verify.conformance import corpus
from opf_verify.conformance.judging.trials import judged
from opf_verify.conformance.protocol.answers import FunctionSolver

SOLVERS = Path(__file__).parents[2] / "examples" / "solvers"


def edge_case(name):
    return next(case for case in corpus() if case.name == name)


def trial_of(solve, case, epsilon=0.01):
    return judged(case, FunctionSolver(solve).ask(case, 300), epsilon)
