"""Time `opfcert verify` at ε = 0.01 on the benchmark's MATPOWER feeders, and print a table.

Usage: python tools/verify_feeders.py [NAME ...]. CPU seconds are counted on POSIX only.
"""

import json
import os
import subprocess
import sys
import time

from opf_verify.benchmark.cases import matpower_case
from opf_verify.benchmark.options import MATPOWER_FEEDERS

# Far past the target of 60 s, so that a busy machine changes the wall time and not the answer.
TIME_LIMIT = 600


def cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


def row(name: str) -> str:
    case, v_min = matpower_case(name)
    flags = f"--v-min {v_min} --v-max 1.1 --epsilon 0.01 --time-limit {TIME_LIMIT} --json"
    command = [sys.executable, "-m", "opf_verify", "verify", f"matpower:{name}", *flags.split()]
    cpu, wall = cpu_seconds(), time.monotonic()
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    cpu, wall = cpu_seconds() - cpu, time.monotonic() - wall
    document = json.loads(ran.stdout)
    result = document.get("result", {})
    cells = [name, v_min, len(case.users), document.get("guesses_tried", "")]
    cells += [f"{result[key]:.5g}" if key in result else "" for key in ("objective", "lower_bound")]
    cells += [result.get("guarantee", ""), ran.returncode, f"{cpu:.1f}", f"{wall:.1f}"]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    columns = "feeder,v min,users,guesses,objective,lower bound,guarantee,exit,CPU s,wall s"
    print(f"| {' | '.join(columns.split(','))} |\n|---|--:|--:|--:|--:|--:|---|--:|--:|--:|")
    for name in sys.argv[1:] or MATPOWER_FEEDERS:
        print(row(name), flush=True)


if __name__ == "__main__":
    main()
