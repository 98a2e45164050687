"""Linear inequalities on the buses' demands, each a weighted sum of the relaxation's constraints.

Any multipliers give a valid cut. Those of the power flow's adjoint give the tangent to a limit,
and those of the conic solver give the one cut that carries its whole bound.
"""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from opf_verify.case.plan import Complexes, Floats, Indices
from opf_verify.search.network import Flow, Network, dot, squared
from opf_verify.tolerances.search import (
    SEARCH_CONE_SHRINK,
    SEARCH_LIMIT_WIDENING,
    SEARCH_ROUNDING,
    SEARCH_SWEEP_STEP,
    SEARCH_ZERO_LIMIT,
)

_MOST_ADJOINT_SWEEPS = 60
_ROUGH_ADJOINT_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Cut:
    """weight·(supply cost) ≥ constant + price·demand, where weight is 1 with `supply`, else 0."""

    constant: float
    price: Complexes
    supply: Floats | None
    mu: Floats
    cone: Floats
    tangent: Complexes
    ratings: tuple[Indices, Floats, Complexes]

    @property
    def weight(self) -> float:
        return 0.0 if self.supply is None else 1.0

    def at(self, demand: Complexes) -> float:
        return self.constant + float(np.vdot(self.price, demand).real)

    def document(self, network: Network) -> dict[str, Any]:
        """The multipliers, as a certificate lists them."""
        used = np.flatnonzero((self.mu != 0) | (self.cone != 0))
        at, (rated, weight, point), r = self.tangent[used], self.ratings, network.ratings
        branches = (network.bus_at[used], self.mu[used], self.cone[used], at.real, at.imag)
        kinds = r.is_current[rated].astype(int)
        ratings = (r.line[rated], r.end[rated], kinds, weight, point.real, point.imag)
        return {
            **({} if self.supply is None else {"supply": self.supply.tolist()}),
            "branches": [list(row) for row in zip(*(c.tolist() for c in branches), strict=True)],
            "ratings": [list(row) for row in zip(*(c.tolist() for c in ratings), strict=True)],
        }


class Multipliers:
    """The multipliers of several cuts, a row for each, that touch the cones at one `tangent`."""

    def __init__(self, network: Network, count: int, tangent: Complexes) -> None:
        self.network, self.tangent = network, np.where(network.z == 0, 0, tangent)
        shape = (count, network.size)
        self.mu, self.cone = np.zeros(shape), np.zeros(shape)
        self.on_most_ell = np.zeros(network.size)  # the multipliers of the bounds on ℓ
        self._on_r = np.zeros(shape, dtype=complex)
        self._on_ell, self._on_v = np.zeros(shape), np.zeros(shape)
        self._constant, self._size = np.zeros(count), np.zeros(count)
        self._supply: dict[int, Floats] = {}
        none = np.zeros(0, dtype=np.intp)
        self._rated = (none, none, np.zeros(0), np.zeros(0, dtype=complex))

    def price_supply(self, row: int, supply: Floats) -> None:
        """Add the tangent to the sources' cost at `supply`."""
        net = self.network
        self._supply[row] = supply
        self._on_r[row, net.roots] += net.linear + 2 * net.quadratic * supply
        self._constant[row] += (net.constant - net.quadratic * supply**2).sum()
        self._size[row] += (net.constant + net.quadratic * supply**2).sum()

    def price_ratings(self, rows: Indices, rated: Indices, slope: Complexes, v: Floats) -> None:
        """Add tangents to the ratings `rated`, where `slope` is normal to them at voltages `v`."""
        net, r = self.network, self.network.ratings
        is_current, limit = r.is_current[rated], r.limit[rated]
        radius = np.maximum(limit, SEARCH_ZERO_LIMIT * net.unit[2 * net.size + rated])
        radius /= np.where(is_current, np.sqrt(v), 1.0)
        weight, point = np.abs(slope) / (2 * radius), slope / np.abs(slope) * radius
        self._rated = rows, rated, weight, point
        spare = weight * squared(point)
        np.add.at(self._on_r, (rows, r.branch[rated]), slope * r.on_r[rated].conj())
        np.add.at(self._on_ell, (rows, r.branch[rated]), dot(slope, r.on_ell[rated]))
        np.add.at(self._on_v, (rows, r.bus[rated]), dot(slope, r.on_v[rated]) - spare * is_current)
        spent = weight * (limit * (1 + SEARCH_LIMIT_WIDENING)) ** 2 + spare * ~is_current
        np.add.at(self._constant, rows, -spent)
        np.add.at(self._size, rows, spent + spare)

    def prices(self) -> Complexes:
        """The prices at which no branch's power is left in the sum."""
        steps = self._on_r + self.mu * (2 * self.network.z) + self.cone * (2 * self.tangent)
        return self.network.along(steps)

    def _on_ell_before_cone(self, price: Complexes) -> Floats:
        net = self.network
        return dot(price.take(net.parent, axis=1), net.z) + self.mu * net.z_squared + self._on_ell

    def settle(self, wanted_on_v: Floats | None, *, valid: bool = True) -> None:
        """Choose the multipliers that leave no ℓ, and `wanted_on_v` of each v, in the sum.

        Without `wanted_on_v` the μ stay as they are. Unless `valid`, cone multipliers may turn
        negative: the prices are then rough derivatives of the power flow, and prove nothing.
        """
        net, price = self.network, self.prices()
        curvature, per_mu = squared(self.tangent) * net.far, 1 / (net.far * net.idle_v)
        per_mu[net.roots] = 0
        for _ in range(_MOST_ADJOINT_SWEEPS if valid else _ROUGH_ADJOINT_SWEEPS):
            self.cone = self._on_ell_before_cone(price) + self.on_most_ell
            if valid:
                self.cone = np.maximum(self.cone, 0) * (1 - SEARCH_CONE_SHRINK)
            if wanted_on_v is not None:
                lacking = wanted_on_v - self._on_v + self.cone * curvature - dot(price, net.shunt)
                self.mu = net.below(lacking * net.idle_v) * per_mu
            old, price = price, self.prices()
            change, most = (np.abs(a.view(float)).max(axis=1) for a in (price - old, price))
            if not (change > SEARCH_SWEEP_STEP * most).any():
                break

    def cuts(self) -> list[Cut]:
        """Bound what is left of each v and ℓ, as the checker will, less a margin for rounding."""
        net, price = self.network, self.prices()
        most_price = np.abs(price).max(axis=1, keepdims=True)
        bent = self.cone * squared(self.tangent)
        on_v = self._on_v + dot(price, net.shunt) + (self.mu - bent) * net.far
        np.subtract.at(on_v.T, net.parent, (self.mu * net.near).T)
        on_ell = self._on_ell_before_cone(price) - self.cone
        rounding = SEARCH_ROUNDING + net.size * sys.float_info.epsilon  # running totals drift
        on_ell -= rounding * (most_price * np.abs(net.z) + np.abs(self.mu) * net.z_squared)
        low = net.v_low * (1 - SEARCH_LIMIT_WIDENING) ** 2
        high = net.v_high * (1 + SEARCH_LIMIT_WIDENING) ** 2
        low[net.roots] = high[net.roots] = net.v_low[net.roots]
        least = np.minimum(on_v * low, on_v * high) + np.minimum(on_ell, 0) * net.most_ell
        size = (np.abs(self.mu) + bent) * net.far * high + np.abs(least)
        size += most_price * (net.reach + np.abs(net.shunt) * high)
        constant = self._constant + least.sum(axis=1)
        constant -= rounding * (self._size + size.sum(axis=1))
        rows, *rated = self._rated
        return [
            Cut(
                float(constant[k]),
                price[k],
                self._supply.get(k),
                self.mu[k],
                self.cone[k],
                self.tangent,
                (rated[0][rows == k], rated[1][rows == k], rated[2][rows == k]),
            )
            for k in np.flatnonzero(np.isfinite(constant)).tolist()
        ]


def tangents(
    network: Network, flow: Flow, limits: Indices, *, supply: bool, valid: bool = True
) -> Multipliers:
    """A row for the excess of each of `limits` at `flow`, and with `supply` a last for its cost."""
    count, rows = network.size, np.arange(len(limits))
    found = Multipliers(network, len(limits) + supply, flow.drawn / (network.far * flow.v))
    wanted, is_voltage = np.zeros_like(found.mu), limits < 2 * count
    voltages = limits[is_voltage]
    wanted[rows[is_voltage], voltages % count] = (
        np.where(voltages < count, 1, -1) / network.unit[voltages]
    )
    rated = limits[~is_voltage] - 2 * count
    v, r = flow.v[network.ratings.bus[rated]], network.ratings
    slope = np.exp(1j * np.angle(flow.terminal[rated])) / network.unit[limits[~is_voltage]]
    slope /= np.where(r.is_current[rated], np.sqrt(v), 1.0)
    found.price_ratings(rows[~is_voltage], rated, slope, v)
    if supply:
        found.price_supply(len(limits), flow.drawn.real[network.roots])
    found.settle(wanted, valid=valid)
    return found


def lossless_cut(network: Network, supply: Floats) -> Cut:
    """The tangent to the sources' cost at `supply`, counting no losses."""
    found = Multipliers(network, 1, np.zeros(network.size, dtype=complex))
    found.price_supply(0, supply)
    return found.cuts()[0]
