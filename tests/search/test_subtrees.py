"""Solving feeders apart gives true bounds, and closes what one tree cannot."""

import json
import random
from pathlib import Path

import jsonschema
import pytest

from opf_verify.case import Bus, Case, Cost, Line, Source, User
from opf_verify.oracle import enumerated_optimum
from opf_verify.search.subtrees import rounds
from tests.search.test_search import assert_within, checked


def substation(seed, feeders, users, *, sign=1, trunk=0.003):
    """Overloaded feeders along a short trunk. A `sign` of −1 makes their users generators."""
    draw, lines, loads = random.Random(seed), [], []
    for f in range(feeders):
        lines.append(Line(f"t{f // 2}", f"t{f + 1}", trunk / feeders, trunk / feeders))
        tap, rating = draw.choice([1, 1, 0.99]), draw.choice([None, None, 0.7])
        lines.append(Line(f"t{f + 1}", f"{f}.0", 0.03, 0.03, i_max_pu=rating, tap=tap, g_pu=0.002))
        for k in range(users):
            lines.append(Line(f"{f}.{draw.randint(k // 2, k)}", f"{f}.{k + 1}", 0.03, 0.01))
            p_mw = draw.randint(10, 30) / (14 * users)
            loads.append(User(f"u{f}.{k}", f"{f}.{k + 1}", "discrete", sign * p_mw, p_mw / 5, p_mw))
    return Case(
        sources=[Source("t0", cost=Cost(linear=draw.choice([0, 0, 0.2])))],
        buses=[Bus("t0"), *(Bus(line.to_bus) for line in lines)],
        lines=lines,
        users=loads,
    )


def floors(outcome):
    return sum("subtree" in node for node in outcome.certificate["bound"]["nodes"])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bounds_hold_against_enumeration(monkeypatch, sign):
    monkeypatch.setattr(rounds, "_MANY_SUBTREES", 2)
    used = 0
    for seed in range(6):
        case = substation(seed, 3, 3, sign=sign, trunk=[0.003, 0.03][seed % 2])
        outcome = checked(case, 0)
        assert outcome.result.status == "solved"
        assert_within(outcome, enumerated_optimum(case))
        used += floors(outcome) > 0
    assert used >= 3


def test_a_subtree_of_generators_keeps_its_whole_band(monkeypatch):
    """Its losses are bounded over the band, which the linear program cannot narrow."""
    monkeypatch.setattr(rounds, "_MANY_SUBTREES", 2)
    case = substation(80, 3, 5, sign=-1, trunk=0.06)
    assert floors(checked(case, 0.001))


def test_many_feeders_close_with_no_tree_over_them_all():
    outcome = checked(substation(1, 12, 6), 0.01)
    assert (outcome.result.status, outcome.nodes) == ("solved", 1)
    assert floors(outcome) > 1
    schema = json.loads(Path("docs/schemas/certificate.schema.json").read_text(encoding="utf-8"))
    jsonschema.validate(json.loads(json.dumps(outcome.certificate)), schema)
