import json
from collections import Counter
from dataclasses import replace
from functools import partial

import pytest
import sympy

from opf_verify.theorems import symbolic
from opf_verify.theorems.symbolic import LEMMAS
from opf_verify.theorems.symbolic.lemma import check, never_negative, vanishes
from opf_verify.theorems.symbolic.trees import shapes
from tests.cli.running import opfcert

BY_NAME = {lemma.name: lemma for lemma in LEMMAS}


@pytest.mark.parametrize("name", BY_NAME)
def test_lemma_is_proved_and_its_wrong_variants_are_rejected(name):
    finding = check(BY_NAME[name])
    assert finding.holds, finding.summary
    assert finding.evidence["rejected_variants"] == list(BY_NAME[name].wrong_variants) != []


def test_every_rooted_tree_is_covered():
    # The numbers of rooted trees on 2 to 6 nodes (Cayley).
    assert Counter(map(len, shapes())) == {1: 1, 2: 2, 3: 4, 4: 9, 5: 20}


def test_the_two_tests_of_a_polynomial():
    free, signed = sympy.Symbol("free", real=True), sympy.Symbol("signed", nonnegative=True)
    assert vanishes((free + 1) ** 2 - free**2 - 2 * free - 1)
    assert not vanishes(free * signed)
    assert never_negative(signed * (signed + 1) + free**2)
    assert not never_negative(signed * free)
    assert not never_negative(signed - 1)


@pytest.mark.parametrize(
    ("name", "fault", "code"),
    [("cone", {"factor": 1}, 1), ("rounding.chain", {"enough_guessed": False}, 3)],
)
def test_prove_reports_a_planted_fault(monkeypatch, name, fault, code):
    true = BY_NAME[name]
    monkeypatch.setattr(symbolic, "LEMMAS", [true])
    assert opfcert("prove").code == 0
    monkeypatch.setattr(
        symbolic, "LEMMAS", [replace(true, obligations=partial(true.obligations, **fault))]
    )
    outcome = opfcert("prove", "--json")
    assert outcome.code == code
    assert "fails at" in json.loads(outcome.out)["findings"][0]["summary"]


def test_a_check_that_cannot_fail_proves_nothing():
    assert check(replace(BY_NAME["cone"], test=lambda _: True)).verdict == "undecided"


def test_the_closing_line_says_what_is_only_argued(monkeypatch):
    monkeypatch.setattr(symbolic, "LEMMAS", [BY_NAME["cone"]])
    closing = opfcert("prove").out.splitlines()[-1]
    steps = json.loads(opfcert("prove", "--json").out)["only_argued"]
    assert closing.startswith("Verdict: holds")
    assert [step for step in steps if step not in closing.partition("Only argued")[2]] == []
    assert any("pruning" in step for step in steps)
