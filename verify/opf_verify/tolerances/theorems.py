"""Tolerances: the verifiers of the paper's claims."""

# Radians by which rounding may carry an angle past the right angle that A3, A4 and C2 allow.
RIGHT_ANGLE_EXCESS = 1e-12

# Fraction of the total demand under which a flow is too small to measure a residual against.
NEGLIGIBLE_FLOW = 1e-6

# Relative change in a residual, a coordinate or the objective that rounding explains in a rotation.
ROTATION_ROUNDING = 1e-9

# Relative violation up to which a solver's point counts as feasible for cOPF.
RELAXED_POINT_VIOLATION = 1e-7

# Relative residual of ℓ = |S|²/v, and of the other equations, that a recovered point may have.
RECOVERY_RESIDUAL = 1e-9

# A component of P2's solution this close to 0 or 1 is not fractional.
FRACTIONAL_SHARE = 1e-7

# Slack, as a fraction of a row's size, within which a row of P2 is met, and counts as active.
P2_ROW_SLACK = 1e-7

# A singular value of P2's scaled active rows under this is rounding: identical users give 1e-16.
P2_RANK = 1e-12

# Fraction of the relaxed users' total cost by which P2's solution may miss its optimum.
P2_OPTIMALITY = 1e-7

# Fraction of the continuous users' total cost that counts as 0: no solver serves them exactly.
CONTINUOUS_COST_NOISE = 1e-8

# Slack in the proof's inequalities, as a fraction of all costs: a solver's answer is moved by up to
# 1e-5 to bring it inside the limits.
GUESS_INEQUALITY_SLACK = 3e-5

# Relative excess over a limit that a rounded plan may inherit from a solver's answer to P1.
ROUNDED_PLAN_NOISE = 1e-6

# Relative violation that rounding alone explains in a point built from closed forms.
CONSTRUCTED_POINT_VIOLATION = 1e-13
