"""What the report marks: the users that are shed, and the limits that are broken."""

from dataclasses import dataclass

import numpy as np

from opf_verify.audit.limits import is_past
from opf_verify.audit.outcome import Audit
from opf_verify.case import Plan
from opf_verify.case.plan import Floats, user_demand_mva
from opf_verify.powerflow.evaluation import Margin, margins


@dataclass(frozen=True, eq=False)
class Marks:
    """`shed` has positions among the users, and `needless` those that a better plan serves."""

    shed: list[int]
    needless: set[int]
    wanted_mw: Floats
    served_mw: Floats
    margins: list[Margin]
    broken: list[Margin]

    @classmethod
    def of(cls, audit: Audit) -> "Marks":
        case, full = audit.case, Plan.full(audit.case)
        plan = audit.plan or full
        optimality = next((f.evidence for f in audit.findings if f.name == "optimality"), {})
        names = set(optimality.get("shed_needlessly", ()))
        every = list(margins(audit.evaluation.flow)) if audit.evaluation else []
        broken = [margin for margin in every if is_past(margin, audit.tolerance)]
        return cls(
            shed=np.flatnonzero(plan.served != full.served).tolist(),
            needless={k for k, user in enumerate(case.users) if user.id in names},
            wanted_mw=user_demand_mva(case, full).real,
            served_mw=user_demand_mva(case, plan).real,
            margins=every,
            broken=sorted(broken, key=lambda margin: -margin.excess),
        )
