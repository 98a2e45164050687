"""Tolerances: imported data."""

# A linear estimate of the voltage drop at full load. Voltage collapses between 0.25 and 0.5 pu.
IMPLAUSIBLE_DROP = 0.5

# Full load as a multiple of a line's rating. Shedding studies overload a few times, not this much.
IMPLAUSIBLE_LOADING = 20.0

# No source is set outside this range, in per unit.
IMPLAUSIBLE_VOLTAGE = (0.5, 1.5)

# A share this close to 0 or 1 is that: files keep 9 to 15 digits of the powers that it comes from.
SHARE_ROUNDING = 1e-9
