"""Tolerances: the audit."""

# The default of --tolerance, as a share of a limit or a figure: solvers keep their own to this.
AUDIT_TOLERANCE = 1e-6

# Every figure carries the solver error of the whole feeder: this share of the demand served,
# or of 1 pu of voltage. An honest run of pandapower's OPF on case33bw is off by half as much ...
FIGURE_NOISE = 1e-5

# ... and at least the mismatch, per unit, at which the usual power flow programs stop.
FLOW_MISMATCH_PU = 1e-8

# Floating point leaves an error of this share of a sum's terms, however small the sum.
FLOAT_NOISE = 1e-12

# The integrality tolerance of Gurobi and CPLEX, the loosest in use: nearer than this is on or off.
SHARE_DUST = 1e-5

# A share of "0.5" is a decision to serve half, not any share from 0.45 to 0.55.
COARSEST_SHARE_RESOLUTION = 0.01

# "0" and "1.0" show no precision. They take that of the figures around them, or this ...
USUAL_RESOLUTION = 1e-3

# ... and never a coarser one than this.
COARSEST_BORROWED_RESOLUTION = 0.01

# People mix two and four decimals in one column by hand, but not two and twelve.
MIXED_PRECISION_RATIO = 100.5

# What rounded shares do to a figure is measured to first order; this covers the rest.
SPREAD_SAFETY = 1.25

# A cause is named where it reproduces a wrong figure to this share of the figure's error.
CAUSE_RESIDUAL = 0.02

# Two AC solutions whose squared voltages agree to this are the same one.
SAME_SOLUTION = 1e-7

# A plan shown as the better one is itself brought within this gap of the optimum, if that is quick.
BETTER_PLAN_GAP = 1e-3

# A certificate's bound on a plan's cost lies above the computed cost by less than this share.
PROOF_HEADROOM = 1e-9
