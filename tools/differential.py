"""The long differential test: audit what PYPOWER, pandapower and MATPOWER save.

    python -m tools.differential solve TOOL FOLDER --seeds 0 2200
    python -m tools.differential judge TOOL FOLDER --seeds 0 2200 [--epsilon 0.01]

`solve` passes over the seeds that FOLDER has, so that it resumes; disjoint seeds are shards that
may run at once. MATPOWER needs `octave` on the path. `judge` prints each result that does not hold,
since the tool may be the one that is wrong. It exits with 1 if a result is refused, fewer than 99%
hold, or one still holds with a limit tightened.
"""

import argparse
import os
import sys
from collections import Counter
from pathlib import Path

from tests.differential.runs import SOLVERS, judge

_SEEDS_PER_BATCH = 200


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("step", choices=("solve", "judge"))
    parser.add_argument("tool", choices=SOLVERS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100), metavar=("FROM", "TO"))
    parser.add_argument("--epsilon", type=float, help="judge the OPFs' optimality instead")
    parser.add_argument("--no-proof", action="store_true")
    arguments = parser.parse_args()
    folder, seeds = arguments.folder.resolve() / arguments.tool, range(*arguments.seeds)
    folder.mkdir(parents=True, exist_ok=True)
    done = [seed for seed in seeds if (folder / f"{seed}.json").exists()]
    if arguments.step == "judge":
        return _judge(folder, done, arguments.epsilon, prove=not arguments.no_proof)
    missing = sorted(set(seeds).difference(done))
    for start in range(0, len(missing), _SEEDS_PER_BATCH):
        SOLVERS[arguments.tool](folder, missing[start : start + _SEEDS_PER_BATCH])
    print(f"solved {len(missing)} seeds in {sum(os.times()[:4]):.0f} CPU seconds")
    return 0


def _judge(folder: Path, seeds: list[int], epsilon: float | None, *, prove: bool) -> int:
    verdicts, tightened = Counter[str](), Counter[str]()
    for seed in seeds:
        if (outcome := judge(folder, seed, epsilon=epsilon, prove=prove, time_limit=20)) is None:
            continue
        verdicts[outcome.verdict] += 1
        tightened.update(outcome.tightened.values())
        if outcome.verdict != "holds":
            print(f"seed {seed}: {outcome.verdict}: {outcome.reason}", flush=True)
        for limit, verdict in outcome.tightened.items():
            if verdict != "refuted":
                print(f"seed {seed}: {verdict} with {limit} tightened", flush=True)
    print(f"{verdicts.total()} of {len(seeds)} seeds judged: {dict(verdicts)}")
    print(f"{tightened.total()} binding limits tightened: {dict(tightened)}")
    print(f"{sum(os.times()[:4]):.0f} CPU seconds")
    wrong = verdicts["refused"] + tightened["refused"] + tightened["holds"]
    return int(bool(wrong) or verdicts["holds"] < 0.99 * verdicts.total())


if __name__ == "__main__":
    sys.exit(main())
