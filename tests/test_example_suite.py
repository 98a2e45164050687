"""The pytest file that the manual offers for copying works as a copy, and can fail."""

import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[1] / "examples" / "test_my_solver.py"


def run_copy(folder, text):
    (folder / EXAMPLE.name).write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", EXAMPLE.name]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")


def test_a_copy_passes(tmp_path):
    run = run_copy(tmp_path, EXAMPLE.read_text(encoding="utf-8"))
    assert run.returncode == 0, run.stdout


def test_a_copy_whose_solver_takes_the_costliest_plan_fails(tmp_path):
    run = run_copy(tmp_path, EXAMPLE.read_text(encoding="utf-8").replace("min(", "max("))
    assert "::test_a_feeder_of_my_own" in run.stdout
    assert "FAILED test_my_solver.py::TestGeneratedFeeders" in run.stdout
