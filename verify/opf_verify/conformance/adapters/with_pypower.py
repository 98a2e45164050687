"""PYPOWER's Newton power flow and its interior-point OPF, at their default settings."""

from typing import Any

import numpy as np

from opf_verify.case import Case
from opf_verify.conformance.adapters.common import (
    NO_PLAN,
    Claim,
    figures,
    require_features,
    shed_cost_polynomial,
)
from opf_verify.conformance.protocol.matpower_text import dispatchable_users, matpower_tables
from opf_verify.errors import UnsupportedError, require
from opf_verify.formats.matpower.columns import COLUMNS
from opf_verify.generators.variants import renamed

_NETWORK_FEATURES = ("shunts", "taps", "shifts", "parallel", "sources")
_OPF_FEATURES = ("source-limits", "source-voltage", "dispatchable", "negative-cost")


def pypower_runpf(case: Case) -> Claim:
    """`runpf` on a case of fixed users."""
    require_features(case, "runpf", *_NETWORK_FEATURES)
    api = require("pypower.api", extra="adapters")
    solved, success = api.runpf(_ppc(case), api.ppoption(VERBOSE=0, OUT_ALL=0))
    return _figures(case, solved) if success else NO_PLAN


def pypower_runopf(case: Case, **options: Any) -> Claim:
    """`runopf`, whose dispatchable loads are `continuous` users, and whose limits are powers."""
    require_features(case, "runopf", "continuous", *_NETWORK_FEATURES, *_OPF_FEATURES)
    if any(line.current_limits != (None, None) for line in case.lines):
        raise UnsupportedError("the adapter for runopf does not take 'current-limits'")
    api = require("pypower.api", extra="adapters")
    solved = api.runopf(_ppc(case), api.ppoption(VERBOSE=0, OUT_ALL=0, **options))
    if not solved["success"]:
        return NO_PLAN
    loads = [user for user in case.users if user.kind == "continuous"]
    units = dispatchable_users(case)
    output = _column(solved, "gen", "PG") + 1j * _column(solved, "gen", "QG")
    drawn = dict(zip((u.id for u in units + loads), -output[len(case.sources) :], strict=True))
    claim = _figures(case, solved)
    return claim | {
        "served": {user.id: drawn[user.id].real / user.p_mw for user in loads},
        "served_p_mw": {user.id: drawn[user.id].real for user in units} or None,
        "served_q_mvar": {user.id: drawn[user.id].imag for user in units} or None,
        "source_v_pu": {s.bus: claim["v_pu"][s.bus] for s in case.sources if s.is_continuous}
        or None,
        "objective": solved["f"],
    }


def _ppc(case: Case) -> dict[str, Any]:
    numbers = {name: str(index + 1) for name, index in case.bus_index.items()}
    case = renamed(case, numbers, lambda _, user: user.id)
    fixed = [user for user in case.users if user.kind == "fixed"]
    tables = matpower_tables(case, fixed)
    for user in case.users:
        if user.min_share:
            raise UnsupportedError(
                "a dispatchable load has no minimum served fraction", field="min_share"
            )
        if user.kind == "continuous":  # a generator of negative output, at a constant power factor
            p, q, (c0, c1, c2) = -user.p_mw, -user.q_mvar, shed_cost_polynomial(user)
            row = [int(user.bus), p, q, max(q, 0), min(q, 0), 1, case.base_mva, 1, 0, p]
            tables["gen"].append([*row, *[0] * 11])
            tables["gencost"].append([2, 0, 0, 3, c2, -c1, c0])
    arrays = {name: np.array(rows, dtype=float) for name, rows in tables.items()}
    return {"version": "2", "baseMVA": case.base_mva, **arrays}


def _column(solved: dict[str, Any], table: str, name: str) -> Any:
    return solved[table][:, COLUMNS[table][name] - 1]


def _figures(case: Case, solved: dict[str, Any]) -> Claim:
    flows = (_column(solved, "branch", name) for name in ("PF", "QF", "PT", "QT"))
    v_pu, angle_deg = (_column(solved, "bus", name) for name in ("VM", "VA"))
    return figures(case, v_pu, angle_deg, zip(*flows, strict=True))
