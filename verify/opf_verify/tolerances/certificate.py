"""Tolerances used in finding proofs. The checker itself has none."""

# Half-width of the first box tried around a power flow, as a share: well above its rounding error.
CERTIFICATE_BOX_WIDTH = 1e-13
