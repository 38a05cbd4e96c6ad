"""Try every model with a pump and a tank that WNTR and EPyT ship, for 24 hours with its busiest pump connected.

Run: python benchmarks/shipped_models.py [names]

The feeder's peak falls in the cheapest hours. Its limit is eased in turn until the model solves, and the first
setting that does is reported. Each schedule is validated, exported, and run again in EPANET 2.2.
"""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import wntr
from cases import PAID_AT_PEAK, epanet_report, epanet_run, shipped, shipped_files, with_tight_feeder

import wntr_voltage as wv

ALL_PUMPS = ("Net3", "Richmond_skeleton")
# The share of the pumps' power that the feeder has room for at its peak.
ROOMS = (0.4, 0.8, 3.0)
TIME_LIMIT = 300


def agreement(result: wv.Result) -> str:
    """How far EPANET's run of the exported file is from the result, in tank level and in energy."""
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(path := Path(folder, "schedule.inp"))
        kwh, run = epanet_report(path)["kwh"], epanet_run(wv.read_inpfile(path))
    levels = result.scheduled.tank_level
    gap = (run.node["pressure"].loc[levels.index, levels.columns] - levels).abs().max().max()
    return f"{gap:.3f} | {100 * abs(kwh / max(result.scheduled.pump_power_kw.sum().sum(), 1e-9) - 1):.2f}"


def attempt(wn: wntr.network.WaterNetworkModel, pumps: dict | None) -> str:
    began = time.perf_counter()
    for room in ROOMS:
        support = with_tight_feeder(wn, pumps, room=room, final_level="baseline", energy_price_per_kwh=PAID_AT_PEAK)
        try:
            started, result = time.perf_counter(), support.solve(time_limit=TIME_LIMIT)
        except (wv.InfeasibleError, wv.InputError, wv.SolverError) as error:
            if isinstance(error, wv.InfeasibleError) and "voltage" in str(error) and room != ROOMS[-1]:
                continue
            lines = [line.removeprefix("- ").split(": ")[0] for line in str(error).splitlines()]
            verdict = (
                "none exists"
                if getattr(error, "proven", False)
                else lines[0].split(",")[0].replace("No schedule was found that meets the limits", "none found")
            )
            own = [
                line.split(",")[0].rstrip(".").replace("The model's", "its")
                for line in lines
                if line.startswith("The model's own run")
            ]
            return f"{time.perf_counter() - began:.0f} | refused, {'; '.join([verdict, *lines[1:2], *own])} | | | |"
        seconds, verdict = time.perf_counter() - started, result.validate(200 if wn.num_junctions < 3000 else 20)
        outcome = f"{'validates' if verdict.passed else 'FAILS VALIDATION'}, room {room:g}"
        reserve, outside = result.reserve_down_kw.to_numpy().sum(), -verdict.margins.margin["tank_bounds"]
        return f"{seconds:.0f} | {outcome} | {reserve:.1f} | {agreement(result)} | {np.maximum(outside, 0):.3f}"
    raise AssertionError("the last room always gives an outcome")


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore")
    titles = (
        "Model | Junctions | Seconds | Outcome | Reserve, kWh | Level error, m | Energy error, % | Outside bounds, m"
    )
    print(f"| {titles} |\n" + "| --- " * 8 + "|")
    seen = set()
    for key in shipped_files():
        name = key.split("/")[1]
        if name in seen or (wanted and name not in wanted):
            continue
        seen.add(name)
        try:
            wn = shipped(key)
        except wv.InputError as error:
            print(f"| {name} | | 0 | refused on reading: {str(error).split(': ', 1)[-1]} | | | | |")
            continue
        if wn.num_pumps and wn.num_tanks:
            print(f"| {name} | {wn.num_junctions} | {attempt(wn, None)} |", flush=True)
        if name in ALL_PUMPS:
            every = {pump: {} for pump in wn.pump_name_list}
            print(f"| {name}, all pumps | {wn.num_junctions} | {attempt(wn, every)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
