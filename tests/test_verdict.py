import pytest

from opf_verify.verdict import Finding, Verdict, overall


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ([], "undecided"),
        (["holds", "holds"], "holds"),
        (["holds", "undecided"], "undecided"),
        (["undecided", "refuted", "holds"], "refuted"),
    ],
)
def test_overall(verdicts, expected):
    assert overall(Finding("claim", Verdict(each), "") for each in verdicts) == expected


def test_only_a_finding_that_holds_is_true():
    assert [verdict for verdict in Verdict if Finding("claim", verdict, "")] == ["holds"]


def test_a_finding_as_a_document():
    found = Finding("losses", Verdict.HOLDS, "They agree.", {"count": 0}, proved=True)
    assert found.to_document() == {
        "name": "losses",
        "verdict": "holds",
        "proved": True,
        "summary": "They agree.",
        "evidence": {"count": 0},
    }
