"""The reference PTAS's points, maps and trace as the plain data that the verifiers take."""

from dataclasses import replace

import numpy as np

import opf_reference as paper
from opf_verify.case import Case
from opf_verify.case.plan import user_demand_mva
from opf_verify.solvers.paper_model import to_paper, to_plan
from opf_verify.theorems.guesses import GuessRecord
from opf_verify.theorems.point import FlowPoint, by_id


class ReferenceAdapter:
    """Translates between `opf_reference` and the verifiers, for one case. It judges nothing."""

    def __init__(self, case: Case) -> None:
        self.case, self.opf = case, paper.rotated(to_paper(case))
        self._buses = [case.buses[branch.child].id for branch in case.grid.branches]

    def plain(self, point: paper.Point) -> FlowPoint:
        served, served_q_mvar = by_id(self.case, to_plan(self.case, point.x, point.s))
        power, v, ell = (
            dict(zip(self._buses, column.tolist(), strict=True))
            for column in (point.S, point.v, point.ell)
        )
        return FlowPoint(
            served=served, served_q_mvar=served_q_mvar, supply=-point.s0, power=power, v=v, ell=ell
        )

    def native(self, point: FlowPoint) -> paper.Point:
        plan = point.plan(self.case)
        s, x = user_demand_mva(self.case, plan) / self.case.base_mva, plan.served
        if not self.case.users:  # `to_paper` adds a user who takes nothing
            s, x = np.zeros(1, dtype=complex), np.ones(1)
        power, v, ell = (
            np.array([column[bus] for bus in self._buses])
            for column in (point.power, point.v, point.ell)
        )
        return paper.Point(-point.supply, s, x, power, v, ell)

    def rotate(self, point: FlowPoint, phi: float) -> FlowPoint:
        return self.plain(paper.rotate(self.native(point), phi))

    def unrotate(self, point: FlowPoint, phi: float) -> FlowPoint:
        return self.plain(paper.unrotate(self.native(point), phi))

    def recover(self, point: FlowPoint) -> FlowPoint | None:
        """Recovery as the PTAS does it: in OPF^φ."""
        return self._unrotated(
            paper.recover(self.opf, paper.rotate(self.native(point), self.opf.phi))
        )

    def cone_optima(self, point: FlowPoint | None) -> list[FlowPoint]:
        """P1's optimum with no guess, and P3's for the demands of `point`, unvetted."""
        relaxation = paper.Relaxation(self.opf)
        optima = [relaxation.p1()]
        if point:
            optima.append(relaxation.p3(self.native(point).x, self.native(point).s))
        return [plain for each in optima if (plain := self._unrotated(each.point))]

    def record(self, trial: paper.Trial, *, prefix: bool = False) -> GuessRecord | None:
        """A trial as plain data, whatever became of its rounded plan. None if P1 or P2 failed."""
        ids = [user.name for user in self.opf.users]
        record = GuessRecord(
            shed=[ids[k] for k in trial.i0],
            kept=[ids[k] for k in trial.i1],
            p1_value=trial.p1_value,
            prefix=prefix,
            pruned=trial.status == "pruned",
        )
        x, s, vertex, rounded = trial.x_relaxed, trial.s_relaxed, trial.x_vertex, trial.x_rounded
        if x is None or s is None or vertex is None or rounded is None:
            return None if trial.status == "failed" else record
        relaxed, q_mvar = by_id(self.case, to_plan(self.case, x, s))
        free = sorted(set(np.flatnonzero(self.opf.per_user.discrete)) - {*trial.i0, *trial.i1})
        return replace(
            record,
            relaxed=relaxed,
            relaxed_q_mvar=q_mvar,
            vertex={ids[k]: float(vertex[k]) for k in free},
            rounded=dict(zip(relaxed, rounded.tolist(), strict=False)),
        )

    def _unrotated(self, point: paper.Point | None) -> FlowPoint | None:
        return self.plain(paper.unrotate(point, self.opf.phi)) if point else None
