"""Genuine certificates with their true optima, made once for all the tests that spoil them."""

import copy
from functools import cache

from opf_verify.case import Bus, Case, Line, Source, User
from opf_verify.oracle import enumerated_optimum
from opf_verify.search import search
from tests.random_cases import random_case
from tests.search.hard_cases import hard_case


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
