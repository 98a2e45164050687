"""The names of the checks, which reports and known-failures files use, and the defaults."""

SOLVER_CHECKS = {
    "crash": "it does not crash",
    "hang": "it answers within the time limit",
    "output": "its answer is a readable claim about the case",
    "decisions": "on/off decisions are whole, and all others are within their ranges",
    "feasibility": "the plan has an AC solution within every limit",
    "figures": "every figure reported is true",
    "ratio": "the cost is within the promised ratio of the optimum",
    "lower-bound": "the lower bound is not above the optimum",
    "infeasibility": "a case that it calls infeasible is infeasible",
    "invariance": "the cost survives relabelling and a change of base",
}
POWER_FLOW_CHECKS = ("crash", "hang", "output", "figures")
CHECKS = tuple(SOLVER_CHECKS)

DEFAULT_EXAMPLES = 80
MAX_EXAMPLES = 100_000
DEFAULT_TIME_LIMIT = 30.0
