"""A program written against a release keeps working: its names, arguments, flags and exit codes."""

import copy
import json
from pathlib import Path

import pytest

from tests.cli.running import opfcert
from tests.stored.interface import breaks, interface

STORED = Path(__file__).parent
RELEASES = sorted(STORED.glob("*/interface.json"))


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(interface()))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.parent.name)
def test_no_released_name_argument_or_flag_has_changed(path, today):
    assert list(breaks(json.loads(path.read_text(encoding="utf-8")), today)) == []


def _solve(described):
    return described["modules"]["opf_verify"]["solve"]["parameters"]


@pytest.mark.parametrize(
    "plant",
    [
        lambda now: now["modules"].pop("opf_verify.search"),
        lambda now: now["modules"]["opf_verify"].pop("evaluate"),
        lambda now: now["modules"]["opf_verify"]["Case"]["members"].pop("bus_index"),
        lambda now: now["modules"]["opf_verify"]["Line"]["parameters"]["tap"].update(position=0),
        lambda now: _solve(now).pop("epsilon"),
        lambda now: _solve(now)["epsilon"].pop("default"),
        lambda now: _solve(now)["method"].update(default="scip"),
        lambda now: _solve(now).update(extra={"keyword": True}),
        lambda now: now["commands"]["audit"].pop("--report"),
        lambda now: now["commands"]["audit"]["--loads"]["choices"].pop("box"),
        lambda now: now["commands"]["audit"].update({"--extra": {"required": True}}),
    ],
)
def test_each_kind_of_break_is_noticed(today, plant):
    changed = copy.deepcopy(today)
    plant(changed)
    assert len(list(breaks(today, changed))) == 1


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("solve case.json", 0),
        ("audit case.json result.json", 0),
        ("check case.json certificate.json", 0),
        ("verify inputs/paper-case.json --epsilon 0.5", 0),
        ("audit inputs/feeder.json inputs/flawed-claim.json", 1),
        ("check inputs/feeder.json certificate.json", 1),
        ("solve corpus/cases/everything-7.json", 1),
        ("solve nothing.json", 2),
        ("solve case.json --no-such-flag", 2),
        ("verify case.json", 2),
        ("solve inputs/feeder.json --method reference --epsilon 0 --time-limit 1e-9", 3),
    ],
)
def test_exit_codes(command, code, monkeypatch):
    monkeypatch.chdir(STORED / "1")
    assert opfcert(*command.split()).code == code


def test_a_defect_exits_with_4(monkeypatch):
    monkeypatch.setattr("opf_verify.cli.convert.run", lambda _: 1 / 0)
    assert opfcert("convert", "case.json", "-o", "out.json").code == 4
