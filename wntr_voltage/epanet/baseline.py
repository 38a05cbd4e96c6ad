"""The model's own run in EPANET, under its own controls."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import InputError, SolverError, clock
from ..water.network import Network
from ..water.timetable import Horizon, Status, Timetable
from .demands import Demands
from .full_tanks import make_full_tanks_shut, pipe_pumps_to_tanks
from .text import InpText
from .toolkit import ACTIVE, CLOSED, SHORT_OF_FLOW, STALLED, Link, Node, Project, open_project

_MOST_INSTANTS = 200_000
# EPANET gives a junction that no water can reach a pressure far below this.
_CUT_OFF = -100.0
# Metres above its minimum within which EPANET has shut a tank's outlet.
EMPTY = 2e-4


@dataclass(frozen=True)
class Baseline:
    """Values at each instant that EPANET solved, the last one included; they hold until the next.

    `lowest_pressure` is each junction's least while water can reach it, and `cut_off` whether at some time none can.
    """

    times: Ints
    timetable: Timetable
    tank_level: Floats
    pump_kw: Floats
    pump_flow: Floats
    lowest_pressure: Floats
    unbalanced: tuple[int, ...]
    highest_pressure: Floats
    cut_off: Flags

    def mean(self, values: Floats, boundaries: Ints) -> Floats:
        """The mean of (instants, columns) `values` between each two `boundaries`."""
        return mean_between(self.times, values, boundaries)

    def speed(self, pumps: list[str]) -> Floats:
        """(instants, pumps) speeds that the controls ask for; 0 while a pump is off."""
        return self.timetable.setting[:, [self.timetable.links.index(name) for name in pumps]]


def mean_between(times: Ints, values: Floats, boundaries: Ints) -> Floats:
    """The same for any `times` from which `values` hold."""
    total = np.vstack([np.zeros(values.shape[1]), np.cumsum(values[:-1] * np.diff(times)[:, None], axis=0)])
    before = np.searchsorted(times, boundaries, side="right") - 1
    until = total[before] + values[before] * (boundaries - times[before])[:, None]
    return np.diff(until, axis=0) / np.diff(boundaries)[:, None]


def run_baseline(inp: str, network: Network, horizon: Horizon, pipes: list[str], side: int = 0) -> Baseline:
    """Run from time 0 to the end of `horizon`. `pipes` are those that are closed or that a control may close.

    On `side` 1 of `Network.demand_at`, the run ends where a tank empties, since its pressures then mean nothing.
    """
    text = InpText(inp)
    make_full_tanks_shut(text)
    pipe_pumps_to_tanks(text, text.names("TANKS"))
    text.set_grid(horizon.end, horizon.step)
    text.set_option("OPTIONS", "UNBALANCED", "CONTINUE 10")
    kinds = dict.fromkeys(pipes, "PIPE") | {valve.name: valve.kind for valve in network.valves}
    kinds |= dict.fromkeys((pump.name for pump in network.pumps), "PUMP")
    with open_project(text.conditioned()) as project:
        try:
            return _record(project, text, network, kinds, side)
        except SolverError as error:
            raise InputError(f"The model does not run in EPANET; mend it there first. {error}") from None


def _record(project: Project, text: InpText, network: Network, kinds: dict[str, str], side: int) -> Baseline:
    nodes = np.array([project.nodes[name] for name in network.nodes])
    links = [project.links[name] for name in kinds]
    pumps = [project.links[pump.name] for pump in network.pumps]
    constant = [project.links[name] for name in text.power_pumps()]
    floors = np.array([tank.elevation for tank in network.tanks])
    lowest = np.full(len(network.junctions), np.inf)
    highest, cut_off = -lowest, lowest < 0
    times, states, settings, levels, powers, flows, unbalanced = [], [], [], [], [], [], []
    demands, bottoms, time = Demands(project, text, nodes[: len(lowest)]), [tank.min_level for tank in network.tanks], 0
    project.restart()
    while True:
        if side and network.demand_sigma is not None:
            demands.err(side * network.demand_sigma[network.sigma_row(time)])
        time, balanced = project.solve()
        if project.restart_stalled(constant, STALLED / text.units.flow):
            time, balanced = project.solve()
        head = project.node_values(Node.HEAD)[nodes] * text.units.length
        times.append(time)
        states.append(project.link_values(links, Link.STATE))
        settings.append(project.link_values(links, Link.SETTING))
        levels.append(head[network.tank_nodes] - floors)
        powers.append(project.link_values(pumps, Link.POWER_KW))
        flows.append(project.link_values(pumps, Link.FLOW) * text.units.flow)
        if not balanced:
            unbalanced.append(time)
        if side and len(times) > 1 and ((levels[-1] < np.add(bottoms, EMPTY)) & (levels[-1] < levels[-2])).any():
            break
        pressure = (head[: len(lowest)] - network.elevation) * network.specific_gravity
        lowest = np.minimum(lowest, np.where(pressure > _CUT_OFF, pressure, np.inf))
        highest, cut_off = np.maximum(highest, pressure), cut_off | (pressure <= _CUT_OFF)
        if not (step := project.advance(nodes[network.tank_nodes].tolist())):
            break
        time += step
        if len(times) > _MOST_INSTANTS:
            raise InputError(f"The model's own run stalls near {clock(time)}, switching a link every few seconds.")
    timetable = timetable_of(text, kinds, np.array(times), np.array(states), np.array(settings))
    return Baseline(
        np.array(times),
        timetable,
        np.array(levels),
        np.array(powers),
        np.array(flows),
        lowest,
        tuple(unbalanced),
        highest,
        cut_off,
    )


def timetable_of(text: InpText, kinds: dict[str, str], times: Ints, state: Floats, setting: Floats) -> Timetable:
    """Recover what each link was told. EPANET reports a setting of 0 for a valve that is fixed open or closed."""
    status = np.where(state == CLOSED, Status.CLOSED, Status.OPEN)
    for k, kind in enumerate(kinds.values()):
        if kind == "PUMP":
            status[:, k] = np.where((state[:, k] == CLOSED) | (setting[:, k] == 0), Status.CLOSED, Status.SET)
        elif kind not in ("PIPE", "GPV"):
            status[(setting[:, k] != 0) | np.isin(state[:, k], (ACTIVE, SHORT_OF_FLOW)), k] = Status.SET
    units = np.array([text.units.valve_setting(kind) for kind in kinds.values()])
    return Timetable(tuple(kinds), times, status, np.where(status == Status.SET, setting * units, 0.0))
