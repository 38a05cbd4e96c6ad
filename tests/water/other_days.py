"""An export as it is, in plain EPANET, on a day that is not the forecast."""

import re

import numpy as np
from small_networks import epanet
from solved import exported


class Day:
    """With demand `times` its forecast. `more` is added to the file's rules."""

    def __init__(self, result, times=1.0, version=2.2, more="", case="scheduled"):
        text = re.sub(r"DEMAND MULTIPLIER \S+", f"DEMAND MULTIPLIER {times}", exported(result, case))
        self.run = epanet.run(text.replace("[RULES]\n", f"[RULES]\n{more}\n"), version)
        self.time = np.array(self.run.times)
        self.seconds = np.diff(self.time, append=self.time[-1])
        rows = [line.split() for line in text.split("[TANKS]")[1].split("[")[0].splitlines() if line.strip()]
        self._floors = {row[0]: float(row[1]) * (0.3048 if "UNITS GPM" in text else 1) for row in rows}

    def level(self, tank="tower"):
        return self.run.head[:, self.run.nodes.index(tank)] - self._floors[tank]

    def flow(self, link="lift"):
        return self.run.flow[:, self.run.links.index(link)]

    def kw(self, pump="lift"):
        return self.run.power_kw[:, self.run.links.index(pump)]

    def hours_running(self, pump="lift"):
        return self.seconds @ (self.flow(pump) > 1e-4) / 3600


def called(pump, hour, hours):
    """A rule of the test's own, which holds a pump off whatever the file says."""
    return (
        f"RULE call\nIF SYSTEM TIME >= {hour}\nAND SYSTEM TIME < {hour + hours}\n"
        f"THEN PUMP {pump} SETTING = 0\nPRIORITY 999"
    )
