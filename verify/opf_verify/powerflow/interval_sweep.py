"""Show that a plan has no AC solution within the limits.

A power flow finds one solution, or none; neither excludes others. Here the voltage ranges that the
limits allow are swept in interval arithmetic and cut down to their image, until one is empty or a
flow must break a limit. This is floating point, with limits widened by LIMIT_EXCESS: the exact
counterpart is a certificate.
"""

from collections.abc import Sequence

from opf_verify.case.arrays import Complexes
from opf_verify.case.model import Case
from opf_verify.case.plan import Plan
from opf_verify.powerflow.interval_flows import Box, Sweep
from opf_verify.powerflow.interval_pv import eliminated, first_box, split
from opf_verify.powerflow.intervals import ExcludedError, Range
from opf_verify.powerflow.loading import Loading
from opf_verify.tolerances.power_flow import EXCLUSION_PROGRESS, EXCLUSION_SHRINKAGE, LIMIT_EXCESS

_MOST_SWEEPS = 500
# With PV buses: how often a box is split in a row, and the buses swept in all boxes together.
_MOST_SPLITS = 40
_MOST_BUSES_SWEPT = 100_000
_LEAST_SWEEPS = 50


def rules_out(
    case: Case,
    plan: Plan,
    *,
    spread_pu: Complexes | None = None,
    excess: float = LIMIT_EXCESS,
    source_spread_pu: Sequence[float] | None = None,
) -> bool:
    """True if no AC solution for `plan` keeps every limit. False says nothing either way.

    Each bus's active and reactive demand may be off by the two parts of `spread_pu`, each source's
    voltage by its `source_spread_pu`, and each limit may be passed by the fraction `excess`.
    """
    loading = Loading.of(case, plan)
    v = [_squared(bus.v_min_pu, bus.v_max_pu, excess) for bus in case.buses]
    spreads = [0.0] * len(case.sources) if source_spread_pu is None else source_spread_pu
    try:
        for root, source, v_pu, spread in zip(
            case.grid.roots, case.sources, loading.source_v_pu, spreads, strict=True
        ):
            band = _squared(*source.v_range_pu, excess)
            v[root] = _squared(v_pu - spread, v_pu + spread, 0.0).within(band)
        sweep = Sweep(case, loading, v, spread_pu, excess)
        if case.pv_buses:
            return _all_parts_excluded(sweep, first_box(sweep, v))
        _narrow(sweep, v)
    except ExcludedError:
        return True
    return False


def _squared(low: float, high: float, excess: float) -> Range:
    return Range(max(low * (1 - excess), 0.0) ** 2, (high * (1 + excess)) ** 2)


def _narrow(sweep: Sweep, v: list[Range]) -> None:
    """Sweep until the voltages stall."""
    for _ in range(_MOST_SWEEPS):
        narrowed = sweep.voltages(v, sweep.flows(Box(v, {}, {}, frozenset())))
        pairs = zip(v, narrowed, strict=True)
        if max(old.width - new.width for old, new in pairs) < EXCLUSION_PROGRESS:
            return
        v = narrowed


def _all_parts_excluded(sweep: Sweep, whole: Box) -> bool:
    """Sweep each box while it shrinks, then split it, until none is left or the work is spent."""
    case, boxes = sweep.case, [(whole, 0)]
    for _ in range(max(_LEAST_SWEEPS, _MOST_BUSES_SWEPT // (len(case.buses) + 20))):
        if not boxes:
            break
        box, depth = boxes.pop()
        try:
            flows = sweep.flows(box)
            narrowed = eliminated(case, box._replace(v=sweep.voltages(box.v, flows)), flows)
        except ExcludedError:
            continue
        if _size(case, narrowed) < EXCLUSION_SHRINKAGE * _size(case, box):
            boxes.append((narrowed, depth))
        elif depth < _MOST_SPLITS + len(case.pv_buses):
            boxes += [(part, depth + 1) for part in split(case, narrowed)]
        else:
            return False
    return not boxes


def _size(case: Case, box: Box) -> float:
    """The widths of all voltages, and of the voltage drops that the reactive flows make."""
    drops = (abs(b.z) * box.inflow_q[b.child].width for b in case.grid.branches if b.z)
    return sum(each.width for each in box.v) + sum(drops)
