"""The corpus's optima are proved, its edge cases are what they say, and answers can be judged."""

import json
import shutil

import pytest

from opf_verify.certificate import check_certificate, load_certificate
from opf_verify.conformance import conform, corpus, judge_answers
from opf_verify.conformance.corpus_files import entries
from opf_verify.errors import InputError
from opf_verify.formats import load_case
from opf_verify.generators.features import DEFAULT_FEATURES, EXTRA_FEATURES, features_of
from opf_verify.tolerances.conformance import CORPUS_GAP
from opf_verify.verdict import Verdict
from tests.cli.running import opfcert
from tests.conformance import faulty

# Derived from the purpose of each case; the two PTAS figures are those of the counterexamples.
OPTIMA = {
    **{f"{limit}-just-kept": 0 for limit in ("voltage", "power", "current")},
    **{f"{limit}-just-broken": 1 for limit in ("voltage", "power", "current")},
    "voltage-not-squared": 0,
    "current-not-squared": 0,
    "current-not-power": 0,
    "power-reactive": 1,
    "power-at-to-end": 1,
    "source-voltage": 0,
    "collapse": 9,
    "near-collapse": 0,
    "inner-bus-binds": 0.4,
    "printed-ptas-quadratic": 1.0205166,
    "printed-ptas-linear": 1.0435659,
    "losses-priced": 1.02,
    "greedy-by-worth": 0.7,
    "rounding-to-nearest": 1,
    "identical-users": 4,
    "angles-cancel": 0,
    "costs-far-apart": 10,
    "export-binds-far-end": 0,
    "levels-not-convex": 0.9,
    "needs-the-capacitor": 0,
}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    assert opfcert("conform", "--export-corpus", folder).code == 0
    return folder


def test_the_corpus_covers_every_feature_of_the_group_all():
    assert len({case.name for case in corpus()}) == 100
    assert set().union(*map(features_of, corpus())) == {*DEFAULT_FEATURES, *EXTRA_FEATURES}


def test_designed_cases_have_their_designed_optima():
    stored = {entry.case.name: entry.expected.objective for entry in entries()}
    assert {name: stored[name] for name in OPTIMA} == pytest.approx(OPTIMA)


def test_exported_certificates_prove_every_stored_optimum(exported):
    for entry in entries():
        name, optimum = entry.case.name, entry.expected.objective
        case = load_case(exported / "cases" / f"{name}.json")
        proved = check_certificate(
            case, load_certificate(exported / "certificates" / f"{name}.json")
        )
        assert case == entry.case
        assert proved.case_infeasible == (optimum is None), name
        if optimum is not None:
            ends = [float(proved.lower), float(proved.upper)]
            assert ends == pytest.approx([optimum] * 2, rel=2 * CORPUS_GAP), name


def test_the_expected_answers_pass(exported):
    code, out, _ = opfcert("conform", "--epsilon=0", "--answers", exported / "expected", "--json")
    assert (code, json.loads(out)["cases"]) == (0, 100)


def test_a_missing_answer_is_undecided_and_a_wrong_one_refuted(exported, tmp_path):
    shutil.copy(exported / "expected" / "star.json", tmp_path)
    assert judge_answers(tmp_path).verdict is Verdict.UNDECIDED
    (tmp_path / "power_just_broken.json").write_text('{"served": {"load2": 1}}', encoding="utf-16")
    (failure,) = judge_answers(tmp_path, out=tmp_path / "out").failures
    assert (failure.check, failure.case.name) == ("feasibility", "power-just-broken")
    assert "--answers=" in failure.replay


def test_folders_are_checked(tmp_path):
    with pytest.raises(InputError, match="holds no answer"):
        judge_answers(tmp_path)
    (tmp_path / "index.json").write_text("mine")
    assert opfcert("conform", "--export-corpus", tmp_path).code == 2
    assert (tmp_path / "index.json").read_text() == "mine"


def test_a_solver_can_be_run_on_the_corpus():
    assert conform(faulty.WithFigures(), epsilon=0.0, cases="corpus")
    assert not conform(faulty.LossesIgnored(), epsilon=0.0, cases="corpus")
