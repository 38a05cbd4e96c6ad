"""The rule as it would be installed, in plain OpenDSS: only `Result.respond` is the package's."""

import math

import numpy as np
import opendssdirect
import wntr

import wntr_voltage as wv

STEP = 300
CHEAP_EVENING = [0.15] * 16 + [0.03] * 4 + [0.15] * 4
_DSS = opendssdirect.NewContext()


def solve(feeder, bus="works", policy="curtail", clock=0, **settings):
    """Net1's pump on that bus, from the hour `clock`."""
    wn = wv.read_inpfile(wntr.library.model_library.get_filepath("Net1"))
    wn.options.time.start_clocktime = 3600 * clock
    defaults = {"sigma": 0.04, "feeder_controls": "live", "energy_price_per_kwh": CHEAP_EVENING}
    return wn.add_voltage_support(feeder, {"9": bus}, **defaults | settings).solve(policy=policy)


def closed_loop(result, path, errors, clock=0, noise_pu=0.0, seed=0, dss=_DSS):
    """The (periods, steps, nodes) voltages at steps of 5 minutes, once the rule and the controls have come to rest.

    `errors(t)` gives a fraction for every load, and the opposite for every PV system; or one for each, loads first.
    """
    dss.Basic.AllowChangeDir(False)
    dss(f'redirect "{path}"')
    rated = [("load", load.Name(), "kw", load.kW(), "kvar", load.kvar()) for load in dss.Loads]
    rated += [("pvsystem", pv.Name(), "pmpp", pv.Pmpp(), "kva", pv.kVARated()) for pv in dss.PVsystems]
    heavier = np.array([1 if kind == "load" else -1 for kind, *_ in rated])
    dss.Circuit.SetActiveBus("works")
    dss(f"new load.pump bus1=works conn=delta kv={dss.Bus.kVBase() * math.sqrt(3)} kw=0 vminpu=0.5 vmaxpu=2")
    dss(f"set mode=daily stepsize={STEP} number=1 hour={clock} tolerance=1e-7 maxiterations=300 maxcontroliter=300")
    nodes, random = list(result.lower.voltage_pu), np.random.default_rng(seed)

    def draw(kw):
        dss(f"edit load.pump kw={kw} kvar={kw * math.tan(math.acos(0.95))}")

    def read():
        assert dss.Solution.Converged()
        pu = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu()))
        return np.array([pu[node] for node in nodes])

    day, metered = [], set(result.rule.index)
    for t, (start, kw) in enumerate(result.scheduled.pump_power_kw["9"].items()):
        error = errors(t)
        for (kind, name, one, a, other, b), factor in zip(rated, 1 + (error if np.ndim(error) else error * heavier)):
            dss(f"edit {kind}.{name} {one}={a * factor} {other}={b * factor}")
        day.append([])
        for time in range(start, start + 3600, STEP):
            draw(kw)
            dss.Solution.Solve()
            noise = noise_pu * random.choice([-1, 1], len(nodes))
            for _ in range(40 if start in metered else 0):
                asked = result.respond(time, voltage_pu=dict(zip(nodes, read() + noise)), present_kw={"9": kw})["9"]
                if abs(asked - kw) < 0.01:
                    break
                draw(kw := asked)
                dss.Solution.SolveSnap()
            day[-1].append(read())
    return np.array(day)


def beyond_bounds(result, day):
    """The most pu by which a day leaves the result's bounds."""
    lower, upper = (case.voltage_pu.to_numpy()[:, None] for case in (result.lower, result.upper))
    return max((lower - day).max(), (day - upper).max())
