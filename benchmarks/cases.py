"""The public models that the benchmarks use, and a feeder on which their pumps must buy reserve."""

from __future__ import annotations

import importlib.util
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import wntr

import wntr_voltage as wv

DAY = 86400
# Energy is cheapest at the feeder's peak, so the pumps want to run when the voltage is lowest.
PEAK = range(15, 20)
PRICES = [0.05 if hour in PEAK else 0.12 for hour in range(24)]
SHAPE = [1.0 if hour in PEAK else 0.7 for hour in range(24)]

FEEDER = """
New Circuit.tight basekv=4.16 pu=1 bus1=source mvasc3=1e6 mvasc1=1e6
New Line.first bus1=source bus2=town length=1 r1={r} x1={r} r0={r0} x0={r0} c1=0 c0=0
New Line.second bus1=town bus2=works length=0.1 r1={r} x1={r} r0={r0} x0={r0} c1=0 c0=0
New Load.a bus1=town.1 phases=1 kv=2.4 kw={kw} pf=0.95 vminpu=0.7
New Load.b bus1=town.2 phases=1 kv=2.4 kw={kw} pf=0.95 vminpu=0.7
New Load.c bus1=town.3 phases=1 kv=2.4 kw={kw} pf=0.95 vminpu=0.7
Set VoltageBases=[4.16]
CalcVoltageBases
"""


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
    own = wn.options.time.duration
    wn.options.time.duration = duration or own
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = wntr.sim.EpanetSimulator(wn).run_sim(str(Path(folder, "run")))
    wn.options.time.duration = own
    return results


def own_pump_kw(wn: wntr.network.WaterNetworkModel) -> pd.DataFrame:
    """About each pump's power in the model's own first day."""
    results = epanet_run(wn, DAY)
    pumps = wn.pump_name_list
    kw = 9.81 * results.link["flowrate"][pumps] * results.link["headloss"][pumps].abs() / 0.75
    return kw.iloc[:-1].astype(float)


def tight_feeder(pump_kw: float, shape: list[float] = SHAPE) -> wv.Feeder:
    """A feeder whose peak, with an error of 10 %, leaves room for about a third of `pump_kw`."""
    ohms = 0.0475 * 4160**2 / (1.33 * 5.0 * pump_kw * 1000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tight.dss")
        path.write_text(FEEDER.format(r=ohms, r0=1.5 * ohms, kw=4 * pump_kw / 3))
        return wv.read_feeder(path, load_shape=shape)


def with_tight_feeder(wn: wntr.network.WaterNetworkModel, pumps: dict | None = None, days: int = 1, **settings):
    """Connect `pumps`, a mapping to their options, or else the pump that uses the most energy."""
    kw = own_pump_kw(wn)
    pumps = pumps or {kw.sum().idxmax(): {}}
    size = float(kw[list(pumps)].sum(axis=1).max()) or 100.0
    connections = {name: wv.PumpConnection("works", **options) for name, options in pumps.items()}
    settings = {"sigma": 0.1, "energy_price_per_kwh": PRICES * days, "horizon": DAY * days, **settings}
    return wn.add_voltage_support(tight_feeder(size, SHAPE * days), connections, **settings)
