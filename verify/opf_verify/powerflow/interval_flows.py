"""One sweep of a network's equations in interval arithmetic."""

import math
from typing import NamedTuple

from opf_verify.case.arrays import Complexes
from opf_verify.case.grid import Branch
from opf_verify.case.model import Case
from opf_verify.powerflow.intervals import ORIGIN, ExcludedError, Range, Rectangle, around
from opf_verify.powerflow.limits import excess_unit
from opf_verify.powerflow.loading import Loading, summed_flows


class Box(NamedTuple):
    """Ranges by bus: its squared voltage, the Q of its PV units, and the Q that flows into it.

    The last two list only some buses. `held` are the PV buses known to be at their set-points.
    """

    v: list[Range]
    pv_q: dict[int, Range]
    inflow_q: dict[int, Range]
    held: frozenset[int]


class Flows(NamedTuple):
    """Ranges by bus: what it draws itself, what it receives, and ℓ in the branch that feeds it."""

    own: list[Rectangle]
    received: list[Rectangle]
    current_squared: list[Range]


class Sweep:
    """The equations of a loading, with its demands off by up to `spread_pu` and voltages in `v`.

    Each limit may be passed by the fraction `excess`.
    """

    def __init__(
        self,
        case: Case,
        loading: Loading,
        v: list[Range],
        spread_pu: Complexes | None,
        excess: float,
    ) -> None:
        self.case, self._loading, self._excess = case, loading, excess
        spreads = [0j] * len(case.buses) if spread_pu is None else spread_pu.tolist()
        gains = _spread_gains(case, v)
        self._demand = [
            around(load, spread * gains.get(bus, 1.0))
            for bus, (load, spread) in enumerate(zip(loading.constant, spreads, strict=True))
        ]
        gross = [own + abs(spread) for own, spread in zip(loading.gross, spreads, strict=True)]
        self.scales = summed_flows(case, gross)

    def widened(self, limits: tuple[float, float], scale: float) -> Range:
        """Limits per unit, each moved out by the excess that its Margin would allow."""
        low, high = (
            limit + way * self._excess * excess_unit(limit, scale)
            if math.isfinite(limit)
            else limit
            for limit, way in zip(limits, (-1, 1), strict=True)
        )
        return Range(low, high)

    def flows(self, box: Box) -> Flows:
        """From the leaves up. Raises ExcludedError if a rating or a source's limit must break."""
        case, v = self.case, box.v
        terms = zip(self._demand, self._loading.admittance, v, strict=True)
        own = [load.plus(y, squared) for load, y, squared in terms]
        for bus, current in self._loading.current.items():
            own[bus] = own[bus].plus(current, Range(math.sqrt(v[bus].low), math.sqrt(v[bus].high)))
        for bus, reactive in box.pv_q.items():
            own[bus] = own[bus].plus(1j, reactive)
        drawn, current_squared = list(own), [Range(0.0, 0.0)] * len(v)
        for branch in reversed(case.grid.branches):
            child = branch.child
            if child in box.inflow_q:
                drawn[child] = Rectangle(
                    drawn[child].real, drawn[child].imag.within(box.inflow_q[child])
                )
            w_far, power = v[child].times(branch.far_scale), drawn[child].squared_magnitude
            ell = Range(power.low / w_far.high, power.high / w_far.low if w_far.low else math.inf)
            sent = drawn[child].plus(branch.z, ell)
            if self._breaks_rating(branch, sent, drawn[child], v):
                raise ExcludedError
            drawn[branch.parent] = drawn[branch.parent].plus_product(1, sent)
            current_squared[child] = ell
        for source, root in zip(case.sources, case.grid.roots, strict=True):
            ranges = (source.p_range_mw, source.q_range_mvar)
            for supply, (low, high) in zip(drawn[root], ranges, strict=True):
                limits = low / case.base_mva, high / case.base_mva
                allowed = self.widened(limits, self.scales[root])
                if supply.low > allowed.high or supply.high < allowed.low:
                    raise ExcludedError
        return Flows(own, drawn, current_squared)

    def voltages(self, v: list[Range], flows: Flows) -> list[Range]:
        """From the roots down, the part of `v` that lies in its own image."""
        narrowed = list(v)
        for branch in self.case.grid.branches:
            child = branch.child
            along_z = ORIGIN.plus_product(branch.z.conjugate(), flows.received[child]).real
            rise = along_z.times(-2).plus(flows.current_squared[child].times(-(abs(branch.z) ** 2)))
            w_far = narrowed[branch.parent].times(branch.near_scale).plus(rise)
            narrowed[child] = voltage_within(v[child], w_far.times(1 / branch.far_scale))
        return narrowed

    def _breaks_rating(
        self, branch: Branch, sent: Rectangle, received: Rectangle, v: list[Range]
    ) -> bool:
        flows = self.scales[branch.child]
        for circuit in branch.circuits:
            line = self.case.lines[circuit.line]
            limits = line.current_limits if circuit.from_is_parent else line.current_limits[::-1]
            ends = (
                (circuit.share, sent, branch.near_scale, v[branch.parent], limits[0]),
                (-circuit.share, received, branch.far_scale, v[branch.child], limits[1]),
            )
            for share, series, scale, voltage, i_max in ends:
                if line.s_max_mva is None and i_max is None:
                    continue
                power = ORIGIN.plus_product(share, series).plus(circuit.charging * scale, voltage)
                least = math.sqrt(power.squared_magnitude.low)
                s_max = math.inf if line.s_max_mva is None else line.s_max_mva / self.case.base_mva
                if least > self.widened((0, s_max), flows).high:
                    return True
                i_max = math.inf if i_max is None else i_max
                if least > self.widened((0, i_max), flows).high * math.sqrt(voltage.high):
                    return True
        return False


def voltage_within(old: Range, image: Range) -> Range:
    """The squared voltages in both ranges, none of which is 0 or less."""
    if image.high <= 0:
        raise ExcludedError
    return old.within(image)


def _spread_gains(case: Case, v: list[Range]) -> dict[int, float]:
    """For each bus with ZIP loads, the most that 1 pu more of their demand can really draw."""
    gains: dict[int, float] = {}
    for position in case.user_arrays.zip_loads.tolist():
        user = case.users[position]
        bus = case.bus_index[user.bus]
        for z, i in (user.zip_p, user.zip_q):
            gain = abs(z) * v[bus].high + abs(i) * math.sqrt(v[bus].high) + abs(1 - z - i)
            gains[bus] = max(gains.get(bus, 1.0), gain)
    return gains
