"""Every tolerance of the verifiers and solvers, with its reason."""

# Newton's method stops when a step moves no squared voltage by more than this share of it. It
# converges quadratically, so the error left is at the level of rounding.
POWER_FLOW_STEP = 1e-11

# A limit counts as kept up to this share of its value: far above rounding, far below a solver's
# own tolerance, so that a solver's slightly infeasible answer is never accepted.
LIMIT_EXCESS = 1e-9

# An interval sweep that shrinks no voltage range by this much has stalled.
EXCLUSION_PROGRESS = 1e-13

# SCIP's feasibility tolerance, on a model whose flows and costs are scaled to about 1.
SCIP_FEASIBILITY = 1e-8

# A bracket this narrow, as a share of the objective, counts as the optimum.
ORACLE_GAP = 1e-6

# Shares by which limits are tightened, in turn, until a solver's continuous answer keeps them.
ORACLE_BACKOFFS = (1e-8, 1e-7, 1e-6, 1e-5)
