"""What a claim says of each user: its served fraction, its active power and its reactive power."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opf_verify.audit.choices import Stated
from opf_verify.audit.intervals import Flags, Intervals
from opf_verify.audit.printed import Precision, Printed
from opf_verify.case import Case, Plan
from opf_verify.case.arrays import Floats, Indices
from opf_verify.case.plan import user_demand_mva
from opf_verify.errors import InputError
from opf_verify.powerflow.loading import zip_factor
from opf_verify.result import Figure, Result
from opf_verify.tolerances.audit import COARSE_STEP, SOLVER_NOISE

POWER_KEYS = ("served_p_mw", "served_q_mvar")
# A fraction borrows no precision from other figures: "1" among whole ones is strictly 1.
_OF_FRACTIONS = Precision(0.0, math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class UserFigures:
    case: Case
    claim: Result

    @cached_property
    def positions(self) -> dict[str, int]:
        return {user.id: position for position, user in enumerate(self.case.users)}

    @cached_property
    def figures(self) -> dict[str, Mapping[str, float]]:
        """By key and user id. A fraction that a reader derived from a power is no statement."""
        powers = {key: getattr(self.claim, key) or {} for key in POWER_KEYS}
        fractions = {
            name: Figure(value) if _is_derived(value) else value
            for name, value in (self.claim.served or {}).items()
            if not (_is_derived(value) and any(name in each for each in powers.values()))
        }
        return {"served": fractions, **powers}

    @cached_property
    def columns(self) -> dict[str, tuple[Indices, Printed]]:
        """By key, the positions of the users that the case has, and their figures."""
        columns = {}
        for key, figures in self.figures.items():
            known = [name for name in figures if name in self.positions]
            index = np.array([self.positions[name] for name in known], np.intp)
            columns[key] = index, Printed.of([figures[name] for name in known])
        return columns

    @cached_property
    def named(self) -> Flags:
        named = np.zeros(len(self.case.users), bool)
        for index, _ in self.columns.values():
            named[index] = True
        return named

    @cached_property
    def sizes(self) -> Floats:
        """The MVA of each user: at full load, at its largest level, or as it is dispatched."""
        case, of_kind = self.case, self.case.user_arrays.of_kind
        sizes: Floats = np.abs(user_demand_mva(case, Plan.full(case)))
        for k in of_kind["levels"].tolist():
            sizes[k] = max(math.hypot(each.p_mw, each.q_mvar) for each in case.users[k].levels)
        others = float(sizes.sum())
        for k in of_kind["dispatchable"].tolist():
            user = case.users[k]
            reach = max(map(abs, (*user.p_range_mw, *user.q_range_mvar)))
            stated = (abs(self.figures[key].get(user.id, 0)) for key in POWER_KEYS)
            sizes[k] = max(min(reach, others), *stated)
        return sizes

    @cached_property
    def most_mva(self) -> float:
        """Of all users together, with each unit at the farthest finite end of its ranges."""
        units = (self.case.users[k] for k in self.case.user_arrays.of_kind["dispatchable"].tolist())
        ends = np.abs([unit.p_range_mw + unit.q_range_mvar for unit in units]).reshape(-1, 4)
        return float(self.sizes.sum() + np.where(ends < np.inf, ends, 0).max(axis=1).sum())

    def fractions(self, default: Floats) -> Stated:
        """A user that is not named is at its `default`, unless it is dispatchable."""
        index, printed = self.columns["served"]
        units = self.case.user_arrays.of_kind["dispatchable"]
        ids = (self.case.users[k].id for k in units.tolist())
        if misplaced := [name for name in ids if name in self.figures["served"]]:
            problem = "is dispatchable; give its MW in served_p_mw, not in served"
            raise InputError(problem, component="user", ids=misplaced)
        unnamed = ~self.named
        unnamed[units] = False
        others = np.flatnonzero(unnamed)
        rounding = printed.intervals(_OF_FRACTIONS, 0.0, COARSE_STEP)
        ends = (np.hstack([each, np.tile(default[others], (2, 1))]) for each in rounding)
        values = np.append(printed.values, default[others])
        noise = np.full(len(default), SOLVER_NOISE)
        return Stated.of(np.append(index, others), values, Intervals(*ends), noise)

    def powers(
        self, key: str, precision: Precision, tolerance: float, v_pu: Mapping[str, float]
    ) -> Stated:
        """What the users draw at 1 pu. A ZIP load's is estimated, with the voltages `v_pu`."""
        index, printed = self.columns[key]
        values, (low, high) = printed.values.copy(), printed.intervals(precision, self.sizes.sum())
        dependent = np.zeros(len(self.sizes), bool)
        dependent[self.voltage_dependent(key)] = True
        for at in np.flatnonzero(dependent[index]).tolist():
            user = self.case.users[index[at]]
            fractions = user.zip_p if key == "served_p_mw" else user.zip_q
            low[:, at] = np.minimum(low[:, at] / 2, low[:, at] * 2)
            high[:, at] = np.maximum(high[:, at] / 2, high[:, at] * 2)
            values[at] /= zip_factor(fractions, min(abs(v_pu.get(user.bus, 1.0)), 2)) or 1
        noise = max(tolerance, SOLVER_NOISE) * self.sizes
        return Stated.of(index, values, Intervals(low, high), noise)

    def voltage_dependent(self, key: str) -> Indices:
        """The users whose power under `key` follows their voltage. A box user's Q is a decision."""
        users = self.case.user_arrays
        if key == "served_p_mw" or not len(users.zip_loads):
            return users.zip_loads
        return np.setdiff1d(users.zip_loads, users.of_kind["box"])


def _is_derived(value: float) -> bool:
    return isinstance(value, Figure) and value.resolution == math.inf
