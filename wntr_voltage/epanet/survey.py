"""What a run of EPANET does with the water, measured from its text alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..settings.units import NO_FLOW
from .baseline import CUT_OFF, EMPTY, Measured, instants
from .text import InpText
from .toolkit import CLOSED, Link, Node, open_project
from .water_meter import WaterMeter


@dataclass(frozen=True)
class Surveyed:
    """The model's own, without any that a text has gained. `consumers` are the junctions with a demand."""

    junctions: Sequence[str]
    consumers: Sequence[str]
    tanks: Sequence[str]
    reservoirs: Sequence[str]
    pumps: Sequence[str]


@dataclass(frozen=True)
class Survey:
    """Tables by element, in SI units, of a run from its start on.

    reservoirs   `supplied`, net; `intake`; `supplied_before` the start
    tanks        `stored` at the end, above the minimum; `spilled`; `empty` seconds
    consumers    `least` and `greatest` pressure
    pumps        least `suction` while running; `idle` seconds; `starts`; `shortest` run or rest in seconds
    levels       of the tanks, by the run's time
    kw           of the pumps, by the run's time
    unbalanced   the number of instants at which EPANET did not converge
    """

    reservoirs: pd.DataFrame
    tanks: pd.DataFrame
    consumers: pd.DataFrame
    pumps: pd.DataFrame
    levels: pd.DataFrame
    kw: pd.DataFrame
    delivered: float
    peak_kw: float
    unbalanced: int


def survey(text: InpText, elements: Surveyed, measured: Measured | None = None) -> Survey:
    """It starts at the time that is `measured`, or else at 0."""
    units, gravity = text.units, text.specific_gravity
    inlet_of = {row[0]: row[1] for row in text.rows("PUMPS")}
    start, rows, unbalanced = measured.time if measured else 0, [], 0
    with open_project(text.conditioned()) as project:
        groups = elements.junctions, elements.consumers, elements.tanks, [inlet_of[name] for name in elements.pumps]
        junctions, consumers, tanks, inlets = (
            np.array([project.nodes[n] for n in names], np.int64) for names in groups
        )
        pumps = [project.links[name] for name in elements.pumps]
        meter, elevation = (
            WaterMeter(project, text, elements.reservoirs, junctions),
            project.node_values(Node.ELEVATION),
        )
        least, greatest = np.full(len(consumers), np.inf), np.full(len(consumers), -np.inf)
        for now, balanced in instants(project, text, measured):
            unbalanced += not balanced
            height = (project.node_values(Node.HEAD) - elevation) * units.length
            if now >= start:
                least = np.minimum(least, height[consumers] * gravity)
                greatest = np.maximum(greatest, height[consumers] * gravity)
            of_tanks = [[project.node_value(k, code) for k in tanks.tolist()] for code in (Node.VOLUME, Node.INFLOW)]
            of_pumps = [project.link_values(pumps, code) for code in (Link.STATE, Link.FLOW, Link.POWER_KW)]
            rows.append((now, meter.net(), meter.intake(), height[tanks], height[inlets], *of_tanks, *of_pumps))
        bottom, dead = (project.node_values(code)[tanks] for code in (Node.MIN_LEVEL, Node.MIN_VOLUME))
    time, net, intake, level, suction, volume, inflow, state, flow, kw = map(np.array, zip(*rows))

    lasts = np.diff(time, append=time[-1])
    seconds, first = lasts * (time >= start), np.searchsorted(time, start)
    stored = (volume - dead) * units.length**3
    is_empty = level < bottom * units.length + EMPTY
    of_each_tank = {
        "stored": stored[-1],
        "spilled": np.maximum(seconds @ inflow * units.flow - (stored[-1] - stored[first]), 0),
        "empty": seconds[:-1] @ (is_empty[:-1] & is_empty[1:]),
    }
    running = (state != CLOSED) & (seconds > 0)[:, None]
    lifts = running & (flow * units.flow >= NO_FLOW) & np.isin(inlets, junctions)
    of_each_pump = {
        "suction": np.where(lifts, suction * gravity, np.inf).min(axis=0),
        "idle": seconds @ (running & (flow * units.flow < NO_FLOW)),
        "starts": (running[first + 1 :] & ~running[first:-1]).sum(axis=0),
        "shortest": [_shortest(time[first:-1], column) for column in running[first:-1].T],
    }
    of_each_reservoir = {
        "supplied": seconds @ net[:, :-1],
        "intake": seconds @ intake,
        "supplied_before": (lasts - seconds) @ net[:, :-1],
    }
    return Survey(
        reservoirs=pd.DataFrame(of_each_reservoir, elements.reservoirs),
        tanks=pd.DataFrame(of_each_tank, elements.tanks),
        consumers=pd.DataFrame({"least": np.maximum(least, CUT_OFF), "greatest": greatest}, elements.consumers),
        pumps=pd.DataFrame(of_each_pump, elements.pumps),
        levels=pd.DataFrame(level, time, elements.tanks),
        kw=pd.DataFrame(kw[first:], time[first:], elements.pumps),
        delivered=float(seconds @ net[:, -1]),
        peak_kw=float(kw[seconds > 0].sum(axis=1).max()),
        unbalanced=unbalanced,
    )


def _shortest(time: Floats, running: Floats) -> float:
    """From one switch to the next."""
    return float(np.diff(time[1:][running[1:] != running[:-1]].astype(float)).min(initial=np.inf))
