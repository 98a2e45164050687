"""The conic relaxation (the paper's P1, with a box's secants), solved by Clarabel.

It serves where tangents do not: curved costs, dispatchable users, ZIP loads, voltages that are
decisions, and demands past voltage collapse. Its duals become the multipliers of one cut.
"""

import math
import time
from collections.abc import Iterator
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from opf_verify.case.arrays import Floats
from opf_verify.errors import SolverCrashError, catching_panics
from opf_verify.search.columns import Aim, Relaxed, State
from opf_verify.search.conic_model import ConicModel
from opf_verify.search.conic_rows import Rows
from opf_verify.search.multipliers import Multipliers
from opf_verify.search.pricing import Weights
from opf_verify.tolerances.search import SEARCH_LEAST_COST_WEIGHT, SEARCH_SOLVER_TOLERANCE

_NO_PLAN = ("PrimalInfeasible", "AlmostPrimalInfeasible")
# Iterates this large say nothing, and would not fit in a certificate.
_DIVERGED = 1e30


def cheapest(model: ConicModel, deadline: float) -> Relaxed | None:
    """None says that Clarabel failed."""
    slope, curvature = model.cost()
    hessian = sparse.csc_matrix(sparse.diags_array(2 * curvature))
    if (solution := _solve(_constraints(model, Rows()), hessian, slope, deadline)) is None:
        return None
    x, duals = solution
    weights = _weights(model, x, duals * model.unit, [])
    if x is None:
        return Relaxed(weights, math.inf, None)
    value = (model.constant + (slope + curvature * x) @ x) * model.unit
    return _relaxed(model, weights, float(value), x)


def extremes(
    model: ConicModel, aims: list[Aim], most_cost: float, deadline: float
) -> Iterator[Weights | None]:
    """For each aim, the multipliers that show how far it can go at a cost of `most_cost`."""
    budget = _budget(model, most_cost)
    constraints, flat = _constraints(model, budget), sparse.csc_matrix((model.count, model.count))
    for quantity, sign in aims:
        unknowns, factors, _ = model.form(quantity)
        slope = np.zeros(model.count)
        slope[unknowns] = -sign * factors
        x, duals = _solve(constraints, flat, slope, deadline) or (None, None)
        if x is None or duals is None:
            yield None
            continue
        on_cost = float(duals[len(duals) - budget.count :][:2].sum())
        is_costed = on_cost > SEARCH_LEAST_COST_WEIGHT
        by = model.unit / on_cost if is_costed else 1.0
        is_voltage = quantity.kind == "voltage"
        weights = _weights(model, x if is_costed else None, duals * by, [quantity.bus] * is_voltage)
        if not is_voltage:
            weights.below.append((quantity, -sign * by / model.scale(quantity)))
        yield weights


def _budget(model: ConicModel, most_cost: float) -> Rows:
    """The cone (s + 1, s − 1, 2·√curvature·x), where s is what the linear costs leave."""
    rows, (slope, curvature) = Rows(), model.cost()
    if math.isfinite(most_cost):
        left, curved = most_cost / model.unit - model.constant, np.flatnonzero(curvature)
        for row in rows.add(np.array([left + 1, left - 1])):
            rows.put(row, np.arange(model.count), -slope)
        rows.add(np.zeros(len(curved)), (curved, 2 * np.sqrt(curvature[curved])))
        rows.add(np.zeros(1))  # a second-order cone has three rows or more
    return rows


def _constraints(model: ConicModel, budget: Rows) -> tuple[Any, ...]:
    cones = [
        clarabel.ZeroConeT(model.equations.count),
        clarabel.NonnegativeConeT(model.bounds.count),
    ]
    cones += [clarabel.SecondOrderConeT(4)] * (model.cones.count // 4)
    cones += [clarabel.SecondOrderConeT(budget.count)] if budget.count else []
    return *Rows.stacked([model.equations, model.bounds, model.cones, budget], model.count), cones


def _solve(
    constraints: tuple[Any, ...], hessian: Any, slope: Floats, deadline: float
) -> tuple[Floats | None, Floats] | None:
    """The solution, unless Clarabel finds that there is none, and the duals."""
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.time_limit = max(deadline - time.monotonic(), 0.0)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = SEARCH_SOLVER_TOLERANCE
    try:
        with catching_panics():
            solution = clarabel.DefaultSolver(hessian, slope, *constraints, settings).solve()
    except SolverCrashError:
        return None
    x = None if str(solution.status) in _NO_PLAN else np.array(solution.x)
    duals = np.array(solution.z)
    is_sane = all(np.abs(each).max() < _DIVERGED for each in (x, duals) if each is not None)
    return (x, duals) if is_sane else None


def _relaxed(model: ConicModel, weights: Weights, value: float, x: Floats) -> Relaxed:
    shared, own, region = model.shared, model.variables.units, model.region
    t = model.columns.spread(x[model.merged])
    t[own] = np.clip(x[model.units] * model.variables.unit_size, region.low[own], region.high[own])
    v, power = x[shared.v], x[shared.p] ** 2 + x[shared.q] ** 2
    spare = (x[shared.ell] - power / (model.network.far * v)) * shared.size**2
    return Relaxed(
        weights, value, t, State(v, np.where(model.network.z != 0, np.fmax(spare, 0), 0))
    )


def _weights(model: ConicModel, x: Floats | None, duals: Floats, kept: list[int]) -> Weights:
    """Clarabel's duals as the multipliers of one cut, which is on the cost if there is an `x`."""
    net, shared, size = model.network, model.shared, model.shared.size
    starts = np.cumsum([model.equations.count, model.bounds.count, model.cones.count])
    on_equations, on_bounds, on_cones, _ = np.split(duals, starts)
    on_cones, coned = on_cones.reshape(-1, 4), shared.coned
    weight, slope = on_cones[:, 0] + on_cones[:, 1], -(on_cones[:, 2] + 1j * on_cones[:, 3])
    at = np.divide(slope, weight, out=np.zeros_like(slope), where=weight > 0)
    tangent = np.zeros(net.size, dtype=complex)
    tangent[coned] = at[: len(coned)] * size[coned]
    found = Multipliers(model.region.box, 1, tangent)
    found.mu[0, shared.fed] = -on_equations[2 * net.size :][: len(shared.fed)]
    found.on_most_ell[model.capped] = on_bounds[model.caps] / size[model.capped] ** 2
    found.secant[0, model.spanned] = on_bounds[model.secants].clip(0) * model.per_secant
    rated = np.flatnonzero(at[len(coned) :])
    v = np.abs(at[len(coned) + rated]).clip(0.1, 10) ** 2
    normal = 2 * slope[len(coned) + rated] / shared.rated_unit[rated]
    found.price_ratings(np.zeros_like(rated), rated, normal, v)
    added = model.supply_limits.multipliers(on_equations, on_bounds) / model.supply_size
    if x is not None:
        supplied = x[model.supplied] * model.supply_size
        found.price_supply(0, supplied[: net.supply.count])
        added += _other_slopes(model, supplied, on_bounds)
    found.add_prices(np.zeros(len(added), dtype=np.intp), np.arange(len(added)), added)
    found.settle(None)
    kept = sorted({*kept, *(bus for kind, bus in model.region.ranges if kind == "voltage")})
    on_sums, counts = model.sum_limits.multipliers(on_equations, on_bounds).tolist(), model.counted
    below = zip(model.split_on, on_sums[len(counts) :], strict=True)
    return Weights(
        [(cut, 1.0) for cut in found.cuts(kept)],
        list(zip(counts, on_sums, strict=False)),
        [(quantity, y / model.scale(quantity)) for quantity, y in below],
    )


def _other_slopes(model: ConicModel, supplied: Floats, on_bounds: Floats) -> Floats:
    """What the sources' costs of Q and their piecewise linear costs add to the price."""
    supply, (lines, rows) = model.network.supply, model.supply_lines
    curves, owner = supply.curves, supply.curves.owner[lines]
    slopes = curves.linear + 2 * curves.quadratic * supplied
    slopes[: supply.count] = 0
    shares = on_bounds[rows] / np.bincount(owner, on_bounds[rows], curves.count)[owner]
    slopes += np.bincount(owner, np.nan_to_num(shares) * curves.slope[lines], curves.count)
    return np.asarray(slopes)
