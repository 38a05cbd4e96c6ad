"""Time solve() and validate() beside their peers, and measure how they scale. Each row runs in its own process.

Run: python benchmarks/speed.py --feeders FOLDER [words that pick rows]

FOLDER holds the stock OpenDSS feeders in ieee13/, ieee123/ and ieee8500/, and has scheduling/ beside it.
It needs the `benchmark` extra, and Linux or macOS for the peak memory.
"""

from __future__ import annotations

import argparse
import multiprocessing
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
import scheduling
import wntr
from cases import (
    DISTINCT_SHAPE,
    PAID_AT_PEAK,
    PRICES,
    STOCK,
    on_stock_feeder,
    own_pump_kw,
    peak_mb,
    shipped,
    with_tight_feeder,
)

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


def paper(sigma, solver, feeders):
    support = wv.examples.paper_case(sigma, 24).voltage_support
    ours, result = timed(lambda: reserved(support.solve("exact", "lin3distflow", solver=solver)), 5)
    theirs, cost = min(peers.rsome_paper_case(sigma) for _ in range(3))
    assert abs(result.cost - cost) < 0.02
    return ours, theirs


def scenario(wn, number, feeders, pumps=None, **settings):
    """One of three, in which pumping is paid for at the feeder's peak. Returns its solve."""
    pumps = pumps or [own_pump_kw(wn).sum().idxmax()]
    settings = {"energy_price_per_kwh": PAID_AT_PEAK * settings.get("days", 1), "final_level": "baseline", **settings}
    if number == 0:
        support = with_tight_feeder(wn, {name: {} for name in pumps}, **settings)
    else:
        support = on_stock_feeder(
            wn, feeders, *[("IEEE 13", pumps, 0.03), ("IEEE 123", pumps, 0.05)][number - 1], **settings
        )
    return lambda: reserved(support.solve(policy=POLICIES[number]))


def network(name, number, feeders):
    return timed(scenario(wn := shipped(name), number, feeders, PUMPS[name]))[0], peers.wntr_day(wn)


def real_day(name, number, feeders):
    more = {"demand_sigma": 0.02, "feeder_controls": "live"}
    return [timed(scenario(shipped(name), number, feeders, PUMPS[name], **given))[0] for given in (more, {})]


def week(sigma, policy, feeders):
    def seconds(days):
        prices = {"energy_price_per_kwh": PAID_AT_PEAK * days}
        support = on_stock_feeder(shipped("Net3"), feeders, "IEEE 13", ["335", "10"], sigma, days=days, **prices)
        return timed(lambda: reserved(support.solve(policy=policy)))[0]

    return seconds(7), seconds(1)


def large_feeder(sigma, policy, feeders):
    support = on_stock_feeder(shipped("Net1"), feeders, "IEEE 8500", ["9"], sigma, shares=[1.0])
    ours, _ = timed(lambda: reserved(support.solve(policy=policy)))
    master, _, scale = STOCK["IEEE 8500"]
    return ours, sum(peers.opendss_solves(feeders / master, [scale * m for m in DISTINCT_SHAPE], controls=True))


def validation(name, pump, feeder, feeders):
    wn = shipped(name)
    result = reserved(on_stock_feeder(wn, feeders, feeder, [pump], 0.05, energy_price_per_kwh=PAID_AT_PEAK).solve())
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        result.validate(200, executor=pool)
        ours, verdict = timed(lambda: result.validate(1000, executor=pool))
    assert verdict.passed
    multipliers = np.random.default_rng(0).uniform(0.95, 1.05, 24_000).tolist()
    return ours, peers.epanet_days(wn, 1000) + peers.opendss_solves(feeders / STOCK[feeder][0], multipliers, False)[1]


def poormond(day, feeders):
    """The seconds until progress first tells of a cost below the published one."""
    case = scheduling.PUBLISHED[f"Poormond, day {day}"]
    support, best, told = case.support(feeders.parent), case.best, []
    began = time.perf_counter()
    result = support.solve(progress=lambda line: told.append((time.perf_counter() - began, line)))
    assert result.cost < best
    return next(when for when, line in told if line.startswith("best cost") and float(line.split()[-1]) < best), 1.0


def replanning(name, feeders):
    support = with_tight_feeder(shipped(name), final_level="baseline", room=0.3)
    cold, result = timed(lambda: reserved(support.solve()), 2)
    levels = result.scheduled.tank_level.loc[3600] - 0.01
    warm, _ = timed(lambda: support.solve(start=3600, tank_levels=levels, warm_start=result), 2)
    return warm, cold


def importing(feeders):
    """Both in one fresh interpreter, since separate ones differ by more than the plugin adds."""
    code = (
        "from time import perf_counter as t; a = t(); import wntr; b = t(); import wntr_voltage; print(t() - a, b - a)"
    )
    runs = [subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout for _ in range(5)]
    return np.median([list(map(float, run.split())) for run in runs], axis=0)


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


def zones(count):
    """Each pump fills its own tank for its own town."""
    wn = wntr.network.WaterNetworkModel()
    wn.options.time.duration = 86400
    wn.add_pattern("day", 1 + 0.4 * np.sin(np.arange(24) / 24 * 2 * np.pi))
    wn.add_reservoir("source", 0)
    for k in range(count):
        wn.add_junction(f"town{k}", 0.05 + 0.002 * k, "day")
        wn.add_tank(f"tank{k}", 40, 4, 0, 8, 20 + k)
        wn.add_pipe(f"riser{k}", f"town{k}", f"tank{k}", 1000, 0.35, 120)
        wn.add_curve(f"curve{k}", "HEAD", [(0.1, 48 + k / 2)])
        wn.add_pump(f"pump{k}", "source", f"town{k}", "HEAD", f"curve{k}")
    return wn


def sized(kind, size):
    if kind == "junctions":
        support = with_tight_feeder(grid_network(size))
    elif kind == "periods":
        support = with_tight_feeder(shipped("Net1"), days=size, room=0.3)
    elif kind == "zones":
        support = with_tight_feeder(wn := zones(size), {name: {} for name in wn.pump_name_list})
    else:
        wn, settings = shipped("Net1"), {"sigma": 0.05, "energy_price_per_kwh": PRICES}
        support = wn.add_voltage_support(line_feeder(size), {"9": f"t{size}"}, voltage_limits=(0.5, 1.1), **settings)
        support.voltage_limits = (support.solve(policy="curtail").lower.voltage_pu.min().min() + 1e-3, 1.1)
    return timed(lambda: reserved(support.solve(policy="curtail")))[0]


def scaling(kind, small, large, feeders):
    return sized(kind, large), sized(kind, small)


def measured(scenarios, feeders):
    """The seconds of each scenario and of its peer, or why it failed; and the peak memory."""
    warnings.simplefilter("ignore")
    with_tight_feeder(shipped("Net1")).solve()  # So that no row pays for loading the compiled code.
    found = []
    for work in scenarios:
        try:
            found.append(tuple(work(feeders)))
        except (wv.InfeasibleError, wv.SolverError, AssertionError) as error:
            found.append(f"{type(error).__name__}: {str(error)[:60]}".replace("\n", " "))
    return found, peak_mb()


def each(work, *scenarios):
    return [partial(work, *arguments) for arguments in scenarios]


POLICIES = ("affine", "curtail", "affine")
PUMPS = {"ky4": ["~@Pump-1"], "ky8": ["~@Pump-1"], "BWSN_Network_2": None}
THREE = (0.03, "affine"), (0.05, "curtail"), (0.02, "curtail")
ROWS = {
    **{f"{name}, a day | one EpanetSimulator day": each(network, *((name, k) for k in range(3))) for name in PUMPS},
    **{
        f"{name} with demand_sigma and live controls | without": each(real_day, *((name, k) for k in range(3)))
        for name in PUMPS
    },
    "Net3, both pumps, IEEE 13, a week | its own day": each(week, *THREE),
    "Net1 on IEEE 8500 | compiling and 24 solves": each(
        large_feeder, (0.02, "curtail"), (0.03, "curtail"), (0.02, "affine")
    ),
    "validate(1000) in two processes | 1,000 EPANET days and 24,000 solves": each(
        validation, ("Net3", "335", "IEEE 123"), ("Net3", "335", "IEEE 13"), ("Net1", "9", "IEEE 123")
    ),
    "The paper's day, exact | RSOME": each(paper, (0.04, "auto"), (0.045, "auto"), (0.05, "auto")),
    "The paper's day, by IPOPT | RSOME": each(paper, (0.04, "ipopt")),
    "Poormond, until below the published cost | one second": each(poormond, [1], [2], [3]),
    "Replanning an hour later, Net3 and ky4 | the cold solve": each(replanning, ["Net3"], ["ky4"]),
    "import wntr_voltage | import wntr": [importing],
    "Scaling: 4,096 junctions | 400": each(scaling, ("junctions", 20, 64)),
    "Scaling: 240 periods | 24": each(scaling, ("periods", 1, 10)),
    "Scaling: 10 pumps in separate zones | 1": each(scaling, ("zones", 1, 10)),
    "Scaling: 6,000 feeder nodes | 600": each(scaling, ("nodes", 100, 1000)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--feeders", type=Path, required=True)
    parser.add_argument("words", nargs="*")
    arguments = parser.parse_args()
    print("| Work | Beside | Seconds in each scenario, ours / theirs | Worst ratio | Peak MB |\n" + "| --- " * 5 + "|")
    for title, scenarios in ROWS.items():
        if arguments.words and not any(word in title for word in arguments.words):
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found, memory = pool.submit(measured, scenarios, arguments.feeders.resolve()).result()
        cells = (pair if isinstance(pair, str) else "{:.2f} / {:.2f}".format(*pair) for pair in found)
        worst = max((pair[0] / pair[1] for pair in found if not isinstance(pair, str)), default=np.nan)
        print(f"| {title} | {'; '.join(cells)} | {worst:.3g} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
