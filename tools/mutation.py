"""Mutation testing of the reference with mutmut, in a scratch copy of it and of its tests.

Usage: python tools/mutation.py [--jobs N] [--scratch DIR]
Prints each surviving mutant and the score, and fails if under 95% are killed.
"""

import argparse
import ast
import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LEAST_SCORE = 0.95
# A mutant that hangs or crashes the tests has been noticed by them.
KILLED = ("killed", "timeout", "segfault")

SETTINGS = """
[tool.mutmut]
source_paths = ["opf_reference"]
pytest_add_cli_args_test_selection = ["tests/reference"]

[tool.pytest.ini_options]
pythonpath = ["."]
addopts = "--import-mode=importlib -p no:cacheprovider"
"""


class Undecorate(ast.NodeTransformer):
    """Rewrite `@d def f` as `def f` and `f = d(f)`, since mutmut skips decorated functions."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> list[ast.stmt]:
        decorators, node.decorator_list = node.decorator_list, []
        calls = (f"{node.name} = {ast.unparse(each)}({node.name})" for each in reversed(decorators))
        return [node, *ast.parse("\n".join(calls)).body]


def prepare(scratch: Path) -> None:
    (scratch / "opf_reference").mkdir(parents=True, exist_ok=True)
    for source in (CHECKOUT / "reference" / "opf_reference").glob("*.py"):
        tree = Undecorate().visit(ast.parse(source.read_text(encoding="utf-8")))
        (scratch / "opf_reference" / source.name).write_text(ast.unparse(tree), encoding="utf-8")
    tests = Path("tests", "reference")
    shutil.copytree(CHECKOUT / tests, scratch / tests, dirs_exist_ok=True)
    (scratch / "pyproject.toml").write_text(SETTINGS, encoding="utf-8")


def mutmut(scratch: Path, *arguments: str) -> str:
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "mutmut", *arguments]
    done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"mutmut {arguments[0]} failed:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done.stdout


def report(scratch: Path) -> float:
    """Print the mutants that were not killed, and return the share that were."""
    rows = (line.strip() for line in mutmut(scratch, "results", "--all", "true").splitlines())
    outcomes = dict(row.split(": ", 1) for row in rows if "__mutmut_" in row)
    for name, outcome in outcomes.items():
        if outcome not in KILLED:
            diff = mutmut(scratch, "show", name).splitlines()
            print(f"{name}: {outcome}", *(x for x in diff if x[:2] in ("- ", "+ ")), sep="\n")
    counts = Counter(outcomes.values())
    score = sum(counts[outcome] for outcome in KILLED) / len(outcomes)
    print(f"{len(outcomes)} mutants, {score:.1%} killed: {dict(counts)}")
    return score


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="mutants run at once")
    parser.add_argument("--scratch", type=Path, help="work in this folder, and keep it")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        prepare(scratch)
        print("Running the mutants, which takes about 10 minutes of CPU time", flush=True)
        mutmut(scratch, "run", "--max-children", str(arguments.jobs))
        return int(report(scratch) < LEAST_SCORE)


if __name__ == "__main__":
    sys.exit(main())
