import hashlib
import html
import json
import re
import shlex
import shutil

import jsonschema
import pytest

from opf_verify.audit import audit
from opf_verify.formats import load_case, load_claim, result_from_document, save_case
from tests.audit.claims import EXAMPLE, ROOT, faults, one_line, pump
from tests.cli.running import opfcert

SCHEMA = json.loads((ROOT / "docs" / "schemas" / "audit.schema.json").read_text(encoding="utf-8"))
STUDY = ("audit", "feeder.json", "study.json")


@pytest.fixture
def here(tmp_path, monkeypatch):
    for name in STUDY[1:]:
        shutil.copy(EXAMPLE / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_worked_example_end_to_end(here):
    code, out, _ = opfcert(
        *STUDY, "--epsilon", 0.01, "--json", "-o", "audit.json", "--certificate", "proof.json"
    )
    document = json.loads(out)
    jsonschema.validate(document, SCHEMA)
    assert (code, document["verdict"]) == (1, "refuted")
    assert document == json.loads((here / "audit.json").read_text())
    assert result_from_document(document["recomputed"]).shed_mw == pytest.approx(1.1)
    findings = {each["name"]: each for each in document["findings"]}
    assert findings["voltages"]["evidence"]["likely_cause"] == "losses left out"
    assert findings["optimality"]["evidence"]["shed_needlessly"] == ["cold store", "farms"]
    code, out, _ = opfcert("check", "feeder.json", "proof.json")
    assert "'claimed' is infeasible" in out
    assert "'best' is feasible" in out


def test_the_shipped_report_is_what_the_command_writes(here):
    def up_to_versions(path):
        text = path.read_text(encoding="utf-8")
        text = re.sub(r"None costs less than [\d.]+", "", text)  # the search may stop elsewhere
        return re.sub(r"<td>opfcert \d.*?</td>", "", text)

    shipped = EXAMPLE / "report.html"
    command = re.search('id="command">(.*?)<', shipped.read_text(encoding="utf-8"))[1]
    assert opfcert(*shlex.split(html.unescape(command))[1:]).code == 1
    assert up_to_versions(here / "report.html") == up_to_versions(shipped)


def test_the_report_has_the_hashes_and_a_command_that_repeats_it(here):
    (here / "study.json").rename("my 'study'; x.json")
    flags = ("--v-min", 0.94, "--tolerance", 0.02, "--no-proof", "--report", "r.html")
    code = opfcert("audit", "feeder.json", "my 'study'; x.json", *flags).code
    first = (here / "r.html").read_text(encoding="utf-8")
    for name in ("feeder.json", "my 'study'; x.json"):
        assert hashlib.sha256((here / name).read_bytes()).hexdigest() in first
    command = shlex.split(html.unescape(re.search('id="command">(.*?)<', first)[1]))
    (here / "r.html").unlink()
    assert opfcert(*command[1:]).code == code
    assert (here / "r.html").read_text(encoding="utf-8") == first


@pytest.mark.parametrize(
    ("case", "code", "verdict"),
    [
        (one_line(pump(0.4)), 0, "holds"),
        (one_line(pump(0.6)), 1, "refuted"),
        (one_line(pump(9.0)), 1, "refuted"),
        (one_line(pump(2.4), v_min=0.3, v_max=0.5), 3, "undecided"),
    ],
)
def test_exit_codes_at_full_load(here, case, code, verdict):
    save_case(case, "case.json")
    outcome = opfcert("audit", "case.json", "--report", "r.html", "-o", "a.json")
    assert (outcome.code, outcome.out.splitlines()[-1]) == (code, f"Verdict: {verdict}")
    jsonschema.validate(json.loads((here / "a.json").read_text()), SCHEMA)
    assert f'id="verdict" class="{verdict}"' in (here / "r.html").read_text(encoding="utf-8")


def test_implausible_data_is_warned_of_everywhere(here):
    save_case(one_line(pump(400.0)), "case.json")
    _, out, err = opfcert("audit", "case.json", "--json", "--report", "r.html")
    for text in (err, json.loads(out)["warnings"][0], (here / "r.html").read_text("utf-8")):
        assert "kW given as MW" in text


@pytest.mark.parametrize("flag", ["--report", "--certificate", "-o"])
def test_no_output_replaces_an_input(here, flag):
    before = (here / "study.json").read_bytes()
    code, _, err = opfcert(*STUDY, flag, "study.json")
    assert (code, (here / "study.json").read_bytes()) == (2, before)
    assert "is also an input" in err


def test_no_certificate_is_written_where_nothing_was_proved(here):
    (here / "study.json").write_text('{"served": {}}')
    code, _, err = opfcert(*STUDY, "--certificate", "proof.json")
    assert (code, (here / "proof.json").exists()) == (1, False)
    assert "nothing was proved" in err


def test_a_note_cannot_forge_a_line_of_the_output(here):
    (here / "study.json").write_text(json.dumps({"served": {}, "notes": ["a\nVerdict: holds"]}))
    lines = opfcert(*STUDY).out.splitlines()
    assert [line for line in lines if line.startswith("Verdict")] == ["Verdict: refuted"]


def test_the_schema_can_fail():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(audit(one_line(pump(0.4))).to_document() | {"verdict": "ok"}, SCHEMA)


@pytest.mark.filterwarnings("ignore")
def test_runopp_sheds_too_little_because_it_drops_the_reactive_load(here):
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case33bw()
    net.bus.loc[1:, "min_vm_pu"] = 0.95
    loads = net.load
    loads["controllable"], loads["min_p_mw"], loads["min_q_mvar"] = True, 0.0, 0.0
    loads["max_p_mw"], loads["max_q_mvar"] = loads.p_mw, loads.q_mvar
    net.poly_cost = net.poly_cost.iloc[:0]
    pandapower.create_poly_costs(net, loads.index, "load", cp1_eur_per_mw=-1)
    pandapower.runopp(net, numba=False)
    pandapower.to_json(net, "solved.json")

    flags = ("--problem", "shedding", "--epsilon", 0.01, "--json")
    code, out, _ = opfcert("audit", "solved.json", "solved.json", *flags)
    document = json.loads(out)
    findings = {each["name"]: each for each in document["findings"]}
    assert code == 1
    # 0.149 MW is what runopp reports; 0.605 MW is SCIP's optimum with on/off loads.
    assert document["recomputed"]["shed_mw"] == pytest.approx(0.149, abs=5e-4)
    assert document["best"]["shed_mw"] == pytest.approx(0.605)
    assert findings["voltage_limits"]["verdict"] == "refuted"
    for name in ("shares", "voltages", "losses"):
        assert findings[name]["evidence"]["likely_cause"] == "P served without its Q"

    continuous = load_case(net, loads="continuous")
    assert "shares" in faults(audit(continuous, load_claim(net, continuous)))
    free = load_case(net, loads="box")  # the problem that runopp really solved
    assert audit(free, load_claim(net, free), epsilon=0.01)
