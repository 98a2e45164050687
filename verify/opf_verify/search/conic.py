"""The paper's relaxation P1, whole, solved by Clarabel.

It serves where tangents do not: quadratic costs, demands past voltage collapse, and the last
digits of a continuous plan. The unknowns are P, Q, ℓ and v at each bus, then the columns; powers
are in units of what the branch is likely to carry.
"""

import math
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from opf_verify.case.plan import Floats
from opf_verify.search.columns import Columns, Relaxed
from opf_verify.search.cuts import Cut, Multipliers
from opf_verify.search.network import Flow, Network, squared
from opf_verify.search.pricing import Count, Region, Weights
from opf_verify.tolerances.search import SEARCH_SOLVER_TOLERANCE, SEARCH_ZERO_LIMIT

_NO_PLAN = ("PrimalInfeasible", "AlmostPrimalInfeasible")
# A bound on ℓ of more than this many times its likely value would only spoil the scaling.
_USEFUL_CAP = 1e3


class Steering(NamedTuple):
    """How to lead the relaxed plan to a truly feasible one.

    Limits are tightened by the share `backoff`. Losses beyond their tangent at the flow `around`
    cost `price` a MVA, so that a loose relaxation gains nothing by making some up.
    """

    backoff: float = 0.0
    around: Flow | None = None
    price: float = 0.0


_NO_STEERING = Steering()


class ConicProgram:
    """Rows say that `matrix·x + offset` lies in a cone."""

    def __init__(self, network: Network, counts: list[Count]) -> None:
        self.network, self._counts = network, counts
        self._size = _likely_flows(network)
        self._coned = np.flatnonzero(network.z != 0)
        self._rated_unit = network.unit[2 * network.size :]
        count, pick = network.size, sparse.eye_array(4 * network.size, format="csr")
        p, q, ell, self._v = (pick[k * count : (k + 1) * count] for k in range(4))
        self._r, self._ell = _scaled(self._size, p + 1j * q), _scaled(self._size**2, ell)
        w = _scaled(network.far, self._v)
        cones = _interleaved([row[self._coned] for row in (ell + w, ell - w, 2 * p, 2 * q)])
        self._equations = sparse.vstack([*self._laws(), ell[np.flatnonzero(network.z == 0)]])
        self._cones = sparse.vstack([cones, self._ratings()])
        most = network.most_ell / self._size**2
        capped = self._capped = self._coned[most[self._coned] < _USEFUL_CAP]
        self._bounded, self._caps = sparse.vstack([self._v, -self._v, -ell[capped]]), most[capped]

    def _laws(self) -> list[Any]:
        """The balance of P and of Q at each bus, and the voltage drop, which at a source is v."""
        net, fed = self.network, np.flatnonzero(self.network.parent != np.arange(self.network.size))
        up = sparse.csr_array((np.ones(len(fed)), (fed, net.parent[fed])), (net.size, net.size))
        sent = self._r + _scaled(net.z, self._ell)
        balance = _scaled(1 / self._size, _scaled(net.shunt, self._v) + up.T @ sent - self._r)
        drop = _scaled(2 * net.z.conj(), self._r).real + _scaled(net.z_squared, self._ell)
        drop += _scaled(net.far, self._v) - _scaled(net.near, up @ self._v)
        return [balance.real, balance.imag, drop]

    def _ratings(self) -> Any:
        """|T|² ≤ limit²·v as (v + 1, v − 1, 2T/limit); a power's rating has 1 in place of v."""
        r = self.network.ratings
        power = _scaled(r.on_r, self._r[r.branch]) + _scaled(r.on_ell, self._ell[r.branch])
        power = _scaled(2 / self._rated_unit, power + _scaled(r.on_v, self._v[r.bus]))
        v = _scaled(1.0 * (r.is_current & (r.limit > 0)), self._v[r.bus])
        return _interleaved([v, v, power.real, power.imag])

    def _cone_offsets(self, backoff: float) -> Floats:
        r = self.network.ratings
        room, fixed = (1 - backoff) ** 2 * (r.limit > 0), 1.0 * ~(r.is_current & (r.limit > 0))
        ratings = np.column_stack([fixed + room, fixed - room, 0 * room, 0 * room])
        # A little of each ℓ counts for nothing, which keeps the plan off voltage collapse too.
        cones = np.tile([-backoff, -backoff, 0, 0], len(self._coned))
        return np.concatenate([cones, ratings.ravel()])

    def solve(
        self,
        columns: Columns,
        region: Region,
        unit: float,
        seconds: float,
        steering: Steering = _NO_STEERING,
    ) -> Relaxed | None:
        """None says that Clarabel failed. Costs are measured in `unit`."""
        backoff = steering.backoff
        net, size = self.network, self._size
        shape = (self._equations.shape[0], columns.count)
        relief = _scaled(-1 / size, columns.relief.T)
        others = sparse.csr_array((shape[0] - 2 * net.size, columns.count))
        users = sparse.vstack([relief.real, relief.imag, others])
        demand, sources = columns.base_demand / size, np.zeros(shape[0] - 2 * net.size)
        sources[net.roots] = -net.v_low[net.roots]
        low = net.v_low * (1 + backoff) ** 2
        high = net.v_high * (1 - backoff) ** 2
        low[net.roots], high[net.roots] = 0, 2 * net.v_high[net.roots]
        used = sorted({*range(len(columns.variables.levels)), *region.counts})
        choices, least, most = self._choices(columns, region, used)
        blocks = [
            [self._equations, users],
            [self._bounded, None],
            [None, sparse.vstack([choices, -choices])],
            [self._cones, None],
        ]
        offsets = [demand.real, demand.imag, sources, -low, high, self._caps, -least, most]
        cones = [
            clarabel.ZeroConeT(shape[0]),
            clarabel.NonnegativeConeT(self._bounded.shape[0] + 2 * len(most)),
        ]
        cones += [clarabel.SecondOrderConeT(4)] * (self._cones.shape[0] // 4)
        solution = clarabel.DefaultSolver(
            *self._objective(columns, unit, steering),
            sparse.csc_matrix(-sparse.block_array(blocks)),
            np.concatenate([*offsets, self._cone_offsets(backoff)]),
            cones,
            _settings(seconds),
        ).solve()
        x, duals = np.array(solution.x), np.array(solution.z) * unit
        has_plan = str(solution.status) not in _NO_PLAN
        if not np.isfinite(duals).all() or (has_plan and not np.isfinite(x).all()):
            return None
        on_low, on_high = duals[shape[0] + self._bounded.shape[0] :][: 2 * len(most)].reshape(2, -1)
        counts = list(zip(used, (on_high - on_low)[columns.count :].tolist(), strict=True))
        cuts = self._cut(duals, x[net.roots] * size[net.roots] if has_plan else None)
        weights = Weights([(cut, 1.0) for cut in cuts], counts)
        if not has_plan:
            return Relaxed(weights, math.inf, None)
        value = solution.obj_val * unit + columns.base_cost + float(net.constant.sum())
        return Relaxed(weights, value, columns.spread(x[4 * net.size :]))

    def _choices(self, columns: Columns, region: Region, used: list[int]) -> tuple[Any, ...]:
        """The columns and then the counts `used`, with their ranges."""
        rows = [columns.row(self._counts[index].members) for index in used]
        ends = [region.counts.get(index, self._counts[index][1:]) for index in used]
        ranges = np.reshape(ends, (-1, 2)) - np.reshape([row[2] for row in rows], (-1, 1))
        places = np.concatenate([np.arange(columns.count), *(row[0] for row in rows)])
        factors = np.concatenate([np.ones(columns.count), *(row[1] for row in rows)])
        starts = np.cumsum([0] + [1] * columns.count + [len(row[0]) for row in rows])
        matrix = sparse.csr_array((factors, places, starts), (len(starts) - 1, columns.count))
        low, high = columns.bounds(region)
        return matrix, np.append(low, ranges[:, 0]), np.append(high, ranges[:, 1])

    def _objective(self, columns: Columns, unit: float, steering: Steering) -> tuple[Any, Floats]:
        net = self.network
        curvature = np.append(np.zeros(4 * net.size), 2 * columns.cost * columns.quadratic)
        slope = np.append(np.zeros(4 * net.size), columns.cost * ~columns.quadratic)
        curvature[net.roots] = 2 * net.quadratic * self._size[net.roots] ** 2
        slope[net.roots] = net.linear * self._size[net.roots]
        if (flow := steering.around) is not None:
            at, size = flow.drawn / (net.far * flow.v), self._size
            excess = [-2 * at.real * size, -2 * at.imag * size, size**2, squared(at) * net.far]
            slope[: 4 * net.size] += (steering.price * np.abs(net.z) * np.array(excess)).ravel()
        return sparse.csc_matrix(sparse.diags_array(curvature / unit)), slope / unit

    def _cut(self, duals: Floats, supply: Floats | None) -> list[Cut]:
        """Clarabel's duals, as the multipliers of one cut."""
        net, coned = self.network, self._coned
        on_cones = duals[len(duals) - self._cones.shape[0] :].reshape(-1, 4)
        weight, slope = on_cones[:, 0] + on_cones[:, 1], -(on_cones[:, 2] + 1j * on_cones[:, 3])
        at = np.divide(slope, weight, out=np.zeros_like(slope), where=weight > 0)
        tangent = np.zeros(net.size, dtype=complex)
        tangent[coned] = at[: len(coned)] * self._size[coned]
        found = Multipliers(net, 1, tangent)
        found.mu[0] = -duals[2 * net.size : 3 * net.size]
        found.mu[0, net.roots] = 0
        on_caps = duals[self._equations.shape[0] + 2 * net.size :][: len(self._capped)]
        found.on_most_ell[self._capped] = on_caps / self._size[self._capped] ** 2
        rated = np.flatnonzero(at[len(coned) :])
        v = np.abs(at[len(coned) + rated]).clip(0.1, 10) ** 2
        normal = 2 * slope[len(coned) + rated] / self._rated_unit[rated]
        found.price_ratings(np.zeros_like(rated), rated, normal, v)
        if supply is not None:
            found.price_supply(0, supply)
        found.settle(None)
        return found.cuts()


def _settings(seconds: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.time_limit = False, 1, max(seconds, 0.0)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = SEARCH_SOLVER_TOLERANCE
    return settings


def _scaled(factors: Any, rows: Any) -> Any:
    scaled = sparse.csr_array(rows)
    values = scaled.data * np.repeat(factors, np.diff(scaled.indptr))
    return sparse.csr_array((values, scaled.indices.copy(), scaled.indptr.copy()), scaled.shape)


def _interleaved(blocks: list[Any]) -> Any:
    order = np.arange(len(blocks) * blocks[0].shape[0]).reshape(len(blocks), -1).T.ravel()
    return sparse.vstack(blocks, format="csr")[order]


def _likely_flows(network: Network) -> Floats:
    """The subtree's demand, as far as the ratings and the impedance on the way allow."""
    size = network.below(network.reach + np.abs(network.shunt))
    least = SEARCH_ZERO_LIMIT * (float(size.max()) or 1.0)
    np.minimum.at(size, network.ratings.branch, network.ratings.limit)
    size /= np.maximum(1, size * network.along(np.abs(network.z)))
    return np.asarray(np.maximum(size, least), dtype=float)
