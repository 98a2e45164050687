"""Every number of the reference that is not in the paper, which computes exactly."""

# Radians by which rounding may carry an angle past the right angle that A3, A4 and C2 allow.
ANGLE = 1e-12
# Relative excess of a magnitude over its limit that still counts as within it.
LIMIT = 0.99e-9
# Relative size of ℓ − T(ℓ) at which the sweep has reached its fixed point.
FIXED_POINT = 1e-13
# Sweeps before Newton's method takes over, and steps of both kinds before giving up.
SWEEPS, STEPS = 40, 100
# Accuracy asked of Clarabel and HiGHS. It is the finest that HiGHS accepts.
SOLVER = 1e-10
HIGHS = {"primal_feasibility_tolerance": SOLVER, "dual_feasibility_tolerance": SOLVER}
# P1's objective is scaled to at most this, so that the cheapest users still count.
COST_RANGE = 1e3
# A line's flows are scaled by no less than this part of all demand, to avoid dividing by 0.
SMALLEST_FLOW = 1e-9
# An "almost solved" P1 is used if its duality gap is under this part of its scaled value, or of 1.
ALMOST_SOLVED_GAP = 1e-7
# P1 cannot tell what to do with a user whose cost is under this part of the largest objective.
SMALLEST_COST = 1e-10
# Part of a dual bound's terms that is given away for the rounding in their sum.
BOUND_ROUNDING = 1e-12
# An x this close to an end of its range is tried at that end: solvers return 1 − 1e-7 for 1.
SNAP = 1e-6
# Parts by which relaxed demands are cut, in turn, until solver error no longer breaks a limit.
PULLS = (0.0, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)
