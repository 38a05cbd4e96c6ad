"""OpenDSS's own time series with its controls on, through OpenDSSDirect and none of the package's code."""

import math

import numpy as np
import opendssdirect

LINE = """
Clear
New Circuit.day bus1=sub basekv=12.47 pu=1.03 mvasc3=300 mvasc1=300
New Line.main bus1={start} bus2=w r1=0.5 x1=0.45 r0=0.9 x0=1.2 c1=0 c0=0 length=7 units=km
New Loadshape.evening npts=24 interval=1 mult=[{evening}]
New Load.town bus1=w kv=12.47 kw=1800 pf=0.92 vminpu=0.8 vmaxpu=1.2 daily=evening
{more}
Set VoltageBases=[12.47 0.48]
CalcVoltageBases
{last}
"""
EVENING = [0.25] * 6 + [0.6] * 11 + [1.0] * 3 + [0.6] * 4
REGULATOR = """
New Transformer.reg buses=[sub r] kvs=[12.47 12.47] kvas=[6000 6000] xhl=0.01
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 ctprim=200 r=3 x=2
"""


def feeder_file(folder, more="", last=""):
    start = "r" if "RegControl" in more else "sub"
    path = folder / "day.dss"
    path.write_text(LINE.format(start=start, evening=" ".join(map(str, EVENING)), more=more, last=last))
    return path


class Days:
    """Taps, capacitors and batteries carry over from one call of `hour` to the next."""

    def __init__(self, path, pump_bus, nodes, mode="daily", minutes=60, first_hour=0, load_scale=1.0):
        dss = self.dss = opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Text.Command(f'redirect "{path}"')
        self.rated = {load.Name(): (load_scale * load.kW(), load_scale * load.kvar()) for load in dss.Loads}
        dss.Circuit.SetActiveBus(pump_bus)
        kv = dss.Bus.kVBase() * math.sqrt(3)
        dss.Text.Command(f"new load.pump bus1={pump_bus} conn=delta kv={kv} kw=0 vminpu=0.5 vmaxpu=2 status=fixed")
        dss.Text.Command(f"set mode={mode} stepsize={minutes}m number=1 hour={first_hour} tolerance=1e-6")
        dss.Text.Command("set maxiterations=300 maxcontroliter=300")
        self.nodes, self.steps = list(nodes), 60 // minutes

    def hour(self, pump_kw, factors=None):
        """The voltages (steps, nodes) with each load's power multiplied by its entry in `factors`."""
        loads = self.dss.Loads
        for name, (kw, kvar) in {**self.rated, "pump": (pump_kw, pump_kw * math.tan(math.acos(0.95)))}.items():
            loads.Name(name)
            loads.kW(kw * (factors or {}).get(name, 1))
            loads.kvar(kvar * (factors or {}).get(name, 1))
        rows = []
        for _ in range(self.steps):
            self.dss.Solution.Solve()
            assert self.dss.Solution.Converged()
            pu = dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu()))
            rows.append([pu[node] for node in self.nodes])
        return np.array(rows)


def outside(result, days, count=1, sigma=0.0, shape=None, seed=0):
    """How far `count` days leave the result's bounds, and their lowest voltage. Errors are uniform or corners."""
    random, worst, lowest = np.random.default_rng(seed), -np.inf, np.inf
    for day in range(count):
        for t, time in enumerate(result.scheduled.voltage_pu.index):
            errors = random.uniform(-1, 1, len(days.rated))
            errors = sigma * (np.sign(errors + random.uniform(-1.5, 1.5)) if day % 2 else errors)
            kw = result.respond(time, dict(zip(days.rated, errors))).sum()
            pu = days.hour(kw, dict(zip(days.rated, (1 + errors) * (1 if shape is None else shape[t]))))
            low, high = (case.voltage_pu.loc[time].to_numpy() for case in (result.lower, result.upper))
            worst, lowest = max(worst, (low - pu).max(), (pu - high).max()), min(lowest, pu.min())
    return worst, lowest
