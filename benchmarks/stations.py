"""Whole pumping stations under a time-of-day tariff and a binding voltage limit, beside their own controls.

Run: python benchmarks/stations.py
"""

from __future__ import annotations

import time
import warnings

from cases import epanet_run, shipped, with_tight_feeder

# Cheap at night, dear by day, and dearest in the early evening.
TARIFF = [0.05] * 7 + [0.12] * 10 + [0.20] * 4 + [0.05] * 3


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
    warnings.simplefilter("ignore")
    titles = "Model | Own cost | Ours | Saving | More stored, m3 | Own lowest pu | Ours | Validates | Seconds"
    print(f"| {titles} |\n" + "| --- " * 9 + "|")
    print(saving("Net3", {"10": "fixed", "335": "variable"}, room=0.3), flush=True)
    richmond = dict.fromkeys(shipped("Richmond_skeleton").pump_name_list, "fixed")
    print(saving("Richmond_skeleton", richmond, room=0.8, min_pressure=0))


if __name__ == "__main__":
    main()
