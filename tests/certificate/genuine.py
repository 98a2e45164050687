"""Cases for the checker's tests, and genuine certificates, made once for all that spoil them."""

import copy
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from opf_verify.case import Bus, Case, Cost, Level, Line, Plan, Source, User
from opf_verify.certificate import CertificateRejected, checker
from opf_verify.certificate.documents import feeder_of
from opf_verify.oracle import enumerated_optimum
from opf_verify.search import search
from tests.random_cases import random_case
from tests.search.hard_cases import hard_case

# Cases and their certificates as version 2 was first written. Between them they use every key.
_LINES = Path(__file__).with_name("version-2.jsonl").read_text().splitlines()
STORED = [json.loads(line) for line in _LINES]


def switch_case(loads_mw, rating_mva, base_mva=1.0):
    """Loads of cost 1 per MW behind one line without impedance."""
    return Case(
        base_mva=base_mva,
        sources=[Source("0")],
        buses=[Bus("0"), Bus("1")],
        lines=[Line("0", "1", 0.0, 0.0, s_max_mva=rating_mva)],
        users=[User(f"u{k}", "1", p_mw=p, shed_cost=p) for k, p in enumerate(loads_mw)],
    )


@cache
def _solved(seed):
    case = hard_case(seed) if seed % 2 else random_case(seed)
    return case, search(case, epsilon=0, certify=True).certificate, enumerated_optimum(case)


def solved(seed):
    """A case, a copy of its certificate that a test may change, and the enumerated optimum."""
    case, certificate, optimum = _solved(seed)
    return case, copy.deepcopy(certificate), optimum


def branched():
    """A case whose proof needs a tree. At most 0.9 of its 1.7 MW fit, so 0.8 MW are shed."""
    case = switch_case([0.4, 0.5, 0.8], 1.0)
    return case, search(case, epsilon=0, certify=True).certificate


def assert_rejected(message, action, *arguments):
    """The checker refuses, in just these words."""
    with pytest.raises(CertificateRejected) as refusal, checker.exactly():
        action(*arguments)
    assert str(refusal.value) == message


def certificate_of(case, plans=(), **bound):
    """A certificate made by hand. A bound has no cuts or sums unless they are given."""
    header = {"format": checker.FORMATS[1], "case_sha256": feeder_of(case).digest}
    proof = {"bound": {"cuts": [], "sums": [], **bound}} if bound else {}
    return {**header, "plans": list(plans), **proof}


def unit(name, bus, p_mw, q_mvar=(0, 0), **fields):
    """A dispatchable user with these ranges."""
    names = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
    return User(name, bus, "dispatchable", **dict(zip(names, p_mw + q_mvar, strict=True)), **fields)


KINKED = Cost(0.1, 0.2, 0.3, [(-1.0, -3.0), (0.1, 0.3), (0.4, 1.5), (2.0, 12.0)])


def rich_case():
    """Every feature at once, on a base of 3, so that no quotient is exact.

    Bus 3 holds its voltage, bus 4 yields at its limit, and buses 5 and 6 share their way out.
    """
    zips = {"zip_p": (0.3, 0.2), "zip_q": (1.3, -0.9)}
    pv = {"yields_at_q_limit": True, "q_cost": Cost(0.1, 0.5, 2.0)}
    charged = {"b_pu": 0.02, "g_pu": 0.003}
    return Case(
        base_mva=3.0,
        sources=[
            Source("0", 1.02, KINKED, 0, 0.99, 1.03, -5, 5, -4, 4, Cost(0.2, -0.3, 0.1)),
            Source("8", 1.01, Cost(1, 2, 0.5)),
        ],
        buses=[Bus(str(j), 0.9, 1.1, 0.002 * j, 0.01 * (j - 3)) for j in range(10)],
        lines=[
            Line("0", "1", 0.01, 0.03, 4.0, 1.5, tap=0.99, **charged),
            Line("1", "2", 0.02, 0.05, 3.0, 1.1, id="a", tap=1.01, shift_deg=30, **charged),
            Line("1", "2", 0.03, 0.04, 2.0, id="b", tap=1.01, shift_deg=30, i_max_to_pu=0.9),
            Line("3", "2", 0.02, 0.06, 2.5, 0.8, i_max_to_pu=0.7, tap=1.02, **charged),
            Line("3", "4", 0.03, 0.04),
            Line("3", "7", 0.01, 0.05, tap=0.99),
            Line("7", "5", 0.02, 0.07),
            Line("6", "7", 0.03, 0.06, tap=1.01),
            Line("8", "9", 0.0, 0.0, 1.0),
        ],
        users=[
            User("mill", "2", "discrete", 0.5, 0.2, 3.0, **zips),
            User("pump", "4", "continuous", 0.4, 0.1, 2.0, 0.25, 2, zip_p=(0.0, 1.0)),
            User("kiln", "1", "box", 0.3, 0.15, 1.0, p_min_mw=0.1, q_min_mvar=-0.05, **zips),
            User("heat", "7", "levels", levels=[Level(0.2, 0.05), Level(0.1, 0.02, 0.7)], **zips),
            User("town", "9", "fixed", 0.6, 0.2, zip_q=(1.0, 0.0)),
            unit("store", "2", (-0.5, 0.5), (-0.2, 0.3), p_cost=KINKED, q_cost=KINKED),
            unit("tied", "1", (0.1, 0.6), (None, None), q_per_p=-0.4, p_cost=KINKED, q_cost=KINKED),
            unit("held", "3", (-0.3, -0.3), (-2, 2), v_set_pu=1.02, **pv),
            unit("weak", "4", (-0.1, 0), (-0.05, 0.05), v_set_pu=1.05, **pv),
            unit("east", "5", (-0.2, -0.1), (-0.5, 0.1), v_set_pu=1.03),
            unit("east too", "5", (-0.2, -0.1), (-0.3, 0.2), v_set_pu=1.03),
            unit("west", "6", (-0.2, -0.1), (-1, 1), v_set_pu=1.035),
        ],
    )


def rich_plan():
    served = [1, 0.5, 0.5, 1, 1, 0.25, 0.3, -0.3, -0.05, -0.15, -0.1, -0.2]
    return Plan(np.array(served, dtype=float), {2: 0.1, 5: -0.1}, {0: 1.025})
