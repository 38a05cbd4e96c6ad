"""Whole pumping stations under a time-of-day tariff: AnyTown against its best known cost, Net3 and Richmond.

Run: python benchmarks/stations.py [--anytown any-town.inp]

The AnyTown Modified file is that of github.com/michaelsouza/epanet-bb; without it those rows are left out.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import wntr
from cases import epanet_report, epanet_run, shipped, tight_feeder, with_tight_feeder

import wntr_voltage as wv

BEST_KNOWN_CENTS = 357_554
PRESSURES = {"55": 42.0, "90": 51.0, "170": 30.0}
# Cheap at night, dear by day, and dearest in the early evening.
TARIFF = [0.05] * 7 + [0.12] * 10 + [0.20] * 4 + [0.05] * 3


def anytown(path: Path, drive: str, max_starts: int | None) -> str:
    wn = wv.read_inpfile(path)
    pumps = {name: wv.PumpConnection("works", drive=drive, max_starts=max_starts) for name in wn.pump_name_list}
    support = wn.add_voltage_support(tight_feeder(1e4, None, 1), pumps, min_pressure=PRESSURES, tank_margin=1e-3)
    began = time.perf_counter()
    result = support.solve()
    seconds = time.perf_counter() - began
    with tempfile.TemporaryDirectory() as folder:
        result.write_inpfile(exported := Path(folder, "schedule.inp"))
        cents = epanet_report(exported)["cost"]
        run = epanet_run(wntr.network.WaterNetworkModel(str(exported)))
    pressure, levels = run.node["pressure"], run.node["pressure"][wn.tank_name_list]
    starts = (np.diff(run.link["flowrate"][wn.pump_name_list] > 0, axis=0, prepend=0) > 0).sum(axis=0).max()
    feasible = (
        all(pressure[name].min() >= least for name, least in PRESSURES.items())
        and all(t.min_level < levels[name].min() and levels[name].max() < t.max_level for name, t in wn.tanks())
        and (levels.iloc[-1] >= levels.iloc[0]).all()
    )
    gap = 100 * (cents / BEST_KNOWN_CENTS - 1)
    return f"| {drive} | {starts} | {cents / 100:.2f} | {gap:+.2f} % | {'yes' if feasible else 'NO'} | {seconds:.0f} |"


def saving(name: str, drives: dict[str, str], **settings) -> str:
    """Tanks must end no more than 2 cm below where the model's own controls leave them."""
    wn = shipped(name)
    own_end = epanet_run(wn, 86400).node["pressure"][wn.tank_name_list].iloc[-1].astype(float) - 0.02
    # The feeder peaks while energy is cheap, so that the voltage limit binds.
    shape = [1.0 if 1 <= hour < 5 else 0.7 for hour in range(24)]
    pumps = {pump: {"drive": drive} for pump, drive in drives.items()}
    support = with_tight_feeder(wn, pumps, shape=shape, energy_price_per_kwh=TARIFF, final_level=own_end, **settings)
    began = time.perf_counter()
    result = support.solve()
    seconds = time.perf_counter() - began
    table, passed = result.comparison, result.validate(200).passed
    (own, ours), storage, voltage = table.loc["cost"], table.loc["final_storage_m3"], table.loc["lowest_voltage_pu"]
    cells = [name, f"{own:.2f}", f"{ours:.2f}", f"{100 * (1 - ours / own):.1f} %", f"{storage.diff().iloc[1]:+.0f}"]
    return f"| {' | '.join(cells)} | {voltage.iloc[0]:.4f} | {voltage.iloc[1]:.4f} | {passed} | {seconds:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--anytown", type=Path)
    path = parser.parse_args().anytown
    warnings.simplefilter("ignore")
    if path is not None:
        print(
            "| Drives | Most starts | EPANET's cost, $ | Against 3,575.54 | Feasible | Seconds |\n" + "| --- " * 6 + "|"
        )
        print(anytown(path, "fixed", 3), flush=True)
        print(anytown(path, "variable", 3), flush=True)
    titles = "Model | Own cost | Ours | Saving | More stored, m3 | Own lowest pu | Ours | Validates | Seconds"
    print(f"\n| {titles} |\n" + "| --- " * 9 + "|")
    print(saving("Net3", {"10": "fixed", "335": "variable"}, room=0.3), flush=True)
    richmond = dict.fromkeys(shipped("Richmond_skeleton").pump_name_list, "fixed")
    print(saving("Richmond_skeleton", richmond, room=0.8, min_pressure=0))


if __name__ == "__main__":
    main()
