"""Seeded small networks whose tanks fill, and what EPANET 2.2 makes of the two usual ways to run them."""

import functools
import sys
from pathlib import Path

import numpy as np

import wntr_voltage as wv

sys.path.append(str(Path(__file__).parents[1] / "water"))
from small_networks import VALVE_SETTINGS, Model, epanet
from solved import exported, feeder, levels

HOURS = 8
LEAST_PRESSURE = 5.0


@functools.cache
def _strong_feeder():
    return feeder(1e5, None)


class Drawn:
    """A town with one to three small tanks that start nearly full, and perhaps a valve, a booster and a second pump.

    The model's own controls stop each pump for some whole hours.
    """

    def __init__(self, seed):
        self.seed, random = seed, np.random.default_rng([seed, 11])
        kinds = ("PRV", "PSV", "FCV", "TCV")
        valves = [None, None, *((kind, setting) for kind in kinds for setting in VALVE_SETTINGS[kind][:2])]
        self.features = {
            "tank": ("fills", "fills", "two links", "overflows")[random.integers(4)],
            "valve": valves[random.integers(len(valves))],
            "curve": ("one", "three", "many", "power")[random.integers(4)],
            "step": (3600, 3600, 1800)[random.integers(3)],
            "pattern_step": (3600, 3600, 1800)[random.integers(3)],
            "units": "GPM",
            **{
                name: random.random() < 0.35 for name in ("booster", "parallel", "efficiency", "check_valves", "inflow")
            },
        }
        self.second_tank = (None, "fills", "direct")[random.integers(3)]
        self.floor, self.diameter = random.uniform(60, 64), random.uniform(6, 16)
        self.drive = ("fixed", "variable")[seed % 2]
        self.prices = random.uniform(0.05, 0.3, HOURS).round(3)
        self.wn = self.model().read()
        self.pumps = self.wn.pump_name_list
        self.own = random.random((HOURS, len(self.pumps))) < 0.8
        self.own[0] = True

    def model(self, on=None):
        """With controls that run the (hours, pumps) table `on`."""
        model = Model(self.seed, HOURS, **self.features)
        model.add("TIMES", "REPORT TIMESTEP", f"{self.features['step']} SEC")
        if self.second_tank == "fills":
            model.add_tank("T3", "J2", self.floor, "fills")
        elif self.second_tank == "direct":
            size = [value * model.m for value in (self.floor + 8, 3.6, 0.5, 4.0, self.diameter)]
            model.add("TANKS", "T3", *size, 0)
            model._pump("P4", "J2", "T3", 12, 14)
            model._junction("below", 20, 4)
            model._pipe("down", "T3", "below")
        for (hour, k), runs in np.ndenumerate([] if on is None else on):
            model.add("CONTROLS", "LINK", self.pumps[k], "OPEN" if runs else "CLOSED", "AT TIME", hour)
        return model

    def solve(self, **options):
        wn = self.model(self.own).read()
        pumps = {name: wv.PumpConnection("works", drive=self.drive) for name in self.pumps}
        settings = {"energy_price_per_kwh": self.prices, "min_pressure": LEAST_PRESSURE}
        return wn.add_voltage_support(_strong_feeder(), pumps, **settings).solve(**options)

    def judged(self, text, allowed=0.0):
        """The cost of EPANET 2.2's run of `text`; infinite if it misses a limit by more than `allowed` metres."""
        run, wn = epanet.run(text, 2.2), self.wn

        def above(name):
            return run.head[:, run.nodes.index(name)] - wn.get_node(name).elevation

        served = [name for name, node in wn.junctions() if any(d.base_value > 0 for d in node.demand_timeseries_list)]
        margins = [above(name).min() - LEAST_PRESSURE for name in served]
        for name, tank in wn.tanks():
            margins += [above(name).min() - tank.min_level - 1e-3, above(name)[-1] - tank.init_level]
        kw = run.power_kw[:-1, [run.links.index(name) for name in self.pumps]].sum(axis=1)
        cost = (self.prices[np.array(run.times[:-1]) // 3600] * kw) @ np.diff(run.times) / 3600
        return cost if min(margins) >= -allowed else np.inf

    @functools.cached_property
    def usual_cost(self):
        """The cheaper of the model's own controls and pumping all day, where they meet the limits."""
        return min(self.judged(str(self.model(on))) for on in (self.own, np.ones_like(self.own)))

    def faults(self):
        """What is wrong with the outcome of a solve; empty if nothing is."""
        usual = self.usual_cost
        try:
            result = self.solve()
        except wv.InfeasibleError as error:
            return [f"refused, though {usual:.2f} holds: {error}"] * bool(np.isfinite(usual))
        except wv.SolverError as error:
            return [f"SolverError: {error}"]
        text = exported(result)
        gap = np.abs(levels(epanet.run(text, 2.2), self.wn, result) - result.scheduled.tank_level.to_numpy())
        checks = {
            f"costs {result.cost:.2f}, where {usual:.2f} holds": result.cost <= usual * 1.002,
            "its export misses a limit in EPANET 2.2": np.isfinite(self.judged(text, 0.01)),
            f"its export is {gap.max():.3f} m off in EPANET 2.2": gap.max() <= 0.05,
            "it fails validation": result.validate(0).passed,
        }
        return [fault for fault, passed in checks.items() if not passed]
