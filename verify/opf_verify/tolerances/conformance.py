"""Tolerances: testing other solvers."""

# In a generated case every choice keeps or breaks the limits by at least this much, per unit (or
# as a fraction of a limit above 1 pu), so that no solver's tolerance can change which are feasible.
CHOICE_CLEARANCE = 1e-4

# No generated rating is below this, per unit, where 1e-6 on a square is still 5e-5 of the rating.
SMALLEST_RATING_PU = 0.1

# The fraction by which an answer's figures may be off, and its continuous users past a limit.
ANSWER_TOLERANCE = 1e-4

# Solvers' tolerances are absolute and add up along a feeder: PYPOWER's 5e-6 leaves flows off by
# 2e-5 and more. So a figure may also be off by this, per unit, and a continuous user past a rating.
ANSWER_NOISE_PU = 1e-4

# A cost may pass the promised ratio by this fraction of the optimum: MIP solvers' default gap.
RATIO_ALLOWANCE = 1e-4

# And by this fraction of the cost of shedding everything, which matters where the optimum is 0.
ANSWER_COST_NOISE = 1e-5

# A recovered point this near the AC solution, per unit, counts as it: solving an SOCP gets so far.
RECOVERED_POINT_NOISE = 1e-6

# The corpus's certificates bound each optimum to this fraction: a tenth of RATIO_ALLOWANCE.
CORPUS_GAP = 1e-5
