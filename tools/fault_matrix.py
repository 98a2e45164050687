"""Run each faulty solver of the tests, and the correct ones, at the default settings on 20 seeds.

From the root of a clone:  python -m tools.fault_matrix
"""

import statistics
import sys
from random import Random

from opf_verify.conformance import conform
from tests.conformance import faulty

SEEDS = range(20)
EPSILON = 0.01


def counting(solve, calls):
    def counted(case):
        calls[-1] += 1
        return solve(case)

    return counted


def fault_row(fault) -> bool:
    calls, sizes = [], []
    for seed in SEEDS:
        calls.append(0)
        failures = conform(counting(fault(), calls), epsilon=EPSILON, seed=seed).failures
        sizes += [(len(each.case.lines), len(each.case.users)) for each in failures[:1]]
    lines, users = (max(column) for column in zip(*sizes or [(0, 0)], strict=True))
    print(
        f"| {fault.__name__} | {len(sizes)} | {lines} | {users} | {statistics.median(calls):g} |",
        flush=True,
    )
    return len(sizes) >= len(SEEDS) - 1 and lines <= 3 and users <= 4


def main() -> int:
    print(
        "| fault | seeds caught | most lines | most users | median calls |\n|---|--:|--:|--:|--:|"
    )
    met = [fault_row(fault) for fault in faulty.FAULTS]
    correct = [
        (faulty.WithFigures(), 0.0),
        (faulty.Sloppy(Random(0)), EPSILON),
        (faulty.Greedy(), None),
    ]
    for solver, epsilon in correct:
        passed = sum(bool(conform(solver, epsilon=epsilon, seed=seed)) for seed in SEEDS)
        print(
            f"{type(solver).__name__}, epsilon {epsilon}: holds on {passed} of {len(SEEDS)} seeds"
        )
        met.append(passed == len(SEEDS))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
