"""The few steps of the search that need the checker's exact arithmetic."""

import copy
import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from opf_verify.case import Case
from opf_verify.certificate import checker
from opf_verify.certificate.documents import feeder_of
from opf_verify.certificate.plans import feasibility_proof, rounded_out
from opf_verify.powerflow.evaluation import Evaluation
from opf_verify.search.pricing import Region
from opf_verify.search.variables import Variables
from opf_verify.tolerances.search import SEARCH_LIMIT_WIDENING

# Sweeps that may pass without raising the bound: the voltages can be narrowing meanwhile.
_PATIENCE, _PATIENCE_WITH_A_PLAN = 4, 100


class Exact:
    def __init__(self, case: Case, variables: Variables, deadline: float) -> None:
        self._case, self._variables, self._deadline = case, variables, deadline

    @cached_property
    def feeder(self) -> checker.Feeder:
        return feeder_of(self._case)

    @cached_property
    def _choices(self) -> checker.Choices:
        """Over limits a little wider, as for every other bound of the search."""
        with checker.exactly():
            feeder, by = copy.copy(self.feeder), checker.number(2 * SEARCH_LIMIT_WIDENING)
            wider, sources = checker.Range(1 - by, 1 + by), set(feeder.roots)
            feeder.limits = [v if j in sources else v * wider for j, v in enumerate(feeder.limits)]
            ratings = feeder.ratings.items()
            feeder.ratings = {key: r._replace(limit=r.limit * wider) for key, r in ratings}
            feeder.most_ell = {each.child: feeder.ohm_bound(each) for each in feeder.branches}
            return checker.Choices(feeder)

    def proof(self, evaluation: Evaluation) -> dict[str, Any] | None:
        return feasibility_proof(evaluation, "best")

    def swept(self, region: Region, enough: float) -> tuple[float, int]:
        """A bound on the region from interval sweeps of the AC equations, and how many it takes."""
        choices, best, sweeps = self._choices, -checker.INFINITY, 1
        patience = _PATIENCE if (region.low < region.high).any() else _PATIENCE_WITH_A_PLAN
        with checker.exactly():
            exact = self._exact_region(region)
            for count, (_, bound) in enumerate(choices.boxes(exact, choices.demand(exact)), 1):
                if float(bound) > float(best):
                    best, sweeps = bound, count
                stalled = count - sweeps >= patience or count == choices.feeder.most_sweeps
                if stalled or float(best) >= enough or time.monotonic() >= self._deadline:
                    break
            return math.inf if best == checker.INFINITY else rounded_out(best, -math.inf), sweeps

    def _exact_region(self, region: Region) -> checker.Region:
        variables, exact = self._variables, self._choices.all.copy()
        for k in np.flatnonzero((region.low > 0) | (region.high < variables.most)).tolist():
            low, high = float(region.low[k]), float(region.high[k])
            if variables.binary[k]:
                self._choices.fix(exact, k, int(low))
            else:
                top = checker.number(high) if high < variables.most[k] else exact.free[k].high
                exact.free[k] = checker.Range(checker.number(low), top)
        return exact
