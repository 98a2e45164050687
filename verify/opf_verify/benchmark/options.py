"""What a benchmark measures. The defaults are the sizes at which the targets are set."""

from collections.abc import Sequence
from dataclasses import dataclass

from opf_verify.generators.paper_users import SCENARIOS

ROWS = ("speedup", "race", "matpower", "users", "buses")
NEED_FEEDER = ("speedup", "race", "users")

# Every radial case of MATPOWER 8.1 up to 141 buses, but case4_dist, which has a PV bus.
MATPOWER_FEEDERS = (
    "case10ba", "case12da", "case15da", "case15nbr", "case16am", "case16ci", "case17me", "case18",
    "case18nbr", "case22", "case28da", "case33bw", "case33mg", "case34sa", "case38si", "case51ga",
    "case51he", "case69", "case70da", "case74ds", "case85", "case94pi", "case118zh", "case136ma",
    "case141",
)  # fmt: skip

GAP, FINE_GAP = 0.01, 0.001
MATPOWER_SECONDS = 60.0


@dataclass(frozen=True, kw_only=True)
class Options:
    rows: Sequence[str] = ROWS
    scenarios: Sequence[str] = SCENARIOS
    seeds: Sequence[int] = (0,)
    users: Sequence[int] = (500, 3500)
    scale_users: Sequence[int] = (3500, 35_000, 350_000, 1_000_000)
    scale_buses: Sequence[int] = (1000, 10_000, 100_000)
    matpower: Sequence[str] = MATPOWER_FEEDERS
    time_limit: float = 60.0
    scip: bool = True
