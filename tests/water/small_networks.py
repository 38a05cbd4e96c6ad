"""Seeded small networks as .inp text, written with none of the package's code.

A source pump P1 feeds a looped town (J0-J4) with tank T1. A booster P2 may lift from it to a hill (K0-K2) with tank
T2, and a valve V may feed a valley (L0, L1), which a thin pipe also reaches. Values are drawn in metres and L/s.
"""

import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

import wntr_voltage as wv

sys.path.append(str(Path(__file__).parents[1] / "io"))
import epanet_oracle as epanet  # noqa: F401

FOOT = 0.3048
PER_LPS = {
    "LPS": 1.0,
    "LPM": 60.0,
    "MLD": 0.0864,
    "CMH": 3.6,
    "CMD": 86.4,
    "CFS": 1 / 28.317,
    "GPM": 448.831 / 28.317,
    "MGD": 0.64632 / 28.317,
    "IMGD": 0.5382 / 28.317,
    "AFD": 1.9837 / 28.317,
}
# For each kind of valve, settings at which it is active, wide open and shut, as far as it has those states.
VALVE_SETTINGS = {
    "PRV": (52, 95, 5),
    "PSV": (58, 10, 95),
    "FCV": (3, 200),
    "PBV": (6, 0.001),
    "TCV": (900, 0),
    "GPV": (0,),
}
CHOICES = {
    "units": tuple(PER_LPS),
    "headloss": ("H-W", "D-W", "C-M"),
    "viscosity": (1, 25, 400),
    "minor": (False, True),
    "valve": (None, *((kind, setting) for kind, settings in VALVE_SETTINGS.items() for setting in settings)),
    "valve_status": (None, "OPEN", "CLOSED", "controls", "rules"),
    "check_valves": (False, True),
    "closed": (False, True),
    "emitter": (None, 0.5, 0.8, 1.3),
    "pressure_driven": (None, 0.5, 0.9),
    "categories": (False, True),
    "inflow": (False, True),
    "multiplier": (1, 1.2),
    "head_pattern": (False, True),
    "pattern_start": (0, 5400),
    "gravity": (1, 1.15),
    "step": (3600, 900, 7200),
    "pattern_step": (3600, 1800, 7200),
    "tank": ("plain", "shaped", "fills", "overflows", "two links", None),
    "curve": ("one", "three", "many", "power"),
    "efficiency": (False, True),
    "speeds": (None, "pattern", "status", "controls"),
    "parallel": (False, True),
    "suction": (False, True),
    "booster": (False, True),
}


class Model:
    """Each keyword of CHOICES defaults to its first value. Add rows with `add`, and take the text with `str`."""

    def __init__(self, seed, hours=8, **features):
        assert features.keys() <= CHOICES.keys()
        self.__dict__.update({name: values[0] for name, values in CHOICES.items()} | features)
        self._random, self._rows = np.random.default_rng(seed), defaultdict(list)
        us = self.units in ("CFS", "GPM", "MGD", "IMGD", "AFD")
        self.q, self.m, self.mm = PER_LPS[self.units], 1 / FOOT if us else 1, 1 / 25.4 if us else 1
        self.p, self.kw = (0.4333 / FOOT, 1 / 0.7457) if us else (1, 1)
        self._options(hours)
        self._town()
        self._source()
        if self.tank:
            self.add_tank("T1", "J3", 62, self.tank)
        if self.booster:
            self._hill()
        if self.valve:
            self._valley(*self.valve)

    @classmethod
    def drawn(cls, seed, hours=8, **fixed):
        """Each feature leaves its default two times in five."""
        random = np.random.default_rng([seed, 1])
        drawn = {name: values[random.integers(1, len(values))] for name, values in CHOICES.items()}
        return cls(seed, hours, **{name: value for name, value in drawn.items() if random.random() < 0.4} | fixed)

    def add(self, section, *words):
        self._rows[section].append(" ".join(f"{w:.9g}" if isinstance(w, float) else str(w) for w in words))
        return self

    def __str__(self):
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
        names = order + [name for name in self._rows if name not in order]
        return "".join(f"[{name}]\n" + "".join(f"{row}\n" for row in self._rows[name]) for name in names) + "[END]\n"

    def read(self):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (path := Path(folder, "small.inp")).write_text(str(self))
            return wv.read_inpfile(path)

    def _about(self, value, spread=0.2):
        return value * self._random.uniform(1 - spread, 1 + spread)

    def _options(self, hours):
        options = {"UNITS": self.units, "HEADLOSS": self.headloss, "VISCOSITY": self.viscosity, "PATTERN": "day"}
        options |= {"SPECIFIC GRAVITY": self.gravity, "DEMAND MULTIPLIER": self.multiplier}
        options |= {"ACCURACY": 1e-5, "TRIALS": 500, "EMITTER EXPONENT": self.emitter or 0.5}
        if self.pressure_driven:
            options |= {"DEMAND MODEL": "PDA", "PRESSURE EXPONENT": self.pressure_driven}
            options |= {"MINIMUM PRESSURE": 15.0 * self.p, "REQUIRED PRESSURE": 56.0 * self.p}
        for key, value in options.items():
            self.add("OPTIONS", key, value)
        times = {"DURATION": 3600 * hours, "HYDRAULIC TIMESTEP": self.step, "PATTERN TIMESTEP": self.pattern_step}
        for key, value in (times | {"PATTERN START": self.pattern_start}).items():
            self.add("TIMES", key, f"{value // 3600}:{value // 60 % 60:02d}")
        self.add("PATTERNS", "day", *self._random.uniform(0.6, 1.4, 7))
        self.add("PATTERNS", "trade", *self._random.uniform(0.2, 1.5, 4), 0)

    def _junction(self, name, elevation, demand):
        self.add("JUNCTIONS", name, self._about(elevation, 0.1) * self.m, self._about(demand) * self.q)

    def _pipe(self, name, start, end, diameter=200, length=600, status="Open"):
        roughness = self._about({"H-W": 110, "D-W": 0.5 * self.m, "C-M": 0.012}[self.headloss])
        size = self._about(length) * self.m, self._about(diameter, 0.1) * self.mm
        self.add("PIPES", name, start, end, *size, roughness, self._about(8) * self.minor, status)

    def _curve(self, name, points, x, y):
        for point in points:
            self.add("CURVES", name, float(point[0] * x), float(point[1] * y))

    def _town(self):
        for k in range(5):
            self._junction(f"J{k}", 8 + 2 * k, 5)
            self._pipe(f"ring{k}", f"J{k}", f"J{(k + 1) % 5}")
        first = self._random.integers(5)
        self._pipe("chord", f"J{first}", f"J{(first + 2) % 5}", 150)
        if self.check_valves:
            self._pipe("along", "J0", "J2", 100, status="CV")
            self._pipe("against", "J3", "J0", 100, status="CV")
        if self.closed:
            self._pipe("shut", "J0", "J3", status="Closed")
            self._pipe("switched", "J0", "J2")
            self.add("CONTROLS", "LINK switched CLOSED AT TIME 2:20").add("CONTROLS", "LINK switched OPEN AT TIME 5")
        if self.emitter:
            for node in ("J1", "J4"):
                self.add("EMITTERS", node, self._about(2) * self.q / (50 * self.p) ** self.emitter)
        if self.categories:
            self.add("DEMANDS", "J1", 2.0 * self.q).add("DEMANDS", "J1", 4.0 * self.q, "trade")
        if self.inflow:
            self.add("JUNCTIONS", "well", 5.0 * self.m, -4.0 * self.q, "trade")
            self._pipe("from_well", "well", "J2", 100)

    def _pump(self, name, start, end, flow, head, *more):
        flow, head = self._about(flow, 0.1), self._about(head, 0.03)
        shapes = {
            "one": [(1, 1)],
            "three": [(0, 1.4), (1, 1), (1.6, 0.5)],
            "many": [(0, 1.35), (0.5, 1.25), (1, 1), (1.4, 0.7), (1.9, 0.2)],
        }
        if self.curve == "power":
            self.add("PUMPS", name, start, end, "POWER", 9.81e-3 * flow * head * self.kw, *more)
        else:
            self._curve(f"head_{name}", shapes[self.curve], flow * self.q, head * self.m)
            self.add("PUMPS", name, start, end, "HEAD", f"head_{name}", *more)
        if self.efficiency:
            self._curve(f"eta_{name}", [(0.2, 45), (0.6, 68), (1, 78), (1.4, 72), (2, 50)], flow * self.q, 1)
            self.add("ENERGY", "PUMP", name, "EFFIC", f"eta_{name}")

    def _source(self):
        self.add("RESERVOIRS", "R", 10.0 * self.m, *["tide"] * self.head_pattern)
        self.add("PATTERNS", "tide", 1, 1.2, 0.85).add("PATTERNS", "speeds", 1, 0.95, 1.05, 0.97)
        inlet = "S" if self.suction else "R"
        if self.suction:
            self._junction("S", 1, 0)
            self._pipe("suction", "R", "S", 250, 400)
        flow = (46 + 14 * self.booster + 8 * bool(self.valve)) / (1 + self.parallel)
        self._pump("P1", inlet, "J0", flow, 62, *["PATTERN", "speeds"] * (self.speeds == "pattern"))
        if self.parallel:
            self._pump("P3", inlet, "J0", flow, 62)
        if self.speeds == "status":
            self.add("STATUS", "P1", 0.96)
        if self.speeds == "controls":
            self.add("CONTROLS", "LINK P1 0.94 AT TIME 1:30").add("CONTROLS", "LINK P1 1.03 AT TIME 4")
            if self.tank:
                self.add("CONTROLS", "LINK P1 CLOSED AT TIME 3:10")

    def add_tank(self, name, node, floor, kind):
        start = 7.5 if kind in ("fills", "overflows", "two links") else 4.0
        row = [value * self.m for value in (floor + 4.0 - start, start, 0.5, 8.0, self._about(15))]
        if kind == "shaped":
            self._curve(f"volume_{name}", [(0, 0), (3, 350), (4.3, 650), (5, 900), (9, 1500)], self.m, self.m**3)
        more = {"shaped": [f"volume_{name}"], "overflows": ["*", "YES"]}.get(kind, [])
        self.add("TANKS", name, *row, 0, *more)
        if kind == "two links":
            self._pipe(f"inlet_{name}", "J1", name, 200, 300, "CV")
            self._pipe(f"outlet_{name}", name, "far", 150, 300)
            self._junction("far", 15, 4)
        else:
            self._pipe(f"riser_{name}", name, node, 200, 300)

    def _hill(self):
        for k in range(3):
            self._junction(f"K{k}", 45, 3)
            self._pipe(f"hill{k}", f"K{k}", f"K{(k + 1) % 3}", 150)
        self._pump("P2", f"J{self._random.integers(1, 5)}", "K0", 17, 36)
        if self.tank:
            self.add_tank("T2", "K2", 95, "shaped" if self.tank == "shaped" else "plain")

    def _valley(self, kind, setting):
        for name in ("L0", "L1"):
            self._junction(name, 2, 4)
        self._junction("gate", 8, 0)
        self._pipe("approach", "J4", "gate", 100, 300)
        self._pipe("valley", "L0", "L1", 125)
        self._pipe("thin", "J1", "L1", 80, 900)
        unit = {"FCV": self.q, "TCV": 1}.get(kind, self.p)
        self._curve("loss", [(0, 0), (2, 1), (5, 6), (30, 40)], self.q, self.m)
        value = "loss" if kind == "GPV" else float(setting * unit)
        self.add("VALVES", "V", "gate", "L0", 100.0 * self.mm, kind, value, 3 * self.minor)
        again = "OPEN" if kind == "GPV" else 0.95 * value
        if self.valve_status == "controls":
            for order, time in (("CLOSED", "1:15"), (again, 3), ("OPEN", "4:40"), (again, 6)):
                self.add("CONTROLS", "LINK V", order, "AT TIME", time)
        elif self.valve_status == "rules":
            self.add("RULES", "RULE night\nIF SYSTEM TIME >= 2:30\nAND SYSTEM TIME < 5\nTHEN VALVE V STATUS IS CLOSED")
            self.add("RULES", "ELSE VALVE V", "STATUS" if kind == "GPV" else "SETTING", "IS", again)
        elif self.valve_status:
            self.add("STATUS", "V", self.valve_status)
