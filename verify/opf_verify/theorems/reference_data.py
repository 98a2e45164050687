"""The reference PTAS as the verifiers' subject: its points, maps and trace as their plain data."""

from dataclasses import replace

import numpy as np

import opf_reference as paper
from opf_verify.case import Case
from opf_verify.case.plan import user_demand_mva
from opf_verify.solvers.paper_model import to_paper, to_plan
from opf_verify.theorems.guesses import GuessRecord
from opf_verify.theorems.point import FlowPoint, by_id


class ReferenceSubject:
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

    def p3(self, point: FlowPoint) -> FlowPoint | None:
        """The cone program's own optimum for the demands of `point`."""
        native = self.native(point)
        return self._unrotated(paper.Relaxation(self.opf).p3(native.x, native.s).point)

    def record(self, trial: paper.Trial) -> GuessRecord:
        """A trial as plain data. A failed one has only what it got as far as."""
        ids = [user.name for user in self.opf.users]
        record = GuessRecord(shed=[ids[k] for k in trial.i0], kept=[ids[k] for k in trial.i1])
        if trial.x_relaxed is None or trial.s_relaxed is None or trial.x_vertex is None:
            return record
        relaxed, q_mvar = by_id(self.case, to_plan(self.case, trial.x_relaxed, trial.s_relaxed))
        free = sorted(set(np.flatnonzero(self.opf.user.discrete)) - {*trial.i0, *trial.i1})
        return replace(
            record,
            p1_value=trial.p1_value,
            relaxed=relaxed,
            relaxed_q_mvar=q_mvar,
            vertex={ids[k]: float(trial.x_vertex[k]) for k in free},
            rounded=self.plain(trial.rounded).served if trial.rounded else {},
        )

    def _unrotated(self, point: paper.Point | None) -> FlowPoint | None:
        return self.plain(paper.unrotate(point, self.opf.phi)) if point else None
