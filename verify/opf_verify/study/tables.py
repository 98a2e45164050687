"""The numbers behind each of the paper's figures. A row is one point of one series."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

import numpy as np

from opf_verify.study.cells import Record
from opf_verify.study.optima import Runs, Solved, cost_of

Row = dict[str, Any]


def tables(cases: Sequence[Solved], lines: int) -> dict[str, list[Row]]:
    """By the name of its files. `lines` is the paper's m."""
    by_users, by_epsilon = _points(cases, swept=False), _points(cases, swept=True)
    objective, common = (list(_objective(cases, common=each)) for each in (False, True))
    return {
        "objective": objective,
        "objective-common": [] if common == objective else common,
        "fractional": [row for key, runs in by_users for row in _fractional(key, runs, lines)],
        "ratio": [key | _ratio(runs) for key, runs in by_users],
        "ratio-epsilon": [key | _ratio(runs) for key, runs in by_epsilon],
        "time": [key | _time(runs) for key, runs in by_users],
        "time-epsilon": [key | _time(runs) for key, runs in _with_scip(by_epsilon, by_users)],
    }


def _points(cases: Sequence[Solved], *, swept: bool) -> list[tuple[Row, Runs]]:
    """The runs at each point, either of the sweep over ε or of that over users."""
    keys = ("scenario", "users", "epsilon", "series") if swept else ("scenario", "users", "series")
    grouped: dict[tuple[Any, ...], Runs] = defaultdict(list)
    for case in cases:
        for (method, epsilon), record in case.records.items():
            if (epsilon is not None) == swept:
                place = (*case.draw[:2], epsilon, method) if swept else (*case.draw[:2], method)
                grouped[place].append((case, record))
    return [(dict(zip(keys, place, strict=True)), runs) for place, runs in grouped.items()]


def _with_scip(
    by_epsilon: list[tuple[Row, Runs]], by_users: list[tuple[Row, Runs]]
) -> list[tuple[Row, Runs]]:
    """SCIP takes no ε here, as Gurobi took none: its runs stand beside every value."""
    scip = {(k["scenario"], k["users"]): runs for k, runs in by_users if k["series"] == "scip"}
    places = {(key["scenario"], key["users"], key["epsilon"]): key for key, _ in by_epsilon}
    beside = [(k | {"series": "scip"}, scip[at[:2]]) for at, k in places.items() if at[:2] in scip]
    return by_epsilon + beside


def _objective(cases: Sequence[Solved], *, common: bool) -> Iterator[Row]:
    """Means compare only over the same cases.

    So take the methods that ran on every case or, if `common`, the cases that every method ran on.
    """
    grouped: dict[tuple[str, int], list[dict[str, Record]]] = defaultdict(list)
    for case in cases:
        records = case.records.items()
        ran = {name: r for (name, swept), r in records if swept is None and r.status != "lost"}
        if ran:
            grouped[case.draw[:2]].append(ran)
    for (scenario, users), draws in grouped.items():
        methods = dict.fromkeys(method for ran in draws for method in ran)
        kept = [ran for ran in draws if not common or len(ran) == len(methods)]
        for method in methods:
            runs = [ran[method] for ran in kept if method in ran]
            if not runs or len(runs) < len(kept):
                continue
            key = {"scenario": scenario, "users": users, "series": method, "cases": len(runs)}
            planless = sum(run.objective is None for run in runs)
            yield key | mean_interval([cost_of(run) for run in runs]) | {"without_plan": planless}
            if method == "ptas":
                bounds = mean_interval([run.bound or 0.0 for run in runs])
                yield key | {"series": "bound"} | bounds | {"without_plan": 0}


def mean_interval(values: Sequence[float]) -> Row:
    """The mean, and its 95% confidence interval by Student's t; one value has no interval."""
    from scipy.special import stdtrit

    count, mean = len(values), fmean(values)
    if count == 1 or not math.isfinite(mean):
        return {"mean": mean, "low_95": None, "high_95": None}
    reach = float(stdtrit(count - 1, 0.975)) * stdev(values) / math.sqrt(count)
    return {"mean": mean, "low_95": mean - reach, "high_95": mean + reach}


def _quartiles(values: Sequence[float]) -> Row:
    names = ("least", "lower_quartile", "median", "upper_quartile", "most")
    found = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]).tolist() if values else [None] * 5
    return dict(zip(names, found, strict=True))


def _fractional(key: Row, runs: Runs, lines: int) -> Iterator[Row]:
    if not key["series"].startswith("ptas"):
        return
    zero = sum(case.bounds.upper == 0 for case, _ in runs)
    for series in ("p1", "p2"):
        counts = [getattr(run, f"fractional_{series}") for case, run in runs if case.bounds.upper]
        parts = [count / (4 * lines) for count in counts if count is not None]
        tally = {"cases": len(runs), "zero_optimum": zero, "unsolved": len(counts) - len(parts)}
        yield key | {"series": key["series"].replace("ptas", series)} | tally | _quartiles(parts)


def _ratio(runs: Runs) -> Row:
    ratios = [case.ratio(run) for case, run in runs if case.has_ratio]
    zero = [run for case, run in runs if case.bounds.upper == 0]
    least, most = [each.least for each in ratios], [each.most for each in ratios]
    return {
        "cases": len(runs),
        "zero_optimum": len(zero),
        "zero_optimum_missed": sum(run.objective != 0 for run in zero),
        "no_plan_known": len(runs) - len(zero) - len(ratios),
        "timed_out": sum(run.status == "time_limit" for _, run in runs),
        "mean_at_least": fmean(least) if ratios else None,
        "mean_at_most": fmean(most) if ratios else None,
        "worst_at_least": max(least, default=None),
        "worst_at_most": max(most, default=None),
    }


def _time(runs: Runs) -> Row:
    seconds = [run.cpu_seconds for _, run in runs if run.cpu_seconds is not None]
    timed_out = sum(run.status == "time_limit" for _, run in runs)
    tally = {"cases": len(runs), "timed_out": timed_out, "lost": len(runs) - len(seconds)}
    return tally | _quartiles(seconds)
