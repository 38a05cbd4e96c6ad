"""Time solve() and validate() beside their peers, and measure how they scale. Each row runs in its own process.

Run: python benchmarks/speed.py --feeders FOLDER [words that pick rows]

FOLDER holds the stock OpenDSS feeders in ieee123/ and ieee8500/; without it their rows are left out.
It needs the `benchmark` extra, and Linux or macOS for the peak memory.
"""

from __future__ import annotations

import argparse
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import peers
import wntr
from cases import DISTINCT_SHAPE, PAID_AT_PEAK, PRICES, STOCK, on_stock_feeder, shipped, with_tight_feeder

import wntr_voltage as wv


def timed(work, repeats=1):
    """The least seconds of `repeats` calls, and the last one's outcome."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - began)
    return min(times), outcome


def reserved(result):
    assert result.reserve_down_kw.to_numpy().sum() > 0, "no reserve was bought"
    return result


def paper(head_loss, feeders):
    support = wv.examples.paper_case(0.04, 24).voltage_support
    ours, result = timed(lambda: support.solve(head_loss, "lin3distflow"), 7)
    theirs, cost = min(peers.rsome_paper_case(0.04) for _ in range(7))
    assert abs(result.cost - cost) < 0.02
    return ours, theirs, f"{theirs / ours:.1f} times as fast"


def network(name, pumps, settings, feeders):
    wn = shipped(name)
    support = with_tight_feeder(wn, pumps, **settings)
    ours, _ = timed(lambda: reserved(support.solve()), 1 if wn.num_junctions > 5000 else 2)
    theirs = peers.wntr_day(wn)
    return ours, theirs, f"{ours / theirs:.1f} runs"


def large_feeder(feeders):
    support = on_stock_feeder(shipped("Net1"), feeders, "IEEE 8500", ["9"], 0.02)
    ours, _ = timed(lambda: reserved(support.solve(policy="curtail")))
    master, _, scale = STOCK["IEEE 8500"]
    theirs = sum(peers.opendss_solves(feeders / master, [scale * m for m in DISTINCT_SHAPE], controls=True))
    return ours, theirs, f"{ours / theirs:.1f} times"


def validation(feeders):
    wn = shipped("Net3")
    result = reserved(on_stock_feeder(wn, feeders, "IEEE 123", ["335"], 0.05).solve())
    ours, verdict = timed(lambda: result.validate(1000))
    assert verdict.passed
    multipliers = np.random.default_rng(0).uniform(0.95, 1.05, 24_000).tolist()
    theirs = peers.epanet_days(wn, 1000) + peers.opendss_solves(feeders / STOCK["IEEE 123"][0], multipliers, False)[1]
    return ours, theirs, f"{ours / theirs:.1f} times"


def replanning(name, feeders):
    support = with_tight_feeder(shipped(name), final_level="baseline", room=0.3)
    cold, result = timed(lambda: reserved(support.solve()), 2)
    levels = result.scheduled.tank_level.loc[3600] - 0.01
    warm, _ = timed(lambda: support.solve(start=3600, tank_levels=levels, warm_start=result), 2)
    return warm, cold, f"{cold / warm:.1f} times as fast"


def importing(feeders):
    """Both in one fresh interpreter, since separate ones differ by more than the plugin adds."""
    code = (
        "from time import perf_counter as t; a = t(); import wntr; b = t(); import wntr_voltage; print(t() - a, b - a)"
    )
    runs = [subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout for _ in range(5)]
    ours, theirs = np.median([list(map(float, run.split())) for run in runs], axis=0)
    return ours, theirs, f"{ours / theirs:.2f} times"


def grid_network(side):
    """A square grid of junctions between a pump and a tank, with the same total demand at any size."""
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration = 86400
    wn.add_pattern("day", 1 + 0.4 * np.sin(np.arange(24) / 24 * 2 * np.pi))
    for i, j in np.ndindex(side, side):
        wn.add_junction(f"{i}-{j}", 0.06 / side**2, "day")
        for other in [f"{i - 1}-{j}"] * (i > 0) + [f"{i}-{j - 1}"] * (j > 0):
            wn.add_pipe(f"{other}:{i}-{j}", other, f"{i}-{j}", 3000 / side, 0.3, 120)
    wn.add_reservoir("source", 0)
    wn.add_tank("tank", 40, 4, 0, 8, 25)
    wn.add_pipe("riser", f"{side - 1}-{side - 1}", "tank", 100, 0.4, 120)
    wn.add_curve("curve", "HEAD", [(0.1, 50)])
    wn.add_pump("pump", "source", "0-0", "HEAD", "curve")
    return wn


def line_feeder(buses):
    """A trunk with a loaded spur at each bus, with the same total load and impedance at any size."""
    lines = ["New Circuit.long basekv=12.47 bus1=t0 mvasc3=1e5 mvasc1=1e5"]
    impedance = "r1=1 x1=1 r0=2 x0=2 c1=0 c0=0"
    for k in range(1, buses + 1):
        lines.append(f"New Line.t{k} bus1=t{k - 1} bus2=t{k} length={4 / buses} {impedance}")
        lines.append(f"New Line.s{k} bus1=t{k} bus2=s{k} length={0.2 * (k % 7 + 1)} {impedance}")
        lines.append(f"New Load.l{k} bus1=s{k}.{k % 3 + 1} phases=1 kv=7.2 kw={2400 / buses} pf=0.95 vminpu=0.7")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "long.dss")
        path.write_text("\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"]))
        return wv.read_feeder(path, load_shape=DISTINCT_SHAPE)


def sized(kind, size):
    """Seconds and peak MB of one solve."""
    if kind == "junctions":
        support = with_tight_feeder(grid_network(size))
    elif kind == "periods":
        support = with_tight_feeder(shipped("Net1"), days=size, room=0.3)
    else:
        wn, settings = shipped("Net1"), {"sigma": 0.05, "energy_price_per_kwh": PRICES}
        support = wn.add_voltage_support(line_feeder(size), {"9": f"t{size}"}, voltage_limits=(0.5, 1.1), **settings)
        support.voltage_limits = (support.solve(policy="curtail").lower.voltage_pu.min().min() + 1e-3, 1.1)
    return timed(lambda: reserved(support.solve(policy="curtail")))[0], peak_mb()


def scaling(kind, small, large, feeders):
    (few, little), (many, much) = (alone(sized, kind, size) for size in (small, large))
    return many, few, f"{many / few:.1f} times the time, {much / little:.1f} times the memory ({much:.0f} MB)"


def week(feeders):
    support = with_tight_feeder(shipped("Net3"), days=7, room=0.3)
    ours, _ = timed(lambda: reserved(support.solve()))
    return ours, np.nan, "solves"


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def with_memory(work, *arguments):
    warnings.simplefilter("ignore")
    return *work(*arguments), peak_mb()


def alone(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


ROWS = {
    "Paper's day, convex | RSOME": partial(paper, "convex"),
    "Paper's day, exact | RSOME": partial(paper, "exact"),
    "ky4 | one EpanetSimulator day": partial(network, "ky4", None, {"final_level": "baseline"}),
    "ky8 | one EpanetSimulator day": partial(
        network, "ky8", {"~@Pump-1": {}}, {"energy_price_per_kwh": PAID_AT_PEAK, "final_level": "baseline"}
    ),
    "BWSN_Network_2 | one EpanetSimulator day": partial(
        network, "BWSN_Network_2", None, {"energy_price_per_kwh": PAID_AT_PEAK, "final_level": "baseline"}
    ),
    "Net1 on IEEE 8500, curtail | compiling and 24 solves": large_feeder,
    "validate(1000), Net3 on IEEE 123 | 1,000 EPANET days and 24,000 solves": validation,
    "Replanning Net3 an hour later | the cold solve": partial(replanning, "Net3"),
    "Replanning ky4 an hour later | the cold solve": partial(replanning, "ky4"),
    "import wntr_voltage | import wntr": importing,
    "Scaling: 4,096 junctions | 400": partial(scaling, "junctions", 20, 64),
    "Scaling: 6,000 feeder nodes | 600": partial(scaling, "nodes", 100, 1000),
    "Scaling: 240 periods | 24": partial(scaling, "periods", 1, 10),
    "Net3 for a week | nothing": week,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--feeders", type=Path)
    parser.add_argument("words", nargs="*")
    arguments = parser.parse_args()
    print("| Work | Beside | Ours, s | Theirs, s | Ratio | Peak MB |\n" + "| --- " * 6 + "|")
    for title, work in ROWS.items():
        if (arguments.words and not any(word in title for word in arguments.words)) or (
            "IEEE" in title and arguments.feeders is None
        ):
            continue
        ours, theirs, ratio, memory = alone(with_memory, work, arguments.feeders and arguments.feeders.resolve())
        print(f"| {title} | {ours:.2f} | {theirs:.2f} | {ratio} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
