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
TEMPTATIONS = ("clearwell", "second source", "pressure-driven demand", "discharge valve", "suction")


@functools.cache
def _strong_feeder():
    return feeder(1e5, None)


class Drawn:
    """A town with one to three small tanks that start nearly full, and perhaps a valve, a booster and a second pump.

    The model's own controls stop each pump for some whole hours. With `temptations` it may also have a clearwell, a
    second source, pressure-driven demand, a long suction pipe, and a valve that the controls move with its pump.
    """

    def __init__(self, seed, temptations=True):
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
        drawn = np.random.default_rng([seed, 12]).random(len(TEMPTATIONS)) < 0.3
        self.has = {name for name, flag in zip(TEMPTATIONS, drawn) if flag and temptations}
        self.features["pressure_driven"] = 0.5 if "pressure-driven demand" in self.has else None
        self.features["suction"] = "suction" in self.has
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
        if "clearwell" in self.has:
            model.add("RESERVOIRS", "river", 0)
            model._junction("raw", 0.1, 0)
            model._pump("P5", "river", "raw", 40, 14)
            model._pipe("feed", "raw", "R", 250)
        if "second source" in self.has:
            model.add("RESERVOIRS", "neighbour", 64.5 * model.m)
            model._pipe("import", "neighbour", "J4", 125, 900, "CV")
        if "discharge valve" in self.has:
            model._junction("head", 8, 0)
            model._pump("P6", "R", "head", 15, 62)
            model.add("VALVES", "gate", "head", "J0", 150.0 * model.mm, "TCV", 4, 0)
        for (hour, k), runs in np.ndenumerate([] if on is None else on):
            model.add("CONTROLS", "LINK", self.pumps[k], "OPEN" if runs else "CLOSED", "AT TIME", hour)
            if self.pumps[k] == "P6":
                model.add("CONTROLS", "LINK gate", 4 if runs else "CLOSED", "AT TIME", hour)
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

    def account(self, text):
        """In EPANET 2.2: the m3 from each reservoir, net, and to the consumers; and the least suction of each inlet."""
        run, wn = epanet.run(text, 2.2), self.wn
        m3 = dict(zip(run.links, np.diff(run.times) @ run.flow[:-1]))
        leaves = dict.fromkeys(wn.node_name_list, 0.0)
        for name, link in wn.links():
            leaves[link.start_node_name] += m3[name]
            leaves[link.end_node_name] -= m3[name]
        inlets = {pump.start_node for _, pump in wn.pumps() if pump.start_node.node_type == "Junction"}
        return {
            "supplied": {name: leaves[name] for name in wn.reservoir_name_list},
            "delivered": -sum(min(leaves[name], 0) for name in wn.junction_name_list),
            "suction": {node.name: run.head[:, run.nodes.index(node.name)].min() - node.elevation for node in inlets},
        }

    def worse_than_today(self, text, share):
        """For each way in which it is so, by more than a `share` of the supply, words that a report must then have."""
        own, new = self.account(str(self.model(self.own))), self.account(text)
        supply, found = sum(map(abs, own["supplied"].values())) + own["delivered"], {}
        if "clearwell" in self.has and new["supplied"]["R"] > own["supplied"]["R"] + share * supply:
            found["safeguard of storage"] = "leaves reservoir R"
        if new["delivered"] < (0.995 - share) * own["delivered"]:
            found["safeguard of delivery"] = "delivers"
        if any(new["suction"][name] < min(-5, least) - 20 * share for name, least in own["suction"].items()):
            found["safeguard of suction"] = "suction"
        if "second source" in self.has:
            before, after = (one["supplied"]["neighbour"] / sum(one["supplied"].values()) for one in (own, new))
            if after > before + 0.05 + share:
                found["second source"] = "from reservoir neighbour"
        return found

    @functools.cached_property
    def usual_cost(self):
        """The cheaper of the model's own controls and pumping all day, where they meet the limits and safeguards."""
        texts = [str(self.model(on)) for on in (self.own, np.ones_like(self.own))]
        safe = [text for text in texts if not any("safeguard" in way for way in self.worse_than_today(text, 0))]
        return min(map(self.judged, safe))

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
        validation, today = result.validate(0), result._audit.totals["own_controls"]
        # EPANET 2.3 loses water into full tanks where 2.2 may not, so today's volumes are known only to within that.
        lost = 0 if self.features["tank"] == "overflows" and not self.second_tank else today["spilled"]
        worse = self.worse_than_today(text, 0.005 + lost / today["supplied"])
        said = " ".join(validation.warnings)
        checks = {
            **{f"the verdict is silent on the {way}": words in said for way, words in worse.items()},
            f"it misses a safeguard, where {usual:.2f} holds": np.isinf(usual) or "the nearest found" not in said,
            f"costs {result.cost:.2f}, where {usual:.2f} holds": result.cost <= usual * 1.002,
            "its export misses a limit in EPANET 2.2": np.isfinite(self.judged(text, 0.01)),
            f"its export is {gap.max():.3f} m off in EPANET 2.2": gap.max() <= 0.05,
            "it fails validation": validation.passed,
        }
        return [fault for fault, passed in checks.items() if not passed]
