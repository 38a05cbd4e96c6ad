"""The public models that the benchmarks use, and a feeder on which their pumps must buy reserve."""

from __future__ import annotations

import importlib.util
import itertools
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import wntr

import wntr_voltage as wv
from wntr_voltage.power.grid import Grid

DAY = 86400
# Energy is cheapest at the feeder's peak, so the pumps want to run when the voltage is lowest.
PEAK = range(15, 20)
PRICES = [0.02 if hour in PEAK else 0.12 for hour in range(24)]
# A pump that its network hardly needs runs at the feeder's peak only if it is paid to.
PAID_AT_PEAK = [-0.02 if hour in PEAK else price for hour, price in enumerate(PRICES)]
RESERVE_PRICE = 0.002
SHAPE = [1.0 if hour in PEAK else 0.7 for hour in range(24)]

FEEDER = """
New Circuit.tight basekv=4.16 pu=1 bus1=source mvasc3=1e6 mvasc1=1e6
New Line.first bus1=source bus2=town length=1 r1={r} x1={r} r0={r0} x0={r0} c1=0 c0=0
New Line.second bus1=town bus2=works length=0.1 r1={r} x1={r} r0={r0} x0={r0} c1=0 c0=0
New Load.homes bus1=town kv=4.16 kw={kw} pf=0.95 vminpu=0.7
New Load.shops bus1=town kv=4.16 kw={kw} pf=0.95 vminpu=0.7
Set VoltageBases=[4.16]
CalcVoltageBases
"""


def peak_mb() -> float:
    """Of this process so far. It needs Linux or macOS."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def shipped_files() -> dict[str, Path]:
    """Every .inp that WNTR's library and EPyT ship, by package and name."""
    epyt = Path(importlib.util.find_spec("epyt").origin).parent / "networks"
    folders = {"wntr": Path(wntr.__file__).parent / "library" / "networks", "epyt": epyt}
    return {f"{name}/{path.stem}": path for name, folder in folders.items() for path in sorted(folder.rglob("*.inp"))}


def shipped(name: str) -> wntr.network.WaterNetworkModel:
    files = shipped_files()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return wv.read_inpfile(files.get(name) or files.get(f"wntr/{name}") or files[f"epyt/{name}"])


def epanet_run(wn: wntr.network.WaterNetworkModel, duration: int | None = None):
    """EPANET 2.2's run of the model, through WNTR alone."""
    own, wn.options.time.statistic = wn.options.time.duration, "NONE"
    wn.options.time.duration = duration or own
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = wntr.sim.EpanetSimulator(wn).run_sim(str(Path(folder, "run")))
    wn.options.time.duration = own
    return results


def epanet_report(path: Path) -> dict[str, float]:
    """The energy and cost of an .inp file that runs for a day, from EPANET 2.2's own energy report."""
    with tempfile.TemporaryDirectory() as folder:
        source, report = Path(folder, "run.inp"), Path(folder, "run.rpt")
        source.write_text(path.read_text().replace("[END]", "[REPORT]\nENERGY YES\nPAGE 0\n[END]"))
        engine = wntr.epanet.toolkit.ENepanet()
        engine.ENopen(str(source), str(report), str(Path(folder, "run.out")))
        for stage in (engine.ENsolveH, engine.ENsaveH, engine.ENreport, engine.ENclose):
            stage()
        table = report.read_text().split("Energy Usage:")[1]
    rows = [line.split() for line in table.splitlines() if re.fullmatch(r"\s*\S+(\s+-?[\d.]+){6}\s*", line)]
    kwh = sum(float(row[1]) / 100 * 24 * float(row[4]) for row in rows)
    return {"kwh": kwh, "cost": float(table.split("Total Cost:")[1].split()[0])}


def own_pump_kw(wn: wntr.network.WaterNetworkModel) -> pd.DataFrame:
    """About each pump's power in the model's own first day."""
    results = epanet_run(wn, DAY)
    pumps = wn.pump_name_list
    kw = 9.81 * results.link["flowrate"][pumps] * results.link["headloss"][pumps].abs() / 0.75
    return kw.iloc[:-1].astype(float)


def tight_feeder(pump_kw: float, shape: list[float] | None, room: float) -> wv.Feeder:
    """A feeder whose peak, with an error of 10 %, leaves room for about `room` times `pump_kw`."""
    ohms = 0.0475 * 4160**2 / (1.33 * (4.4 + room) * pump_kw * 1000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tight.dss")
        path.write_text(FEEDER.format(r=ohms, r0=1.5 * ohms, kw=2 * pump_kw))
        return wv.read_feeder(path, load_shape=shape)


def with_tight_feeder(
    wn: wntr.network.WaterNetworkModel,
    pumps: dict | None = None,
    days: int = 1,
    room: float = 0.4,
    shape: list[float] = SHAPE,
    **settings,
):
    """Connect `pumps`, a mapping to their options, or else the pump that uses the most energy."""
    kw = own_pump_kw(wn)
    pumps = pumps or {kw.sum().idxmax(): {}}
    size = float(kw[list(pumps)].sum(axis=1).max()) or 100.0
    connections = {name: wv.PumpConnection("works", **options) for name, options in pumps.items()}
    settings = {
        "sigma": 0.1,
        "energy_price_per_kwh": PRICES * days,
        "reserve_price_per_kwh": RESERVE_PRICE,
        "horizon": DAY * days,
        **settings,
    }
    return wn.add_voltage_support(tight_feeder(size, shape * days, room), connections, **settings)


# For each stock feeder: its master file, the pumps' buses, and the scale of its loads.
STOCK = {
    "IEEE 13": ("ieee13/IEEE13Nodeckt.dss", ("671", "675"), 1.0),
    "IEEE 123": ("ieee123/IEEE123Master.dss", ("66", "48"), 1.0),
    "IEEE 8500": ("ieee8500/Master.dss", ("m1047515",), 0.8),
    "EPRI ckt5": ("epri-ckt5/Master_ckt5.dss", ("28285",), 1.0),
}
# The nodes whose worst corners are run, to find the lowest voltage.
_CANDIDATES = 30
# No two hours alike, so that no period can reuse another's work.
DISTINCT_SHAPE = [1.0 - 0.002 * (hour - 15) if hour in PEAK else 0.7 + 0.004 * hour for hour in range(24)]


def on_stock_feeder(
    wn,
    folder: Path,
    name: str,
    pumps: list[str],
    sigma: float,
    hours: slice = slice(24),
    days: int = 1,
    shares=(0.8, 1.0),
    **settings,
):
    """Connect `pumps`, with a lower limit that takes 40 % of their power in the worst hour and corner.

    The taps are those that settle with the pumps at each of `shares` of their power.
    """
    master, buses, scale = STOCK[name]
    shape = DISTINCT_SHAPE[hours] * days
    prices = {"energy_price_per_kwh": PRICES[hours] * days, "reserve_price_per_kwh": RESERVE_PRICE}
    settings = {"sigma": sigma, "horizon": 3600 * len(shape), "voltage_limits": (0.5, 1.2), **prices, **settings}
    support = wn.add_voltage_support(wv.read_feeder(folder / master, scale, shape), dict(zip(pumps, buses)), **settings)
    ready = support._prepared("exact", "ac", "curtail", "auto")
    grid, kw, lowest = Grid(ready.feeder_study(), "ac"), ready.water.most_kw, []
    with grid.running():
        peak = (t for t, load in enumerate(DISTINCT_SHAPE[hours]) if load > 0.95)
        for t, share in itertools.product(peak, shares):
            point = grid.point(t, share * kw, ends=(0.6 * kw, kw))
            nodes = np.argsort((point.margin - point.slopes.spread)[: grid.rows.nodes])[:_CANDIDATES]
            for corner in np.unique(-np.sign(point.slopes.loads(nodes)), axis=0):
                lowest.append(grid.rows.voltages(point.run(corner, 0.6 * kw))[0].min())
    support.voltage_limits = min(lowest), 1.2
    return support
