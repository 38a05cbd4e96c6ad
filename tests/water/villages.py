"""A village with one pump and one tower, to which a test adds a way to cheat; and EPANET 2.2's account of its water."""

import tempfile
from pathlib import Path

import numpy as np
from small_networks import epanet
from solved import exported

import wntr_voltage as wv

PRICES = [0.06, 0.06, 0.07, 0.22, 0.24, 0.25, 0.12, 0.1]
_VILLAGE = {
    "JUNCTIONS": {"out": "5 0", "green": "8 15 day"},
    "RESERVOIRS": {"source": "5"},
    "TANKS": {"tower": "40 2.5 0.5 5 12 0"},
    "PIPES": {"main": "out green 700 200 120", "riser": "green tower 200 200 120"},
    "PUMPS": {"lift": "source out HEAD duty"},
    "VALVES": {},
    "STATUS": {},
}
BY_LEVEL = "LINK lift OPEN IF NODE tower BELOW 2\nLINK lift CLOSED IF NODE tower ABOVE 3.5"


def village(controls=BY_LEVEL, rules="", options="", **rows):
    """The text of its file. Each keyword is a section with rows by name, where None removes one."""
    text = ""
    for section, usual in _VILLAGE.items():
        merged = usual | rows.pop(section.lower(), {})
        text += f"[{section}]\n" + "".join(f"{name} {row}\n" for name, row in merged.items() if row)
    assert not rows
    return (
        f"{text}[CURVES]\nduty 32 44\nlow 16 7\n[PATTERNS]\nday 0.6 0.7 1 1.4 1.3 1.1 1 0.9\n[CONTROLS]\n{controls}\n"
        f"[RULES]\n{rules}\n[TIMES]\nDURATION 8\n[OPTIONS]\nUNITS LPS\n{options}\n[END]\n"
    )


def with_clearwell(**changes):
    """A second pump fills the source from a river, all day."""
    rows = {"junctions": {"raw": "0 0"}, "reservoirs": {"river": "0"}, "pipes": {"feed": "raw source 300 200 120"}}
    return village(**rows, pumps={"intake": "river raw HEAD low"}, **changes)


def with_neighbour():
    """Its water comes in by gravity, once the tower is low."""
    return village(reservoirs={"neighbour": "41.9"}, pipes={"link": "neighbour green 300 200 120 0 CV"})


def with_no_tank(**changes):
    return village("", tanks={"tower": None}, pipes={"riser": None}, **changes)


def with_rising_main():
    """The pump feeds a small tower alone, and has no flow once that is full."""
    pipes = {"main": "out tower 700 200 120", "riser": "tower green 200 200 120"}
    return village(tanks={"tower": "40 2.5 0.5 3.6 12 0"}, pipes=pipes)


def supported(text, drive="fixed", **settings):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "village.inp")).write_text(text)
        wn = wv.read_inpfile(path)
    settings = {"energy_price_per_kwh": PRICES, "pump_defaults": {"drive": drive}, **settings}
    return wn.add_voltage_support(**settings)


class Account:
    """Of a model's text, or of a result's export."""

    def __init__(self, source):
        self.run = epanet.run(source if isinstance(source, str) else exported(source), 2.2)
        self.seconds = np.diff(self.run.times, append=self.run.times[-1])

    def flow(self, link):
        return self.run.flow[:, self.run.links.index(link)]

    def head(self, node):
        return self.run.head[:, self.run.nodes.index(node)]

    def m3(self, link):
        return self.seconds @ self.flow(link)

    def cost(self, prices=PRICES):
        hours = np.minimum(np.array(self.run.times) // 3600, len(prices) - 1)
        kw = sum(self.run.power_kw[:, self.run.links.index(name)] for name in {"lift", "intake"} & {*self.run.links})
        return self.seconds @ (kw * np.array(prices)[hours]) / 3600


def warned(result, *words):
    """The warnings of a validation that passes, which have all of `words`."""
    validation = result.validate(0)
    assert validation.passed
    return [warning for warning in validation.warnings if all(word in warning for word in words)]
