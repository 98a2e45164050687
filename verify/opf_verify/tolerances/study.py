"""Tolerances: the study and the benchmark."""

# A served fraction this far from both 0 and 1 counts as fractional; solvers return 1 − 1e-7 for 1.
STUDY_FRACTIONAL_SHARE = 1e-6

# The paper's "close to 1.2" and "close to 10%", read as ranges.
RATIO_NEAR_PAPER = (1.1, 1.3)
FRACTIONAL_NEAR_PAPER = (0.05, 0.15)

# Time ∝ size^this is still called linear: 15 times the time for ten times the size, as caches fill.
LINEAR_EXPONENT = 1.176

# A run stopped by the wall clock that got less than this fraction of a core is given more time.
FAIR_CPU_SHARE = 0.8
