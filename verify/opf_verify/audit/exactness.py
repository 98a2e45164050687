"""Whether a claimed ℓ is |S|²/v. A relaxation only makes it at least that."""

import numpy as np

from opf_verify.audit.columns import Claimed
from opf_verify.audit.state import Truth
from opf_verify.audit.wording import MOST_PLACES_IN_EVIDENCE, finding
from opf_verify.case.plan import Floats, Indices
from opf_verify.text import apart, counted
from opf_verify.verdict import Finding, Verdict

_ELL = "current_squared_pu"


def exactness_finding(claimed: Claimed, truth: Truth) -> Finding:
    """S and v are the claim's own where it gives them, and the true ones elsewhere."""
    case, ell = truth.case, claimed.compare(_ELL, truth)
    index, values = ell.column.index, ell.column.printed.values
    low, due, high = _cone(claimed, truth, index)
    past = np.maximum(values - high, low - values)
    # A right ℓ beside a wrong flow is that flow's fault, and has its own finding.
    off = ell.off & (past > ell.allowed)
    sure = off & ell.surely_off & (past > ell.column.printed.own / 2 + ell.slack)
    sure |= off & ~ell.column.printed.may_be_coarser(ell.resolution)
    if not off.any():
        summary = f"On {counted(len(index), 'line')}, the claimed ℓ is |S|²/v."
        return finding("exactness", Verdict.HOLDS, summary, {"compared": len(index), "count": 0})
    at = int(np.argmax(np.where(sure if sure.any() else off, past, -np.inf)))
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
        f"On {int(off.sum()):,} of {counted(len(index), 'line')} ℓ is not |S|²/v. Worst: on line "
        f"{label}, ℓ is {texts[0]} pu and |S|²/v is {texts[1]} pu "
        f"(tolerance ±{evidence['tolerance']:.2g} pu)."
    )
    is_magnitude = (np.abs(values - np.sqrt(ell.true)) <= ell.allowed).all()
    above = (values[off] > due[off]).all()
    cause = "not_squared" if is_magnitude else "inexact_relaxation" if above else None
    verdict = Verdict.REFUTED if sure.any() and truth.settled else Verdict.UNDECIDED
    return finding("exactness", verdict, summary, evidence, cause)


def _cone(claimed: Claimed, truth: Truth, index: Indices) -> tuple[Floats, Floats, Floats]:
    """|S|²/v in each line's series impedance, between the ends that rounding allows it."""
    case = truth.case
    lines = [case.lines[k] for k in index.tolist()]
    ends = np.array([case.bus_index[line.from_bus] for line in lines])
    taps = np.array([line.tap for line in lines])
    charging = np.array([complex(line.g_pu, -line.b_pu) / 2 for line in lines])
    v, v_off = (each[ends] / taps for each in _as_claimed(claimed, truth, "v_pu"))
    p, p_off = (each[index] / case.base_mva for each in _as_claimed(claimed, truth, "p_from_mw"))
    q, q_off = (each[index] / case.base_mva for each in _as_claimed(claimed, truth, "q_from_mvar"))
    with np.errstate(all="ignore"):
        v = np.abs(v)
        power = np.abs(p + 1j * q - charging * v**2)
        power_off = np.hypot(p_off, q_off) + np.abs(charging) * (2 * v + v_off) * v_off
        low = (np.maximum(power - power_off, 0) / (v + v_off)) ** 2
        high = ((power + power_off) / np.maximum(v - v_off, 0)) ** 2
        return low, (power / v) ** 2, high


def _as_claimed(claimed: Claimed, truth: Truth, key: str) -> tuple[Floats, Floats]:
    """Every figure under `key` and its tolerance, the true one standing in for an absent one."""
    values, allowed = truth.state[key].copy(), truth.slack(key)
    if key in claimed.columns:
        comparison = claimed.compare(key, truth)
        values[comparison.column.index] = comparison.column.printed.values
        allowed[comparison.column.index] = comparison.allowed
    return values, allowed
