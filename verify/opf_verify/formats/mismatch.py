"""How far an interior-point OPF stopped from balancing the power at every bus.

MATPOWER, PYPOWER and pandapower divide the mismatch by the largest slack before they test it. One
wide limit, or in pandapower one that is absent, therefore lets a run stop well short of its
tolerance. Its own flows show by how much.
"""

import math
from collections import defaultdict

from opf_verify.case import Case
from opf_verify.formats.regulation import Nodes
from opf_verify.result import Figure, Result
from opf_verify.tolerances.formats import (
    LARGEST_OPF_MISMATCH,
    OPF_MISMATCH,
    UNSEEN_MISMATCH,
    USUAL_OPF_MISMATCH,
)


def opf_mismatch_mva(case: Case, claim: Result) -> float:
    """What such a solver usually leaves, or the claim's own imbalance if that can be noise."""
    p_mw, q_mvar = claim.served_p_mw or {}, claim.served_q_mvar or {}
    load = sum(abs(complex(p_mw[name], q_mvar[name])) for name in p_mw)
    imbalance = _imbalance_mva(case, claim)
    own = UNSEEN_MISMATCH * imbalance if imbalance <= LARGEST_OPF_MISMATCH * load else 0.0
    return max(OPF_MISMATCH * case.base_mva, USUAL_OPF_MISMATCH * load, own)


def _imbalance_mva(case: Case, claim: Result) -> float:
    """The sum over the buses whose flows are all stated, less what rounding explains."""
    flows, v_pu = claim.lines or {}, claim.v_pu or {}
    fused = [line for line in case.lines if line.r_pu == line.x_pu == 0 and line.label not in flows]
    nodes = Nodes((line.from_bus, line.to_bus) for line in fused)
    leaving, rounding = defaultdict[str, complex](complex), defaultdict[str, float](float)
    unknown = set()

    def add(bus: str, p_mw: float, q_mvar: float, sign: int = 1) -> None:
        leaving[nodes.of(bus)] += sign * complex(p_mw, q_mvar)
        rounding[nodes.of(bus)] += sum(
            x.resolution for x in (p_mw, q_mvar) if isinstance(x, Figure)
        )

    for line in case.lines:
        flow = flows.get(line.label, {})
        for end, bus in (("from", line.from_bus), ("to", line.to_bus)):
            if f"p_{end}_mw" in flow:
                add(bus, flow[f"p_{end}_mw"], flow[f"q_{end}_mvar"])
            elif line.r_pu or line.x_pu:
                unknown.add(nodes.of(bus))
    for each in case.buses:
        add(each.id, each.shunt_mw * v_pu[each.id] ** 2, -each.shunt_mvar * v_pu[each.id] ** 2)
    for user in case.users:
        add(user.bus, (claim.served_p_mw or {})[user.id], (claim.served_q_mvar or {})[user.id])
    for bus, supply in (claim.source_p_mw or {}).items():
        add(bus, supply, (claim.source_q_mvar or {})[bus], -1)
    beyond = (
        abs(power) - rounding[node] / 2 for node, power in leaving.items() if node not in unknown
    )
    return math.fsum(max(each, 0) for each in beyond)
