"""The limits of a balanced feeder, as bounds on its arrays."""

from collections.abc import Iterator, Sequence

import numpy as np

from opf_verify.audit.claim_model import Limit
from opf_verify.audit.limits import LIMIT_FINDINGS
from opf_verify.case import Case
from opf_verify.case.arrays import Floats
from opf_verify.powerflow.limits import LimitKind

_FINDING_OF = {kind: name for name, kinds in LIMIT_FINDINGS.items() for kind in kinds}
_NONE = (-np.inf, np.inf)


def limits_of(case: Case) -> Iterator[Limit]:
    bands = np.array([(bus.v_min_pu, bus.v_max_pu) for bus in case.buses])
    bands[list(case.grid.roots)] = _NONE
    yield from _between("v_min", "v_max", "v_pu", bands)
    lines = case.line_arrays
    yield from _limit("power", "s_from_mva", lines.s_max_mva)
    yield from _limit("power", "s_to_mva", lines.s_max_mva)
    yield from _limit("current", "i_from_pu", lines.i_max_from_pu)
    yield from _limit("current", "i_to_pu", lines.i_max_to_pu)

    sources = case.sources
    voltages = [_NONE if each.v_min_pu is None else each.v_range_pu for each in sources]
    yield from _between("source_v_min", "source_v_max", "source_v_pu", voltages)
    active, reactive = [s.p_range_mw for s in sources], [s.q_range_mvar for s in sources]
    yield from _between("source_p_min", "source_p_max", "source_p_mw", active)
    yield from _between("source_q_min", "source_q_max", "source_q_mvar", reactive)

    p_ranges, q_ranges = np.tile(_NONE, (2, len(case.users), 1))
    for k in case.user_arrays.of_kind["dispatchable"].tolist():
        user = case.users[k]
        p_ranges[k], q_ranges[k] = user.p_range_mw, user.q_range_mvar if user.chooses_q else _NONE
    yield from _between("user_p_min", "user_p_max", "served_p_mw", p_ranges)
    yield from _between("user_q_min", "user_q_max", "served_q_mvar", q_ranges)
    held = [(pv.q_min_mvar, pv.q_max_mvar) for pv in case.pv_buses]
    yield from _between("pv_q_min", "pv_q_max", "pv_q_mvar", held)


def _between(
    lower: LimitKind, upper: LimitKind, array: str, ranges: Floats | Sequence[tuple[float, float]]
) -> Iterator[Limit]:
    low, high = np.reshape(ranges, (-1, 2)).T
    yield from _limit(lower, array, low)
    yield from _limit(upper, array, high)


def _limit(kind: LimitKind, array: str, bounds: Floats) -> Iterator[Limit]:
    index = np.flatnonzero(np.isfinite(bounds))
    if len(index):
        of_decisions = kind.startswith(("user_", "source_v_"))
        yield Limit(_FINDING_OF[kind], kind, array, index, bounds[index], of_decisions)
