"""Small feeders drawn at random, each solved with a limit that binds and then run in plain OpenDSS."""

from dataclasses import dataclass

import numpy as np
from dss import DSSException
from installed_rule import beyond_bounds, closed_loop, solve

import wntr_voltage as wv

HOURS, SIGMA = 3, 0.05
LOAD = [0.5] * 6 + [0.6, 0.7, 0.8, 0.8, 0.7, 0.7, 0.7, 0.7, 0.8, 0.9, 1, 1, 1, 0.9, 0.8, 0.7, 0.6, 0.5]
SUN = [0] * 6 + [0.1, 0.3, 0.5, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.5, 0.3, 0.1] + [0] * 6


def shape(name, values, minutes=60):
    return f"New Loadshape.{name} npts={len(values)} minterval={minutes} mult=[{' '.join(map(str, values))}]"


def regulator(random, name, bus, out):
    """Ganged or one for each phase, with or without line drop compensation."""
    control = f"winding=2 vreg={random.uniform(119, 124):.1f} band={random.choice([1.5, 2, 3])} ptratio=60"
    if random.random() < 0.4:
        control += f" ctprim=200 r={random.uniform(1, 4):.1f} x={random.uniform(0, 3):.1f}"
    if random.random() < 0.6:
        banks = {name: f"phases=3 buses=[{bus} {out}] kvs=[12.47 12.47] kvas=[6000 6000]"}
    else:
        banks = {
            f"{name}{k}": f"phases=1 buses=[{bus}.{k} {out}.{k}] kvs=[7.2 7.2] kvas=[2000 2000]" for k in (1, 2, 3)
        }
    for unit, windings in banks.items():
        yield f"New Transformer.{unit} {windings} xhl=0.01 %loadloss=0.001"
        yield f"New RegControl.{unit} transformer={unit} {control}"


def script(random):
    """A trunk sub-b1-b2-works with a lateral from b1, and some of each kind of device."""
    lines = [
        "Clear",
        f"New Circuit.drawn bus1=sub basekv=12.47 pu={random.uniform(1, 1.04):.3f} mvasc3=200 mvasc1=200",
        "New Linecode.oh nphases=3 units=km r1=0.5 x1=0.42 r0=0.9 x0=1.2 c1=0 c0=0",
        shape("day", LOAD),
        shape("sun", SUN),
        shape("mill", random.uniform(0.5, 1, 96).round(2), 15),
    ]
    for start, end in (("sub", "b1"), ("b1", "b2"), ("b2", "works"), ("b1", "side")):
        if random.random() < 0.3:
            lines += regulator(random, f"r{end}", start, start := f"out{end}")
        lines.append(f"New Line.{end} bus1={start} bus2={end} linecode=oh length={random.uniform(1, 6):.1f} units=km")
        place = f"{end} kv=12.47 kw={random.uniform(100, 600):.0f}"
        if random.random() < 0.3:
            place = f"{end}.{random.integers(1, 4)} phases=1 kv=7.2 kw={random.uniform(50, 200):.0f}"
        daily, vminpu = random.choice(["day", "day", "day", "mill"]), random.choice([0.8, 0.95])
        lines.append(f"New Load.{end} bus1={place} pf={random.uniform(0.88, 1):.2f} daily={daily} vminpu={vminpu}")
    bank, panel, store = random.choice(["b1", "b2", "works", "side"], 3)
    if random.random() < 0.5:
        on = random.uniform(115, 120)
        control = random.choice(
            [
                f"type=voltage ptratio=60 on={on:.1f} off={on + 6:.1f}",
                "type=kvar on=250 off=-350",
                "type=time on=9 off=18",
            ]
        )
        lines.append(f"New Capacitor.c bus1={bank} kv=12.47 kvar={random.choice([150, 300, 450])}")
        lines.append(f"New CapControl.c capacitor=c element=line.{bank} terminal=1 {control}")
    if random.random() < 0.5:
        kw = random.uniform(200, 1200)
        lines.append(
            f"New PVSystem.pv bus1={panel} kv=12.47 pmpp={kw:.0f} kva={random.choice([1, 1.15]) * kw:.0f} daily=sun"
        )
        if random.random() < 0.5:
            lines.append("New XYCurve.vv npts=6 xarray=[.5 .92 .98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]")
            base = random.choice(["varmax", "varaval"])
            lines.append(f"New InvControl.i mode=voltvar vvc_curve1=vv refreactivepower={base} deltaq_factor=0.3")
    if random.random() < 0.4:
        kw = random.choice([100, 200, 300])
        use = random.choice(
            ["dispmode=follow daily=use", "state=discharging", "daily=day chargetrigger=.6 dischargetrigger=.85"]
        )
        lines.append(shape("use", random.choice([-1, -0.5, 0, 0.5, 1], 24)))
        lines.append(f"New Storage.s bus1={store} kv=12.47 kwrated={kw} kva={kw} kwhrated={3 * kw} %stored=60 {use}")
    return "\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases", ""])


@dataclass
class Outcome:
    """`broken_pu` is by how much plain OpenDSS passes a limit, and `beyond_pu` the result's bounds."""

    verdict: str
    meters: int = 0
    broken_pu: float = -np.inf
    beyond_pu: float = -np.inf


def trial(seed, folder):
    """The pump is priced to run against a limit near its worst voltage: in turn the lower, the upper, and today's."""
    random = np.random.default_rng(seed)
    (path := folder / f"drawn-{seed}.dss").write_text(script(random))
    clock, noise_pu = int(random.integers(6, 21)), float(random.choice([0, 0, 0.001]))
    settings = {
        "clock": clock,
        "sigma": SIGMA,
        "horizon": 3600 * HOURS,
        "energy_price_per_kwh": 0.1 if seed % 4 == 1 else -0.1,
        "reserve_price_per_kwh": 0.001,
        "final_level": {"2": 31},
        "meter_error_pu": noise_pu,
    }
    try:
        free = solve(path, voltage_limits=(0.5, 1.5), **settings)
        lowest, highest = free.lower.voltage_pu.min().min(), free.upper.voltage_pu.max().max()
        inward = random.uniform(2e-4, 2e-3)
        limits = (lowest - 5e-3, highest - inward) if seed % 4 == 1 else (lowest + inward, highest + 5e-3)
        if seed % 4 == 3:
            limits, settings["no_worse"] = (lowest + 0.02, max(highest - 0.02, lowest + 0.03)), True
        result = solve(path, voltage_limits=limits, **settings)
    except wv.InfeasibleError:
        return Outcome("infeasible")
    except wv.InputError:
        return Outcome("refused")
    count = len(wv.read_feeder(path).loads)
    errors = (lambda t: SIGMA, lambda t: SIGMA * (-1) ** (t + 1), lambda t: SIGMA * random.choice([-1, 1], count))
    verdict = "passed" if result.validate(2).passed else "failed"
    try:
        days = np.array([closed_loop(result, path, each, clock, noise_pu, seed) for each in errors])
    except DSSException:
        return Outcome(f"{verdict}, but OpenDSS's controls do not settle")
    low, high = result._schedule.feeder_study().node_limits
    broken_pu = max((low - days).max(), (days - high).max())
    return Outcome(verdict, len(result.meters), broken_pu, max(beyond_bounds(result, day) for day in days))
