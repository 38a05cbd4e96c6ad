"""Seeded small networks whose tanks fill, as tests/scheduling/test_filling_networks.py draws them, in bulk.

Run: python benchmarks/filling.py [first seed] [count]

It prints each network for which a solve fails, costs more than a usual way to run the pumps, or leaves EPANET 2.2.
"""

from __future__ import annotations

import sys
import time
import warnings
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "scheduling"))
from filling_networks import Drawn


def main(first: int = 0, count: int = 1000) -> None:
    warnings.simplefilter("ignore")
    began, faulty, comparable = time.perf_counter(), 0, 0
    for seed in range(first, first + count):
        drawn = Drawn(seed)
        comparable += drawn.usual_cost < float("inf")
        if faults := drawn.faults():
            faulty += 1
            print(f"seed {seed}: {'; '.join(faults)}", flush=True)
    print(f"{faulty} of {count} with a fault; {comparable} had a cost to beat; {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
