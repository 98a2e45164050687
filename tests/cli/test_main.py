import json
import shutil
import subprocess
import sys

import pytest

from opf_verify.cli.main import COMMANDS
from opf_verify.cli.text import shed_lines
from opf_verify.formats import load_case, load_result
from tests.cli.running import opfcert

EXAMPLE = "examples/two-buses.json"

HELP_THEN_MODULES = """
import contextlib, sys
from opf_verify.cli.main import COMMANDS, main
for arguments in [[], *([name] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit):
        main([*arguments, "--help"])
print(*sys.modules, file=sys.stderr)
"""


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-c", HELP_THEN_MODULES], capture_output=True, text=True, check=True
    )
    assert all(f"usage: opfcert {name}" in run.stdout for name in COMMANDS)
    heavy = {"numpy", "scipy", "cvxpy", "pyscipopt", "pandas", "sympy", "hypothesis"}
    heavy |= {"jinja2", "tqdm", "psutil"}
    assert not heavy & set(run.stderr.split())


@pytest.mark.parametrize("method", ["auto", "reference", "search", "scip"])
def test_solve_prints_the_document_that_it_writes(method, tmp_path):
    written = tmp_path / "result.json"
    code, out, _ = opfcert("solve", EXAMPLE, "--method", method, "--json", "-o", written)
    result = json.loads(out)
    assert (code, result["status"], result["served"]) == (0, "solved", {"pump": 1})
    assert result["objective"] == pytest.approx(1.020516581637)  # P², with P = 1 + losses
    assert json.loads(written.read_text()) == result


@pytest.mark.parametrize("method", ["auto", "reference", "scip"])
def test_an_infeasible_case_exits_1(method, tmp_path):
    case = json.loads(opfcert("convert", EXAMPLE, "--v-min", "0.995").out)
    case["users"][0]["kind"] = "fixed"
    (tmp_path / "case.json").write_text(json.dumps(case))
    code, out, _ = opfcert("solve", tmp_path / "case.json", "--method", method, "--json")
    assert (code, json.loads(out)["status"]) == (1, "infeasible")


@pytest.mark.parametrize("method", ["search", "scip"])
def test_a_negative_optimum_gets_no_factor(method, tmp_path):
    case = json.loads(opfcert("convert", EXAMPLE).out)
    case["sources"][0]["cost"] = {"linear": 1.0}
    case["users"][0].update(kind="fixed", p_mw=-1.0)
    (tmp_path / "case.json").write_text(json.dumps(case))
    code, out, _ = opfcert("solve", tmp_path / "case.json", "--method", method, "--epsilon", 0.01)
    assert code == 0
    assert "objective − optimum ≤ 0.01 × |optimum|, against" in out


def test_the_reference_gives_one_answer_on_any_number_of_processes():
    command = ["solve", "examples/errata/identical-users.json", "--json"]
    alone, shared = (opfcert(*command, "--method", "reference", "--jobs", n) for n in (1, 2))
    assert alone == shared
    assert json.loads(shared.out)["guarantee"] == "theorem"  # so every guess ran
    assert opfcert(*command, "--jobs", 2).code == 2


@pytest.mark.parametrize("command", ["solve", "convert", "verify"])
def test_an_input_is_never_written_over(command, tmp_path):
    path = shutil.copy(EXAMPLE, tmp_path / "case.json")
    before = path.read_bytes()
    code, _, err = opfcert(command, path, "-o", path)
    assert (code, path.read_bytes()) == (2, before)
    assert "is also an input" in err


@pytest.mark.parametrize(
    "flags", [["--epsilon", "nan"], ["--epsilon", "-1"], ["--time-limit", "0"], ["--eps", "1"]]
)
def test_bad_flags_exit_2(flags):
    assert opfcert("solve", EXAMPLE, *flags).code == 2


def test_an_error_under_json_is_a_document():
    code, out, _ = opfcert("solve", "absent.json", "--json")
    assert (code, json.loads(out)["error"]["file"]) == (2, "absent.json")


def test_a_solvers_numerical_noise_is_not_listed_as_shed():
    case, result = load_case("tests/stored/1/case.json"), load_result("tests/stored/1/result.json")
    assert 1 - 1e-9 < result.served["drive"] < 1
    assert [line.split()[0] for line in shed_lines(case, result)] == ["Shed:", "dairy", "heat"]
