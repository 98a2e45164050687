"""Every tolerance of the verifiers and solvers, with its reason."""

# --- The power flow and the oracles ---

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

# What SCIP takes for zero. It must stay far below the feasibility tolerance, as in SCIP's defaults,
# or presolving cuts off the point where a line carries nothing.
SCIP_EPSILON = 1e-11

# A bracket this narrow, as a share of the objective, counts as the optimum.
ORACLE_GAP = 1e-6

# SCIP's bound tightening can cut off a plan that fills a limit exactly, and then call a worse one
# optimal. So it gets limits wider by this share, and the power flow rejects what slips through.
ORACLE_WIDENING = 1e-7

# Continuous users take up any widening, which lowers the bound; so they get less, and a bracket
# that this leaves open by no more than the second share is not worked on further.
ORACLE_RANGED_WIDENING = 2e-8
ORACLE_RANGED_GAP = 1e-4

# Shares by which limits are tightened, in turn, until a solver's continuous answer keeps them.
ORACLE_BACKOFFS = (0.0, 1e-8, 1e-7, 1e-6, 1e-5)

# --- The verifiers of the paper's claims ---

# Radians by which rounding may carry an angle past the right angle that A3, A4 and C2 allow.
RIGHT_ANGLE_EXCESS = 1e-12

# Share of the total demand under which a flow is too small to measure a residual against.
NEGLIGIBLE_FLOW = 1e-6

# Relative change in a residual, a coordinate or the objective that rounding explains in a rotation.
ROTATION_ROUNDING = 1e-9

# Relative violation up to which a solver's point counts as feasible for cOPF.
RELAXED_POINT_VIOLATION = 1e-7

# Relative residual of ℓ = |S|²/v, and of the other equations, that a recovered point may have.
RECOVERY_RESIDUAL = 1e-9

# A component of P2's solution this close to 0 or 1 is not fractional.
FRACTIONAL_SHARE = 1e-7

# Slack, as a share of a row's size, within which a row of P2 is met, and counts as active.
P2_ROW_SLACK = 1e-7

# A singular value of P2's scaled active rows under this is rounding: identical users give 1e-16.
P2_RANK = 1e-12

# Share of the relaxed users' total cost by which P2's solution may miss its optimum.
P2_OPTIMALITY = 1e-7

# Share of the continuous users' total cost that counts as 0: no solver serves them exactly.
CONTINUOUS_COST_NOISE = 1e-8

# Slack in the proof's inequalities, as a share of all costs: a solver's answer is moved by up to
# 1e-5 to bring it inside the limits.
GUESS_INEQUALITY_SLACK = 3e-5

# Relative violation that rounding alone explains in a point built from closed forms.
CONSTRUCTED_POINT_VIOLATION = 1e-13

# --- Imported data ---

# A linear estimate of the voltage drop at full load. Voltage collapses between 0.25 and 0.5 pu.
IMPLAUSIBLE_DROP = 0.5

# Full load as a multiple of a line's rating. Shedding studies overload a few times, not this much.
IMPLAUSIBLE_LOADING = 20.0

# No source is set outside this range, in per unit.
IMPLAUSIBLE_VOLTAGE = (0.5, 1.5)

# A share this close to 0 or 1 is that: files keep 9 to 15 digits of the powers that it comes from.
SHARE_ROUNDING = 1e-9

# --- The search and its certificates ---

# The narrowest gap that the search tries to close: its solvers are good to about a hundredth of it.
SEARCH_LEAST_GAP = 1e-6

# Bounds hold for limits this much wider, so that none excludes a plan which `evaluate` accepts.
SEARCH_LIMIT_WIDENING = 2e-9

# A bound gives up this share of the terms added up in it, for rounding; the exact one is no lower.
SEARCH_ROUNDING = 1e-13

# The bound aims this share past (1 + ε), so that a certificate's rounded figures still meet it.
SEARCH_GAP_RESERVE = 1e-9

# The vectorised sweep, and its adjoint, stop when a step changes this share of the largest value.
SEARCH_SWEEP_STEP = 1e-11

# Cone multipliers are shrunk by this share, so that their error never meets the loose bound on ℓ.
SEARCH_CONE_SHRINK = 1e-8

# HiGHS's and Clarabel's tolerances, on rows scaled to their limit and costs to a typical one.
SEARCH_SOLVER_TOLERANCE = 1e-9

# A cut is worth a row if the relaxed plan breaks it by this share of its limit.
SEARCH_CUT_VIOLATION = 1e-8

# A relaxed choice this near to 0 or 1 counts as made.
SEARCH_INTEGRALITY = 1e-6

# With a quadratic cost, Clarabel sheds up to this share of a user that it could serve in full.
SEARCH_TRACE = 1e-3

# A plan this share inside every limit needs no exact arithmetic to show that it is feasible.
SEARCH_SAFE_MARGIN = 1e-10

# Shares by which limits are tightened, in turn, until a continuous plan keeps the true ones.
SEARCH_BACKOFFS = (1e-8, 1e-7, 1e-5)

# A zero limit is measured in this share of the whole demand, as it has no size of its own.
SEARCH_ZERO_LIMIT = 1e-6

# Half-width of the first box tried around a power flow, as a share: well above its rounding error.
CERTIFICATE_BOX_WIDTH = 1e-13

# --- The audit ---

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

# --- Testing other solvers ---

# In a generated case every choice keeps or breaks the limits by at least this much, per unit (or
# as a share of a limit above 1 pu), so that no solver's tolerance can change which are feasible.
CHOICE_CLEARANCE = 1e-4

# No generated rating is below this, per unit, where 1e-6 on a square is still 5e-5 of the rating.
SMALLEST_RATING_PU = 0.1

# The share by which an answer's figures may be off, and its continuous users past a limit.
ANSWER_TOLERANCE = 1e-4

# Solvers' tolerances are absolute and add up along a feeder: PYPOWER's 5e-6 leaves flows off by
# 2e-5 and more. So a figure may also be off by this, per unit, and a continuous user past a rating.
ANSWER_NOISE_PU = 1e-4

# A cost may pass the promised ratio by this share of the optimum: MIP solvers' default gap.
RATIO_ALLOWANCE = 1e-4

# And by this share of the cost of shedding everything, which matters where the optimum is 0.
ANSWER_COST_NOISE = 1e-5

# A recovered point this near the AC solution, per unit, counts as it: solving an SOCP gets so far.
RECOVERED_POINT_NOISE = 1e-6

# The corpus's certificates bracket each optimum to this share: a tenth of RATIO_ALLOWANCE.
CORPUS_GAP = 1e-5

# --- The study and the benchmark ---

# A share this far from both 0 and 1 counts as fractional; solvers return 1 − 1e-7 for 1.
STUDY_FRACTIONAL_SHARE = 1e-6

# The paper's "close to 1.2" and "close to 10%", read as ranges.
RATIO_NEAR_PAPER = (1.1, 1.3)
FRACTIONAL_NEAR_PAPER = (0.05, 0.15)

# Time ∝ size^this is still called linear: 15 times the time for ten times the size, as caches fill.
LINEAR_EXPONENT = 1.176

# A run stopped by the wall clock that got less than this share of a core is given more time.
FAIR_CPU_SHARE = 0.8
