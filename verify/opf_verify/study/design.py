"""What a study runs: settings that all its cells share, and the grid of cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from opf_verify.generators.paper_users import (
    DEFAULT_ANGLES_DEG,
    DEFAULT_V_MAX,
    DEFAULT_V_MIN,
    SCENARIOS,
)

# The PTAS without guessing, the PTAS with sampled guesses, SCIP, and the search.
METHODS = ("ptas", "sampled", "scip", "search")

# How P1 prices a relaxed user of a correlated scenario: f̄(1 − x) as the paper's proof needs, or
# f̄(1 − x)² as its evaluation defines. Every plan costs the same under both.
PRICINGS = ("linear", "quadratic")
QUADRATIC = {"ptas": "ptas-quadratic", "sampled": "sampled-quadratic"}
CELL_METHODS = (*METHODS, *QUADRATIC.values())

PAPER_SAMPLING_SECONDS = 100.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that a cell's result depends on, besides the feeder. Time limits are in CPU seconds."""

    angles_deg: tuple[float, float] = DEFAULT_ANGLES_DEG
    v_min: float = DEFAULT_V_MIN
    v_max: float = DEFAULT_V_MAX
    demand_scale: float = 1.0
    gap: float = 1e-4  # Gurobi's default
    scip_time_limit: float = 200.0  # the paper's
    time_limit: float = PAPER_SAMPLING_SECONDS  # for sampled guesses, and for the search


class Draw(NamedTuple):
    """One random case."""

    scenario: str
    users: int
    seed: int

    def priced(self, method: str, pricing: str) -> str:
        """The cell method that runs `method` under this pricing. Uncorrelated costs are linear."""
        quadratic = pricing == "quadratic" and self.scenario.startswith("C")
        return QUADRATIC.get(method, method) if quadratic else method


class Cell(NamedTuple):
    """One method on one case. Without an `epsilon`, SCIP and the search run to the study's gap."""

    draw: Draw
    method: str
    epsilon: float | None = None

    @property
    def name(self) -> str:
        parts = (*self.draw, self.method, self.epsilon)
        return "-".join(str(part) for part in parts if part is not None)


@dataclass(frozen=True, kw_only=True)
class Experiments:
    """Which cells to run. The sweep over `epsilons` is made at `epsilon_users` alone."""

    scenarios: Sequence[str] = SCENARIOS
    users: Sequence[int] = (100, 500, 1000, 1500, 2000, 2500, 3000, 3500)
    repetitions: int = 40
    seed: int = 0
    methods: Sequence[str] = METHODS
    epsilons: Sequence[float] = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8)
    epsilon_users: int = 500
    pricings: Sequence[str] = PRICINGS

    def cells(self) -> list[Cell]:
        """Each cell once, a repetition at a time, so that a study cut short is still balanced."""
        return list(dict.fromkeys(self._cells()))

    def _cells(self) -> Iterator[Cell]:
        seeds = range(self.seed, self.seed + self.repetitions)
        sizes = sorted({*self.users, self.epsilon_users} if self.epsilons else self.users)
        grid = product(seeds, self.scenarios, sizes, self.methods, self.pricings)
        for seed, scenario, users, method, pricing in grid:
            draw = Draw(scenario, users, seed)
            priced = draw.priced(method, pricing)
            if method != "sampled" and users in self.users:
                yield Cell(draw, priced)
            if method in ("sampled", "search") and users == self.epsilon_users:
                yield from (Cell(draw, priced, float(epsilon)) for epsilon in self.epsilons)
