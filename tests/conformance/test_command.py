"""`opfcert conform` on real processes."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

from opf_verify.formats import load_case, load_result
from tests.cli.running import opfcert
from tests.conformance.helpers import SOLVERS

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the solvers here are shell scripts")

PYTHON = (sys.executable, "-S")
LOSSLESS = (*PYTHON, SOLVERS / "lindistflow.py")
CORRECT = (*LOSSLESS, "--losses")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def conform(*arguments):
    code, out, _ = opfcert("conform", "--json", *arguments)
    return code, json.loads(out)


def shell(script):
    return ("--", "sh", "-c", script, "solver")


def have_ended(pid_file):
    """A process that is killed but not yet reaped has ended too."""
    pids = ",".join(Path(pid_file).read_text().split())
    for _ in range(200):
        states = subprocess.run(["ps", "-o", "stat=", "-p", pids], capture_output=True, text=True)
        if all(state.startswith("Z") for state in states.stdout.split()):
            return bool(pids)
        time.sleep(0.05)
    return False


def test_a_correct_solver_passes_and_nothing_is_left_behind():
    code, report = conform("--epsilon", "0", "--examples", "10", "--", *CORRECT)
    assert (code, report["verdict"], report["cases"]) == (0, "holds", 12)
    assert not os.listdir()


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
@pytest.mark.parametrize(
    "mode", [("--examples", "5"), ("--persistent",), ("--persistent", "--corpus")]
)
def test_the_node_example(mode):
    code, report = conform("--epsilon", "0", *mode, "--", "node", SOLVERS / "exhaustive.js")
    assert code == 0, report
    assert {"figures", "ratio", "lower-bound"} <= {each["name"] for each in report["findings"]}


def test_opfcert_solve_passes_as_a_command():
    solve = (sys.executable, "-m", "opf_verify", "solve", "--json")
    assert conform("--epsilon=0.01", "--examples=2", "--time-limit=300", "--", *solve)[0] == 0


def test_a_failure_is_saved_and_replays():
    code, report = conform("--out", "my failures", "--junit", "junit.xml", "--", *LOSSLESS)
    (failure,) = report["failures"]
    assert (code, failure["check"]) == (1, "feasibility")
    folder = Path(failure["folder"])
    case = load_case(folder / "case.json")
    assert len(case.lines) == len(case.users) == 1
    assert (
        load_result(folder / "answer.json").served != load_result(folder / "expected.json").served
    )
    assert "losses" in json.loads((folder / "failure.json").read_text())["likely_cause"]
    assert opfcert("audit", folder / "case.json", folder / "answer.json").code == 1
    replay = shlex.split(failure["replay"])[1:]
    assert opfcert(*replay).code == 1
    assert opfcert(*replay, "--losses").code == 0
    assert sorted(os.listdir()) == ["junit.xml", "my failures"]
    suite = ElementTree.parse("junit.xml").find("testsuite")
    assert suite.get("failures") == "1"
    assert "Likely cause" in suite.find("testcase[@name='feasibility']/failure").text


def test_known_failures_pass_and_stale_ones_are_named():
    Path("known.txt").write_text("# ours\r\nfeasibility seed0-*  # lossless\r\nhang\r\n")
    code, report = conform("--known-failures=known.txt", "--examples=8", "--", *LOSSLESS)
    assert code == 0
    assert report["notes"] == ["the known failure 'hang *' did not occur"]
    Path("known.txt").write_text("feasibility other-*\n")
    assert conform("--known-failures=known.txt", "--examples=8", "--", *LOSSLESS)[0] == 1
    Path("known.txt").write_text("\nfeasability\n")
    code, report = conform("--known-failures=known.txt", "--", *LOSSLESS)
    assert code == 2
    assert "line 2" in report["error"]["message"]


@pytest.mark.parametrize("mode", [(), ("--persistent",)])
@pytest.mark.parametrize(
    ("script", "check", "words"),
    [
        ("echo oops >&2; exit 7", "crash", "exit code 7"),
        ("kill -9 $$", "crash", "signal 9"),
        ("read case; echo '{not json'", "output", "cannot be read"),
        (r"read case; printf '{\377\n'", "output", "not text"),
        ("yes", "output", "more than 4 MiB"),
    ],
)
def test_mishaps_are_findings(mode, script, check, words):
    code, report = conform("--examples=1", *mode, *shell(script))
    assert (code, [each["check"] for each in report["failures"]]) == (1, [check])
    assert words in report["failures"][0]["summary"]


def test_a_solvers_text_stays_text():
    script = r"printf '\033[2J<&\001' | tee /dev/stderr; exit 3"
    code, out, _ = opfcert("conform", "--junit=junit.xml", *shell(script))
    assert code == 1
    assert "\033" not in out
    assert "<&" in ElementTree.parse("junit.xml").find(".//failure").text


@pytest.mark.parametrize("mode", [(), ("--persistent",)])
def test_a_hang_is_a_finding_and_leaves_no_process(mode):
    script = "echo $$ >> pids; trap '' TERM; sleep 300 & echo $! >> pids; wait"
    code, report = conform("--time-limit=0.5", *mode, *shell(script))
    assert (code, report["failures"][0]["check"]) == (1, "hang")
    assert have_ended("pids")


@pytest.mark.skipif(sys.platform != "linux", reason="other groups are found through /proc")
def test_a_child_that_holds_the_output_open_in_another_group_is_ended():
    script = "import os, subprocess as s; print(s.Popen(['sleep', '300'], process_group=0).pid"
    script += ", file=open('pids', 'a')); print('{\"served\": {\"u1\": 0, \"load1\": 0}}')"
    _, report = conform("--examples=1", "--", *PYTHON, "-c", script)
    assert next(each for each in report["findings"] if each["name"] == "hang")["verdict"] == "holds"
    assert have_ended("pids")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_is_undecided_and_leaves_no_process(number):
    script = "sleep 300 & echo $$ $! > draft; mv draft pids; wait"
    command = [sys.executable, "-m", "opf_verify", "conform", "--time-limit=300", *shell(script)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job's is off
    ) as run:
        while not Path("pids").exists() and run.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        run.send_signal(number)
        assert b"undecided" in run.communicate(timeout=120)[0]
    assert run.returncode == 3
    assert have_ended("pids")
    assert not Path(".hypothesis").exists()


def test_one_process_serves_every_case_after_its_banner():
    Path("serve.py").write_text(
        "import json, os, sys\n"
        "print(os.getpid(), file=open('pids', 'a'))\n"
        "print('Welcome', flush=True)\n"
        "for line in sys.stdin:\n"
        "    users = json.loads(line)['users']\n"
        "    print(json.dumps({'served': {user['id']: 0 for user in users}}), flush=True)\n"
    )
    assert conform("--persistent", "--examples=10", "--", *PYTHON, "serve.py")[0] == 0
    assert len(Path("pids").read_text().split()) == 1
    assert have_ended("pids")


def test_cases_as_matpower_files():
    Path("serve.py").write_text(
        "import json, sys\n"
        "from opf_verify.formats import load_case, result_to_document\n"
        "from opf_verify.generators.right_answers import right_answer\n"
        "for line in sys.stdin:\n"
        "    result = right_answer(load_case(json.loads(line)['file']))\n"
        "    print(json.dumps(result_to_document(result)), flush=True)\n"
    )
    options = ("--case-format=matpower", "--persistent", "--epsilon=0", "--examples=15")
    unread = ("--without", "shed-costs,linear-cost", "quadratic-cost", "current-limits")
    command = ("--time-limit=300", "--", sys.executable, "serve.py")
    assert conform(*options, "--features=taps,parallel,shunts", *unread, *command)[0] == 0
    code, report = conform(*options, *command)
    assert code == 1
    assert (Path(report["failures"][0]["folder"]) / "failing_case.m").exists()


def test_the_commands_own_flags_reach_it():
    conform("--examples=1", *shell('echo "$1 $2" > given'), "--", "--json")
    assert Path("given").read_text() == "-- --json\n"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((), "no solver"),
        (("--", "./no-such-solver"), "cannot be started"),
        (("--persistent", "--", "python solver.py"), "separate words"),
        (("--out", "solver.py/failures", "--", "true"), "not a folder"),
        (("--junit", "solver.py", "--", "python", "solver.py"), "also an input"),
        (("--answers", ".", "--", "true"), "run no solver"),
    ],
)
def test_bad_usage(arguments, words):
    Path("solver.py").write_text("mine")
    code, _, err = opfcert("conform", *arguments)
    assert code == 2
    assert words in err
    assert os.listdir() == ["solver.py"]
