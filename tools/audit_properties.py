"""The long run of the audit's property tests: false verdicts, and how many claims stay undecided.

Each seed gives ten checks. Shards are ranges of seeds; `--add` sums the files that `-o` wrote.
Prints every false verdict with its seed, and fails if there is one.
"""

import argparse
import json
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.audit.properties import CHECKS_OF_A_SEED, SIGNIFICANT, Check, checks

COLUMNS = ("holds", "undecided", "refuted", "false")


def row_of(check: Check) -> str:
    if check.kind != "true":
        return check.kind
    digits = "4 to 17" if check.digits >= 4 else "2 or 3"
    return (
        f"true, {digits} digits, {'significant' if check.style in SIGNIFICANT else 'fixed point'}"
    )


def run(seeds: range) -> Counter[str]:
    counts = Counter[str]()
    for seed in seeds:
        for number, (check, _) in enumerate(checks(seed)):
            counts[f"{row_of(check)}|{check.verdict}"] += 1
            if check.fault:
                counts[f"{row_of(check)}|false"] += 1
                print(f"FALSE: seed {seed}, check {number}: {check}", flush=True)
    return counts


def print_table(counts: Counter[str]) -> None:
    print("| claims | checks |", " | ".join(COLUMNS), "| undecided, % |")
    print("|---|" + "--:|" * (len(COLUMNS) + 2))
    for row in sorted({key.partition("|")[0] for key in counts}):
        cells = [counts[f"{row}|{column}"] for column in COLUMNS]
        total = sum(cells[:3])
        numbers = " | ".join(f"{each:,}" for each in (total, *cells))
        print(f"| {row} | {numbers} | {100 * cells[1] / total:.2f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checks", type=int, default=200_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("-o", type=Path, help="write the counts as JSON")
    parser.add_argument("--add", type=Path, nargs="+", default=[], help="sum these; run nothing")
    arguments = parser.parse_args()
    counts = Counter[str]()
    for path in arguments.add:
        counts.update(json.loads(path.read_text(encoding="utf-8")))
    if not arguments.add:
        first = arguments.first_seed
        counts = run(range(first, first + arguments.checks // CHECKS_OF_A_SEED))
        print(f"{time.process_time():.0f} s of CPU time")
    if arguments.o:
        arguments.o.write_text(json.dumps(counts), encoding="utf-8")
    print_table(counts)
    return int(any(key.endswith("|false") for key in counts))


if __name__ == "__main__":
    sys.exit(main())
