"""Whether a claimed ℓ is |S|²/v. A relaxation only makes it at least that."""

from collections.abc import Mapping

import numpy as np

from opf_verify.audit.figures import Comparison
from opf_verify.audit.intervals import LENIENT
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case import Case
from opf_verify.case.arrays import Floats, Indices
from opf_verify.text import apart, counted
from opf_verify.verdict import Finding, Verdict

ELL = "current_squared_pu"


def exactness_finding(case: Case, comparisons: Mapping[str, Comparison]) -> Finding:
    """S and v are the claim's own where it gives them, and the true ones elsewhere."""
    ell = comparisons[ELL]
    index, values = ell.index, ell.claimed
    low, due, high = _cone(case, comparisons, index)
    past = np.maximum(values - high, low - values)
    # A right ℓ beside a wrong flow is that flow's fault, and has its own finding.
    off = ell.off() & (past > ell.allowed)
    if not off.any():
        summary = f"On {counted(len(index), 'line')}, the claimed ℓ is |S|²/v."
        return finding("exactness", Verdict.HOLDS, summary, {"compared": len(index), "count": 0})
    at = int(np.argmax(np.where(off, past, -np.inf)))
    label = case.lines[index[at]].label
    evidence = {
        "compared": len(index),
        "count": int(off.sum()),
        "place": label,
        "claimed": float(values[at]),
        "true": float(due[at]),
        "tolerance": float(ell.allowed[at] + max(high[at] - due[at], due[at] - low[at])),
        "places": [case.lines[k].label for k in index[off][:MOST_PLACES_IN_EVIDENCE]],
    }
    texts = apart(values[at], due[at])
    summary = (
        f"On {int(off.sum()):,} of {counted(len(index), 'line')} ℓ is not |S|²/v. The worst: on "
        f"line {label}, ℓ is {texts[0]} pu and |S|²/v is {texts[1]} pu "
        f"(tolerance ±{evidence['tolerance']:.2g} pu)."
    )
    is_magnitude = (np.abs(values - np.sqrt(ell.true)) <= ell.allowed).all()
    above = (values[off] > due[off]).all()
    cause = "not_squared" if is_magnitude else "inexact_relaxation" if above else None
    sure = ell.judged.verdict is Verdict.REFUTED and (off & ell.off(LENIENT)).any()
    verdict = Verdict.REFUTED if sure else Verdict.UNDECIDED
    return finding("exactness", verdict, summary, evidence, cause)


def _cone(
    case: Case, comparisons: Mapping[str, Comparison], index: Indices
) -> tuple[Floats, Floats, Floats]:
    """|S|²/v in each line's series impedance, between the ends that rounding allows it."""

    def as_claimed(key: str, at: Indices, unit: Floats | float) -> tuple[Floats, Floats]:
        values = comparisons[ELL].state[key].copy()
        allowed = np.zeros(len(values))
        if claimed := comparisons.get(key):
            values[claimed.index], allowed[claimed.index] = claimed.claimed, claimed.allowed
        return values[at] / unit, allowed[at] / unit

    lines = [case.lines[k] for k in index.tolist()]
    ends = np.array([case.bus_index[line.from_bus] for line in lines])
    charging = np.array([complex(line.g_pu, -line.b_pu) / 2 for line in lines])
    with np.errstate(all="ignore"):
        v, v_off = as_claimed("v_pu", ends, np.array([line.tap for line in lines]))
        p, p_off = as_claimed("p_from_mw", index, case.base_mva)
        q, q_off = as_claimed("q_from_mvar", index, case.base_mva)
        v = np.abs(v)
        power = np.abs(p + 1j * q - charging * v**2)
        power_off = np.hypot(p_off, q_off) + np.abs(charging) * (2 * v + v_off) * v_off
        low = (np.maximum(power - power_off, 0) / (v + v_off)) ** 2
        high = ((power + power_off) / np.maximum(v - v_off, 0)) ** 2
        return low, (power / v) ** 2, high
