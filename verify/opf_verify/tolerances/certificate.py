"""Tolerances used in finding proofs. The checker itself has none."""

# Relative half-width of the first box tried around a power flow: well above its rounding error.
CERTIFICATE_BOX_WIDTH = 1e-13

# A yielding PV bus whose squared voltage is within this fraction of its set-point is holding it.
CERTIFICATE_HELD_VOLTAGE = 1e-11
