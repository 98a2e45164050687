"""Show that a plan has no AC solution within the limits.

A power flow finds one solution, or none; neither excludes others. Here the voltage ranges that the
limits allow are swept in interval arithmetic and cut down to their image, until one is empty or a
flow must break a rating. This is floating point, with limits widened by LIMIT_EXCESS: the exact
counterpart is a certificate.
"""

import math
from typing import NamedTuple

from opf_verify.case.grid import Branch
from opf_verify.case.model import Case
from opf_verify.case.plan import Complexes, Plan, bus_demand_pu
from opf_verify.tolerances.power_flow import EXCLUSION_PROGRESS, LIMIT_EXCESS

_MOST_SWEEPS = 500


class _Range(NamedTuple):
    low: float
    high: float

    def plus(self, other: "_Range") -> "_Range":
        return _Range(self.low + other.low, self.high + other.high)

    def times(self, factor: float) -> "_Range":
        if factor == 0:
            return _Range(0.0, 0.0)  # also for an unbounded range
        low, high = self.low * factor, self.high * factor
        return _Range(low, high) if factor > 0 else _Range(high, low)

    @property
    def magnitude(self) -> "_Range":
        return _Range(max(self.low, -self.high, 0.0), max(self.high, -self.low))


class _Rectangle(NamedTuple):
    real: _Range
    imag: _Range

    def plus(self, factor: complex, along: _Range) -> "_Rectangle":
        """This rectangle plus factor·t, for any t in `along`."""
        return _Rectangle(
            self.real.plus(along.times(factor.real)), self.imag.plus(along.times(factor.imag))
        )

    def plus_product(self, factor: complex, other: "_Rectangle") -> "_Rectangle":
        return self.plus(factor, other.real).plus(1j * factor, other.imag)

    @property
    def squared_magnitude(self) -> _Range:
        p, q = self.real.magnitude, self.imag.magnitude
        return _Range(p.low * p.low + q.low * q.low, p.high * p.high + q.high * q.high)


def _around(centre: complex, spread: complex) -> _Rectangle:
    low, high = centre - spread, centre + spread
    return _Rectangle(_Range(low.real, high.real), _Range(low.imag, high.imag))


_ORIGIN = _around(0, 0)


def rules_out(
    case: Case, plan: Plan, *, spread_pu: Complexes | None = None, excess: float = LIMIT_EXCESS
) -> bool:
    """True if no AC solution for `plan` keeps every limit. False says nothing either way.

    Each bus's active and reactive demand may be off by the two parts of `spread_pu`, and each
    limit may be passed by the share `excess`.
    """
    spreads = [0j] * len(case.buses) if spread_pu is None else spread_pu.tolist()
    demand = list(map(_around, bus_demand_pu(case, plan).tolist(), spreads))
    v = [
        _Range((bus.v_min_pu * (1 - excess)) ** 2, (bus.v_max_pu * (1 + excess)) ** 2)
        for bus in case.buses
    ]
    for root, source in zip(case.grid.roots, case.sources, strict=True):
        v[root] = _Range(source.v_pu**2, source.v_pu**2)
    for _ in range(_MOST_SWEEPS):
        narrowed = _sweep(case, demand, v, excess)
        if narrowed is None:
            return True
        pairs = zip(v, narrowed, strict=True)
        if (
            max((new.low - old.low) + (old.high - new.high) for old, new in pairs)
            < EXCLUSION_PROGRESS
        ):
            break
        v = narrowed
    return False


def _sweep(
    case: Case, demand: list[_Rectangle], v: list[_Range], excess: float
) -> list[_Range] | None:
    """The part of `v` that lies in its own image, or None if nothing is left."""
    grid = case.grid
    drawn = [load.plus(y, box) for load, y, box in zip(demand, grid.shunt, v, strict=True)]
    rise = [_Range(0.0, 0.0)] * len(v)
    for branch in reversed(grid.branches):
        received, w_far = drawn[branch.child], v[branch.child].times(branch.far_scale)
        power = received.squared_magnitude
        ell = _Range(power.low / w_far.high, power.high / w_far.low if w_far.low else math.inf)
        sent = received.plus(branch.z, ell)
        if _breaks_rating(case, branch, sent, received, v, excess):
            return None
        drawn[branch.parent] = drawn[branch.parent].plus_product(1, sent)
        along_z = _ORIGIN.plus_product(branch.z.conjugate(), received).real
        rise[branch.child] = along_z.times(-2).plus(ell.times(-(abs(branch.z) ** 2)))
    narrowed = list(v)
    for branch in grid.branches:
        w_far = narrowed[branch.parent].times(branch.near_scale).plus(rise[branch.child])
        image, old = w_far.times(1 / branch.far_scale), v[branch.child]
        # With the old bound first, a NaN from overflow cuts nothing.
        low, high = max(old.low, image.low), min(old.high, image.high)
        if high <= 0 or low > high + EXCLUSION_PROGRESS:
            return None
        narrowed[branch.child] = _Range(min(low, high), max(low, high))
    return narrowed


def _breaks_rating(
    case: Case,
    branch: Branch,
    sent: _Rectangle,
    received: _Rectangle,
    v: list[_Range],
    excess: float,
) -> bool:
    for circuit in branch.circuits:
        line = case.lines[circuit.line]
        limits = line.current_limits if circuit.from_is_parent else line.current_limits[::-1]
        ends = (
            (circuit.share, sent, branch.near_scale, v[branch.parent], limits[0]),
            (-circuit.share, received, branch.far_scale, v[branch.child], limits[1]),
        )
        for share, series, scale, voltage, i_max in ends:
            if line.s_max_mva is None and i_max is None:
                continue
            power = _ORIGIN.plus_product(share, series).plus(circuit.charging * scale, voltage)
            least = math.sqrt(power.squared_magnitude.low) / (1 + excess)
            if line.s_max_mva is not None and least * case.base_mva > line.s_max_mva:
                return True
            if i_max is not None and least > i_max * math.sqrt(voltage.high):
                return True
    return False
