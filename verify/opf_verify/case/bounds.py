"""What a lower and an upper bound say about an optimum."""

import math
from typing import NamedTuple


class Bounds(NamedTuple):
    """lower ≤ optimum ≤ upper. The upper bound is the cost of a plan, or infinite if none is known.

    The optimum of an infeasible case is infinite. Costs may have either sign.
    """

    lower: float = -math.inf
    upper: float = math.inf

    @property
    def infeasible(self) -> bool:
        return self.lower == math.inf

    @property
    def gap(self) -> float:
        """The plan costs at most optimum + gap·|optimum|, wherever between the bounds that lies."""
        if not (math.isfinite(self.lower) and math.isfinite(self.upper)):
            return math.inf
        width, nearest_to_zero = self.upper - self.lower, max(self.lower, -self.upper)
        if width <= 0:
            return 0.0
        return width / nearest_to_zero if nearest_to_zero > 0 else math.inf

    def closed(self, gap: float) -> bool:
        """Whether there is no plan, or the plan is shown to be within `gap` of the optimum."""
        return self.infeasible or self.gap <= gap

    def ratio(self, cost: float) -> tuple[float, float]:
        """The least and the most that cost / optimum can be, for a positive upper bound."""
        return cost / self.upper, cost / self.lower if self.lower > 0 else math.inf


def lower_bound_needed(cost: float, gap: float) -> float:
    """The least lower bound that puts a plan of this cost within `gap` of the optimum."""
    return cost / (1 + gap) if cost > 0 else cost * (1 + gap)
