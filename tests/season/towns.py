"""Made-up demand, and EPANET 2.2's account of a file. Neither uses the package's code."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import wntr
from wntr.epanet.util import EN

PRICES = [0.05] * 7 + [0.2] * 14 + [0.05] * 3
QUICK_PRICES = [0.05] * 6 + [0.1] * 9 + [0.3] * 6 + [0.05] * 3
TOWN = Path(__file__).parents[2] / "examples" / "town.dss"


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


def quick_net1(**settings):
    """In periods of three hours, with the evening's price from 15:00."""
    return net1(**{"period": 3 * 3600, "energy_price_per_kwh": QUICK_PRICES[::3], **settings})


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


def on_demand(wn, hourly, path):
    """The file of a model like Net1, whose junctions all follow pattern 1, for m3/s by hour."""
    base = sum(junction.base_demand for _, junction in wn.junctions())
    wn.get_pattern("1").multipliers = np.asarray(hourly) / base
    wn.options.time.pattern_timestep, wn.options.time.duration = 3600, 3600 * len(hourly)
    wntr.network.write_inpfile(wn, str(path))
    return path


def lowest_voltage(load_share, pump_kw):
    """In plain OpenDSS, at the buses of examples/town.dss that have a load or the pump."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    dss.Text.Commands(TOWN.read_text().splitlines())
    dss.Text.Command(f"Edit Load.shops kw={1100 * load_share} pf=0.92")
    dss.Text.Command(f"Edit Load.homes kw={1270 * load_share} pf=0.95")
    dss.Text.Command(f"New Load.pump bus1=works kv=12.47 kw={pump_kw} pf=0.95 vminpu=0.8")
    dss.Solution.Solve()
    return min(dss.Circuit.AllBusMagPu())


def energy_cost(run, prices=PRICES):
    return float((run["kw"] * run["seconds"] / 3600) @ np.take(prices, run.index // 3600, mode="wrap"))
