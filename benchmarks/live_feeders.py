"""feeder_controls="live" on the IEEE feeders, against 100 days of OpenDSS with taps carried and random errors.

Run: python benchmarks/live_feeders.py FOLDER [names]

Each feeder is solved with wide limits. IEEE 13 and 123 are solved again with the lower limit 0.0005 pu above that
result's lowest bound, so that it binds.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from cases import DISTINCT_SHAPE, PRICES, RESERVE_PRICE, STOCK, shipped

import wntr_voltage as wv

sys.path.append(str(Path(__file__).parents[1] / "tests" / "power"))
from days_in_opendss import Days, outside

SIGMA, DAYS = 0.03, 100


def rows(folder: Path, name: str):
    master, (bus, *_), scale = STOCK[name]
    feeder = wv.read_feeder(folder / master, scale, DISTINCT_SHAPE)
    prices = {"energy_price_per_kwh": PRICES, "reserve_price_per_kwh": RESERVE_PRICE}
    support = shipped("Net1").add_voltage_support(feeder, {"9": bus}, sigma=SIGMA, feeder_controls="live", **prices)
    support.voltage_limits = 0.5, 1.2
    for _ in range(1 if name == "IEEE 8500" else 2):
        began, limit = time.perf_counter(), support.voltage_limits[0]
        result = support.solve(policy="curtail")
        seconds, band = time.perf_counter() - began, np.median(result.upper.voltage_pu - result.lower.voltage_pu)
        days = Days(folder / master, bus, result.lower.voltage_pu, load_scale=scale)
        worst, lowest = outside(result, days, DAYS, SIGMA, DISTINCT_SHAPE)
        yield f"| {name} | {limit:.4f} | {lowest:.4f} | {worst:+.4f} | {band:.3f} | {result.cost:.2f} | {seconds:.0f} |"
        support.voltage_limits = result.lower.voltage_pu.min().min() + 5e-4, 1.2


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Feeder | Lower limit | Lowest seen | Beyond the bounds, pu | Median band, pu | Cost | Seconds |")
    print("| --- " * 7 + "|")
    for name in sys.argv[2:] or ("IEEE 13", "IEEE 123", "IEEE 8500"):
        for row in rows(Path(sys.argv[1]), name):
            print(row, flush=True)
