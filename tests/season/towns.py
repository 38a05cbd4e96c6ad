"""Made-up demand, and EPANET 2.2's account of a file. Neither uses the package's code."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import wntr
from wntr.epanet.util import EN

PRICES = [0.05] * 7 + [0.2] * 14 + [0.05] * 3


def usual(times, mean=0.07):
    """Two peaks a day, which come two hours later at the weekend."""
    hour = times.hour + times.minute / 60 - 2 * (times.day_of_week >= 5)
    return pd.Series(mean * (1 - 0.3 * np.cos(np.pi * hour / 12) - 0.15 * np.cos(np.pi * hour / 6)), times)


def metered(first="2026-05-01", days=45, step="h", zone=None, seed=0, mean=0.07):
    times = pd.date_range(first, pd.Timestamp(first) + pd.Timedelta(days=days), freq=step, tz=zone, inclusive="left")
    return usual(times, mean) * np.random.default_rng(seed).normal(1, 0.03, len(times))


def net1(**settings):
    wn = wntr.network.WaterNetworkModel("Net1")
    return wn.add_voltage_support(**{"energy_price_per_kwh": PRICES, "pump_defaults": {"drive": "fixed"}, **settings})


def in_epanet(path):
    """By instant, for a file in GPM: the `seconds`, `kw`, m3/s `drawn` and `inflow`, and the tanks' levels."""
    wn = wntr.network.WaterNetworkModel(str(path))
    with tempfile.TemporaryDirectory() as folder:
        epanet = wntr.epanet.toolkit.ENepanet(version=2.2)
        epanet.ENopen(str(path), str(Path(folder, "run.rpt")), "")
        pumps = [epanet.ENgetlinkindex(name) for name in wn.pump_name_list]
        junctions = [epanet.ENgetnodeindex(name) for name in wn.junction_name_list]
        tanks = {name: epanet.ENgetnodeindex(name) for name in wn.tank_name_list}
        epanet.ENopenH()
        epanet.ENinitH(0)
        rows, seconds = {}, 1
        while seconds:
            time, read = epanet.ENrunH(), epanet.ENgetnodevalue
            demands = np.array([read(k, EN.DEMAND) for k in junctions]) * 6.30902e-5
            row = {name: 0.3048 * (read(k, EN.HEAD) - read(k, EN.ELEVATION)) for name, k in tanks.items()}
            row |= {"kw": sum(epanet.ENgetlinkvalue(k, EN.ENERGY) for k in pumps)}
            row |= {"drawn": demands.clip(0).sum(), "inflow": -demands.clip(None, 0).sum()}
            rows[time] = row | {"seconds": (seconds := epanet.ENnextH())}
        epanet.ENcloseH()
        epanet.ENclose()
    return pd.DataFrame.from_dict(rows, orient="index")


def energy_cost(run, prices=PRICES):
    return float((run["kw"] * run["seconds"] / 3600) @ np.take(prices, run.index // 3600, mode="wrap"))
