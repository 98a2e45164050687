"""The loads that a plan sheds and the generators that it curtails, the largest first."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from opf_verify.audit.units import Units
from opf_verify.case import Plan
from opf_verify.case.arrays import Floats, Indices
from opf_verify.case.plan import user_demand_mva
from opf_verify.errors import listed
from opf_verify.text import counted
from opf_verify.tolerances.audit import SOLVER_NOISE


class Reduction(NamedTuple):
    """Both amounts are positive, for a generator too."""

    name: str
    bus_id: str
    bus: str
    wanted_mw: float
    lost_mw: float


@dataclass(frozen=True, eq=False)
class Reductions:
    """Those of the loads, or those of the generators, of which there are `peers` in all.

    `positions` count through the case's users and then through those that are cut off.
    """

    units: Units
    verb: str
    noun: str
    peers: int
    positions: Indices
    wanted_mw: Floats
    lost_mw: Floats

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[Reduction]:
        """Lazily, since a plan may shed a million loads and a list shows a few."""
        units, users = self.units, self.units.case.users
        for k in map(int, self.positions):
            if k < len(users):
                name, bus_id, bus = units.user(k), users[k].bus, units.bus(users[k].bus)
            else:
                user = units.case.cut_off[k - len(users)]
                name, bus_id, bus = f"{user.name or user.id} (cut off)", user.bus, user.bus
            yield Reduction(
                name, bus_id, bus, abs(float(self.wanted_mw[k])), float(self.lost_mw[k])
            )

    @property
    def total(self) -> str:
        """Such as "Shed: 0.8 MW, from 7 of 32 loads"."""
        power = self.units.power(float(np.maximum(self.lost_mw[self.positions], 0).sum()))
        return f"{self.verb}: {power}, from {len(self):,} of {counted(self.peers, self.noun)}"


def reductions(units: Units, plan: Plan) -> tuple[Reductions, Reductions]:
    """The loads shed, with any that an outage cuts off, and the generators curtailed."""
    case, full = units.case, Plan.full(units.case)
    wanted, taken = user_demand_mva(case, full).real, user_demand_mva(case, plan).real
    changed, is_load = abs(plan.served - full.served) > SOLVER_NOISE, wanted >= 0
    flexible = case.user_arrays.of_kind["dispatchable"]
    taken[flexible] = np.maximum(taken[flexible], 0)
    changed[flexible] = taken[flexible] < wanted[flexible] * (1 - SOLVER_NOISE)
    is_generator = ~is_load
    is_load[flexible], is_generator[flexible] = wanted[flexible] > 0, False
    lost = np.where(is_load, wanted - taken, taken - wanted)
    cut_off = np.array([user.p_mw for user in case.cut_off if case.cut_off_is_shed])
    wanted, lost = np.append(wanted, cut_off), np.append(lost, cut_off)
    changed, is_load = np.append(changed, cut_off > 0), np.append(is_load, cut_off > 0)

    def group(verb: str, noun: str, members: Indices) -> Reductions:
        positions = members[changed[members]]
        positions = positions[np.argsort(-lost[positions], kind="stable")]
        return Reductions(units, verb, noun, len(members), positions, wanted, lost)

    return (
        group("Shed", "load", np.flatnonzero(is_load)),
        group("Curtailed", "generator", np.flatnonzero(is_generator)),
    )


def by_name(units: Units, plan: Plan) -> str:
    """Such as "sheds 'mill', 'dairy' and curtails 'roof panels'"."""
    groups = zip(("sheds", "curtails"), reductions(units, plan), strict=True)
    acts = [f"{verb} {listed(each.name for each in group)}" for verb, group in groups if group]
    return " and ".join(acts) or "sheds no load"
