"""The installed rule on small feeders drawn at random, in plain OpenDSS at steps of 5 minutes.

Run: python benchmarks/closed_loops.py [COUNT [FIRST_SEED]]
"""

import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "power"))
from drawn_feeders import trial

ALLOWED_PU = 2e-4


def main(count: int = 300, first: int = 0) -> None:
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            outcomes.append(outcome := trial(seed, Path(folder)))
            if (
                outcome.verdict not in ("passed", "infeasible")
                or max(outcome.broken_pu, outcome.beyond_pu) > ALLOWED_PU
            ):
                print(f"Seed {seed}: {outcome}", flush=True)
    passed = [outcome for outcome in outcomes if outcome.verdict == "passed"]
    print(dict(Counter(outcome.verdict for outcome in outcomes)))
    print(f"Of those that passed, {sum(outcome.meters > 0 for outcome in passed)} have meters, and")
    print(f"{sum(outcome.broken_pu > -ALLOWED_PU for outcome in passed)} come within {ALLOWED_PU} pu of a limit.")
    print(f"Most beyond a limit: {max(outcome.broken_pu for outcome in passed):+.1e} pu.")
    print(f"Most beyond the bounds: {max(outcome.beyond_pu for outcome in passed):+.1e} pu.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(int, sys.argv[1:]))
