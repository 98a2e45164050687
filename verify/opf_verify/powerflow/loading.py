"""What a plan asks of the network: the demand of each bus, and the voltage of each source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opf_verify.case.arrays import Complexes
from opf_verify.case.model import Case
from opf_verify.case.plan import Plan, source_voltages_pu, user_demand_mva


@dataclass(frozen=True, eq=False)
class Loading:
    """At the squared voltage v, bus j draws constant[j] + current[j]·√v + admittance[j]·v per unit.

    That includes its shunts, and not the reactive power of its PV units. `current` lists only the
    buses that have such a load. `gross[j]` adds up the magnitudes of the users' demands at bus j.
    """

    constant: Sequence[complex]
    current: dict[int, complex]
    admittance: Sequence[complex]
    source_v_pu: Sequence[float]
    gross: Sequence[float]

    @classmethod
    def of(cls, case: Case, plan: Plan, extra_pu: Complexes | None = None) -> "Loading":
        """The loading of `plan`, with `extra_pu` more constant power at each bus."""
        demand = user_demand_mva(case, plan) / case.base_mva
        bus, count = case.user_arrays.bus, len(case.buses)
        total = np.bincount(bus, demand.real, count) + 1j * np.bincount(bus, demand.imag, count)
        constant = (total if extra_pu is None else total + extra_pu).tolist()
        current: dict[int, complex] = {}
        admittance = list(case.grid.shunt)
        for position in case.user_arrays.zip_loads.tolist():
            user, power, at = case.users[position], complex(demand[position]), int(bus[position])
            as_impedance, as_current = (
                complex(power.real * of_p, power.imag * of_q)
                for of_p, of_q in zip(user.zip_p, user.zip_q, strict=True)
            )
            constant[at] -= as_impedance + as_current
            admittance[at] += as_impedance
            current[at] = current.get(at, 0j) + as_current
        gross = np.bincount(bus, np.abs(demand), count).tolist()
        return cls(constant, current, admittance, source_voltages_pu(case, plan), gross)

    def drawn(self, v: Sequence[float]) -> list[complex]:
        """What each bus draws at the squared voltages `v`."""
        terms = zip(self.constant, self.admittance, v, strict=True)
        drawn = [load + y * squared for load, y, squared in terms]
        for bus, current in self.current.items():
            drawn[bus] += current * math.sqrt(v[bus])
        return drawn

    def slopes(self, v: Sequence[float]) -> list[complex]:
        """The derivative of `drawn` by each bus's squared voltage."""
        slopes = list(self.admittance)
        for bus, current in self.current.items():
            slopes[bus] += current / (2 * math.sqrt(v[bus]))
        return slopes


def summed_flows(case: Case, gross: Sequence[float]) -> list[float]:
    """For each bus, the magnitudes of all demands and shunts at it and below it, added up.

    The rounding error of the flow into a bus is in proportion to this, however small the flow is.
    """
    total = [own + abs(y) for own, y in zip(gross, case.grid.shunt, strict=True)]
    for branch in reversed(case.grid.branches):
        total[branch.parent] += total[branch.child]
    return total


def zip_factor(fractions: tuple[float, float], v_pu: float) -> float:
    """What a ZIP load draws at `v_pu`, as a multiple of its demand at 1 pu."""
    as_impedance, as_current = fractions
    return 1 + as_impedance * (v_pu * v_pu - 1) + as_current * (v_pu - 1)
