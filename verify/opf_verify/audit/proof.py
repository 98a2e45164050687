"""The certificate of an audit. Nothing enters it, or counts as proved, until the checker agrees."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

from opf_verify.case import Case, Plan, User
from opf_verify.certificate import (
    CertificateRejected,
    certify_plan,
    check_certificate,
    merge_certificates,
)


class ProvedPlan(NamedTuple):
    """A plan is feasible at a cost of at most `upper`, or infeasible if that is None."""

    upper: Fraction | None
    certificate: Mapping[str, Any]


@dataclass
class Proof:
    """`lower` is the proved bound on the optimum: infinite for a case with no feasible plan."""

    case: Case
    enabled: bool
    lower: Fraction | float = -math.inf
    _bound: Mapping[str, Any] | None = None
    _plans: dict[str, ProvedPlan] = field(default_factory=dict)

    def add_plan(self, label: str, plan: Plan) -> ProvedPlan | None:
        """Try to prove the plan feasible or infeasible, in place of any earlier of that label."""
        self._plans.pop(label, None)
        certificate = certify_plan(self.case, plan, label=label) if self.enabled else None
        if certificate is not None:
            with suppress(CertificateRejected):
                upper = check_certificate(self.case, certificate).upper
                self._plans[label] = ProvedPlan(upper, certificate)
        return self._plans.get(label)

    def add_bound(self, certificate: Mapping[str, Any] | None) -> bool:
        """Keep the bound of a search's certificate. False if the checker rejects it."""
        if certificate is None or "bound" not in certificate:
            return True
        part = {**certificate, "plans": []}
        try:
            proved = check_certificate(self.case, part)
        except CertificateRejected:
            return False
        lower = math.inf if proved.case_infeasible else proved.lower
        if lower is not None and lower > self.lower:
            self.lower, self._bound = lower, part
        return True

    def upper(self, label: str) -> Fraction | None:
        """The most that the plan of that label costs, if it was proved feasible."""
        return self._plans[label].upper if label in self._plans else None

    @property
    def certificate(self) -> dict[str, Any] | None:
        return merge_certificates(*(each.certificate for each in self._plans.values()), self._bound)


def exact(value: float) -> Fraction:
    """A number as the checker reads it: the decimal that it prints as."""
    return Fraction(repr(float(value)))


def least_cost(case: Case, plan: Plan) -> Fraction | None:
    """An exact floor under the cost of any AC solution of a plan, since a certificate has none.

    Where the network only consumes power, each source supplies at least its tree's demand.
    """
    root_of = {root: root for root in case.grid.roots}
    for branch in case.grid.branches:
        root_of[branch.child] = root_of[branch.parent]
    demand = dict.fromkeys(case.grid.roots, Fraction(0))
    total = Fraction(0)
    for user, served in zip(case.users, plan.served.tolist(), strict=True):
        p_mw, cost = _demand_and_cost(user, served)
        demand[root_of[case.bus_index[user.bus]]] += p_mw
        total += cost
    lossy = (min(line.r_pu, line.g_pu) >= 0 for line in case.lines)
    passive = all(lossy) and all(bus.shunt_mw >= 0 for bus in case.buses)
    for source, supply in zip(case.sources, demand.values(), strict=True):
        linear, quadratic = exact(source.cost.linear), exact(source.cost.quadratic)
        if (linear or quadratic) and not passive:
            return None
        if quadratic:
            supply = max(supply, -linear / (2 * quadratic))
        total += exact(source.cost.constant) + (linear + quadratic * supply) * supply
    return total


def _demand_and_cost(user: User, served: float) -> tuple[Fraction, Fraction]:
    if user.kind == "levels":
        level = user.levels[int(served)]
        return exact(level.p_mw), exact(level.cost)
    share = exact(served)
    return exact(user.p_mw) * share, exact(user.shed_cost) * (1 - share) ** int(user.cost_exponent)
