"""The model's own run in EPANET, under its own controls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, integral_between
from ..errors import InputError, SolverError, clock
from ..settings.units import NO_FLOW
from ..water.network import Network
from ..water.timetable import Horizon, Status, Timetable
from .demands import Demands
from .full_tanks import make_full_tanks_shut, pipe_pumps_to_tanks
from .text import InpText
from .toolkit import ACTIVE, CLOSED, SHORT_OF_FLOW, Link, Node, Project, Unsolvable, open_project
from .water_meter import WaterMeter

_MOST_INSTANTS = 200_000
# EPANET gives a junction that no water can reach a pressure far below this.
CUT_OFF = -100.0
# Metres above its minimum within which EPANET has shut a tank's outlet.
EMPTY = 2e-4


class Measured(NamedTuple):
    """The levels in metres to which a run's tanks are set at `time`."""

    time: int
    levels: dict[str, float]


@dataclass(frozen=True)
class Baseline:
    """Values at each instant that EPANET solved, the last one included; they hold until the next.

    `lowest_pressure` is each junction's least while water can reach it, and `cut_off` whether at some time none can.
    `water` and `intake` are the readings of `WaterMeter`.
    """

    times: Ints
    timetable: Timetable
    tank_level: Floats
    pump_kw: Floats
    pump_flow: Floats
    water: Floats
    intake: Floats
    lowest_pressure: Floats
    unbalanced: tuple[int, ...]
    highest_pressure: Floats
    cut_off: Flags

    def mean(self, values: Floats, boundaries: Ints) -> Floats:
        """The mean of (instants, columns) `values` between each two `boundaries`."""
        return mean_between(self.times, values, boundaries)

    def speed(self, pumps: list[str]) -> Floats:
        """(instants, pumps) speeds that the controls ask for; 0 while a pump is off."""
        return self.timetable.settings_of(pumps)


def mean_between(times: Ints, values: Floats, boundaries: Ints) -> Floats:
    """The same for any `times` from which `values` hold."""
    return integral_between(times, values, boundaries) / np.diff(boundaries)[:, None]


def own_text(inp: str, horizon: Horizon) -> InpText:
    """The model under its own controls, from time 0 to the end of `horizon`."""
    text = InpText(inp)
    make_full_tanks_shut(text)
    pipe_pumps_to_tanks(text, text.names("TANKS"))
    text.set_grid(horizon.end, horizon.step)
    text.set_option("OPTIONS", "UNBALANCED", "CONTINUE 10")
    return text


def instants(
    project: Project,
    text: InpText,
    measured: Measured | None = None,
    before: Callable[[int], None] = lambda time: None,
) -> Iterator[tuple[int, bool]]:
    """Solve each instant of a run in turn, and give its time and whether it balanced. `before` is told each time."""
    tanks = [project.nodes[row[0]] for row in text.rows("TANKS")]
    constant = [project.links[name] for name in text.power_pumps()]
    time = 0
    project.restart()
    for _ in range(_MOST_INSTANTS):
        if measured is not None and time == measured.time:
            for name, level in measured.levels.items():
                project.set_level(project.nodes[name], level / text.units.length)
        before(time)
        balanced = _balances(project, time)
        if project.restart_stalled(constant, NO_FLOW / text.units.flow):
            balanced = _balances(project, time)
        yield time, balanced
        if not (step := project.advance(tanks)):
            return
        time += step
    raise InputError(f"The model's own run stalls near {clock(time)}, switching a link every few seconds.")


def _balances(project: Project, time: int) -> bool:
    """EPANET's equations can be singular behind a tank that has emptied. A run that has begun goes on from there."""
    try:
        return project.solve()[1]
    except Unsolvable:
        if not time:
            raise
        return False


def run_baseline(
    inp: str,
    network: Network,
    horizon: Horizon,
    pipes: list[str],
    side: int = 0,
    until_empty: bool = False,
    measured: Measured | None = None,
) -> Baseline:
    """Run from time 0 to the end of `horizon`. `pipes` are those that are closed or that a control may close.

    `side` is that of `Network.demand_at`. With `until_empty` the run ends where a tank empties, since its pressures
    then mean nothing.
    """
    text = own_text(inp, horizon)
    kinds = dict.fromkeys(pipes, "PIPE") | {valve.name: valve.kind for valve in network.valves}
    kinds |= dict.fromkeys((pump.name for pump in network.pumps), "PUMP")
    with open_project(text.conditioned()) as project:
        junctions = np.array([project.nodes[name] for name in network.junctions], dtype=int)
        demands = Demands(project, text, junctions)

        def err(time: int) -> None:
            if side and network.demand_sigma is not None:
                demands.err(side * network.demand_sigma[network.sigma_row(time)])

        try:
            return _record(project, text, network, kinds, instants(project, text, measured, err), until_empty)
        except SolverError as error:
            raise InputError(f"The model does not run in EPANET; mend it there first. {error}") from None


def _record(
    project: Project,
    text: InpText,
    network: Network,
    kinds: dict[str, str],
    run: Iterator[tuple[int, bool]],
    until_empty: bool,
) -> Baseline:
    nodes = np.array([project.nodes[name] for name in network.nodes])
    links = [project.links[name] for name in kinds]
    pumps = [project.links[pump.name] for pump in network.pumps]
    floors = np.array([tank.elevation for tank in network.tanks])
    empty = np.array([tank.min_level + EMPTY for tank in network.tanks])
    meter = WaterMeter(project, text, network.reservoirs, nodes[: network.ports.start])
    lowest = np.full(len(network.junctions), np.inf)
    highest, cut_off = -lowest, lowest < 0
    times, states, settings, levels, powers, flows, water, intake, unbalanced = [], [], [], [], [], [], [], [], []
    for time, balanced in run:
        head = project.node_values(Node.HEAD)[nodes] * text.units.length
        times.append(time)
        states.append(project.link_values(links, Link.STATE))
        settings.append(project.link_values(links, Link.SETTING))
        levels.append(head[network.tank_nodes] - floors)
        powers.append(project.link_values(pumps, Link.POWER_KW))
        flows.append(project.link_values(pumps, Link.FLOW) * text.units.flow)
        water.append(meter.net())
        intake.append(meter.intake())
        if not balanced:
            unbalanced.append(time)
        if until_empty and len(times) > 1 and ((levels[-1] < empty) & (levels[-1] < levels[-2])).any():
            break
        pressure = (head[: len(lowest)] - network.elevation) * network.specific_gravity
        lowest = np.minimum(lowest, np.where(pressure > CUT_OFF, pressure, np.inf))
        highest, cut_off = np.maximum(highest, pressure), cut_off | (pressure <= CUT_OFF)
    return Baseline(
        times=np.array(times),
        timetable=timetable_of(text, kinds, np.array(times), np.array(states), np.array(settings)),
        tank_level=np.array(levels),
        pump_kw=np.array(powers),
        pump_flow=np.array(flows),
        water=np.array(water),
        intake=np.array(intake),
        lowest_pressure=lowest,
        unbalanced=tuple(unbalanced),
        highest_pressure=highest,
        cut_off=cut_off,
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
