"""Solve on the stock feeders with a limit that binds, and measure it in OpenDSS with 1,000 samples.

Run: python benchmarks/feeders.py FOLDER [words that pick rows]

FOLDER holds the stock OpenDSS feeders in ieee13/, ieee123/, ieee8500/ and epri-ckt5/.
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from pathlib import Path

from cases import PAID_AT_PEAK, STOCK, on_stock_feeder, shipped

import wntr_voltage as wv

# The large feeders run for three hours into their peak, which keeps 1,000 samples within minutes.
INTO_THE_PEAK = slice(14, 17)


def with_solar(folder: Path):
    """IEEE 123 at half load with 1.5 MW of PV, where the pump must be ready to draw more."""
    with tempfile.TemporaryDirectory() as scratch:
        script = f'Redirect "{folder / STOCK["IEEE 123"][0]}"\nSet ControlMode=OFF\n'
        (path := Path(scratch, "solar.dss")).write_text(
            script + "New PVSystem.farm bus1=66 kv=4.16 kva=1800 pmpp=1500\n"
        )
        feeder = wv.read_feeder(path, load_scale=0.5)
    support = shipped("Net1").add_voltage_support(
        feeder, {"9": "66"}, sigma=0.02, voltage_limits=(0.9, 1.2), horizon=10800
    )
    support.reserve_price_per_kwh = 0.002
    free = support.solve()
    support.voltage_limits = (0.9, free.upper.voltage_pu.min(axis=0).max() - 2e-4)
    return support


ROWS = {
    "IEEE 13": lambda folder: on_stock_feeder(shipped("Net1"), folder, "IEEE 13", ["9"], 0.05),
    "IEEE 123": lambda folder: on_stock_feeder(shipped("Net1"), folder, "IEEE 123", ["9"], 0.05),
    "IEEE 123, Net3's two pumps": lambda folder: on_stock_feeder(
        shipped("Net3"), folder, "IEEE 123", ["335", "10"], 0.05, energy_price_per_kwh=PAID_AT_PEAK
    ),
    "IEEE 123 with PV, upper limit": with_solar,
    "IEEE 8500": lambda folder: on_stock_feeder(shipped("Net1"), folder, "IEEE 8500", ["9"], 0.02, INTO_THE_PEAK),
    "EPRI ckt5": lambda folder: on_stock_feeder(shipped("Net1"), folder, "EPRI ckt5", ["9"], 0.05, INTO_THE_PEAK),
}


def row(support: wv.VoltageSupport, policy: str) -> str:
    began = time.perf_counter()
    try:
        result = support.solve(policy=policy)
    except (wv.InfeasibleError, wv.SolverError) as error:
        return f"| {time.perf_counter() - began:.0f} | | | {type(error).__name__}"
    seconds, verdict = time.perf_counter() - began, result.validate(1000)
    reserve = (result.reserve_down_kw + result.reserve_up_kw).to_numpy()
    margin = verdict.margins.margin[["voltage_low", "voltage_high"]].min()
    return f"{len(reserve)} | {seconds:.0f} | {reserve.sum():.0f} | {margin:+.1e} | {verdict.passed}"


def main(folder: Path, words: list[str]) -> None:
    warnings.simplefilter("ignore")
    print("| Feeder | Policy | Periods | Seconds | Reserve, kWh | Worst margin, pu | Passed |\n" + "| --- " * 7 + "|")
    for title, couple in ROWS.items():
        if words and not any(word in title for word in words):
            continue
        support = couple(folder)
        for policy in ("affine", "curtail"):
            print(f"| {title} | {policy} | {row(support, policy)} |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
