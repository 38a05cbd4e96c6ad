"""The connected pumps as drives, and the valves that a plan moves."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Flags, Floats
from ..epanet.baseline import Baseline
from ..errors import InputError, unknown_name
from ..io.inp.controls import Controls, initial_opening
from ..problem.data import Problem
from ..settings import PumpConnection, Settings
from ..water.drive import Drive, orderly_points
from ..water.givens import Orders
from ..water.network import Network
from ..water.pump_law import PumpLaw
from ..water.simulation import Simulator
from ..water.snapshot import HydraulicsError
from ..water.timetable import SHUT, Horizon, Position

# kW below which a pump has stalled, so that its size must come from its curve.
_IDLE_KW = 1e-3


def with_drives(
    network: Network, wn: WaterNetworkModel, settings: Settings, controls: Controls, own: Baseline
) -> tuple[Network, tuple[Drive, ...]]:
    """The network with the positions of the links that a plan moves. One in `valves` follows no pump by default."""
    valves = settings.valves or ()
    positions = {name: (SHUT, _opening(name, wn, controls, own)) for name in valves}
    drives = []
    for pump, how in settings.pumps.items():
        if how.interlocks is None:
            found = {link: both for link, both in controls.interlocks(pump).items() if link not in valves}
        else:
            _check_interlocks(pump, how, network, valves)
            found = {}
            for link, status in how.interlocks.items():
                opening = _opening(link, wn, controls, own)
                found[link] = (SHUT, opening) if status == "open" else (opening, SHUT)
        opens = {}
        for link, (resting, running) in found.items():
            positions.setdefault(link, (SHUT, resting) if running == SHUT else (resting, running))
            opens[network.link_index[link]] = running == positions[link][1]
        drives.append(_drive(pump, how, opens, wn, network, own))
    return replace(network, scheduled_valves=valves, positions=positions), tuple(drives)


def _opening(link: str, wn: WaterNetworkModel, controls: Controls, own: Baseline) -> Position:
    """How it stands open for the longest in the own run; if never, how a control would open it, or its file."""
    seconds: dict[Position, int] = {}
    for row, lasts in enumerate(np.diff(own.times).tolist()):
        if (position := own.timetable.position(row, link)) != SHUT:
            seconds[position] = seconds.get(position, 0) + lasts
    if seconds:
        return max(seconds, key=seconds.__getitem__)
    return next(iter(controls.openings(link)), initial_opening(wn.get_link(link)))


def _check_interlocks(pump: str, how: PumpConnection, network: Network, valves: tuple[str, ...]) -> None:
    switchable = [link for link, checks in zip(network.pipes.names, network.pipes.check_valve) if not checks]
    switchable += [valve.name for valve in network.valves]
    for link in how.interlocks or ():
        if link not in switchable:
            raise unknown_name(f"pipe or valve in the interlocks of pump {pump!r},", link, switchable)
        if link in valves:
            raise InputError(f"Link {link!r} is in valves and in the interlocks of pump {pump!r}; leave it out of one.")


def _drive(
    name: str, how: PumpConnection, opens: dict[int, bool], wn: WaterNetworkModel, network: Network, baseline: Baseline
) -> Drive:
    index = network.link_index[name] - network.first_pump
    law = PumpLaw(network.pumps[index], network.specific_gravity, how.power_law)
    if how.flow_range == "preferred" and math.isnan(law.design_point):
        raise InputError(
            f"Pump {name!r} has a constant power and no efficiency curve, and so no design flow for "
            "flow_range='preferred'. Give it a curve, or a flow_range in m3/s."
        )
    own, speed_range = baseline.speed([name]), how.speed_range
    speed = float(own.max()) or wn.get_link(name).base_speed or 1.0
    if how.drive == "fixed" or not network.floating:
        speed_range = speed, speed
    elif how._default_speeds:
        speed_range = min(speed_range[0], float(own[own > 0].min(initial=speed))), max(speed_range[1], speed)
    points = orderly_points(law, speed_range) if speed_range[0] < speed_range[1] else None
    own_speed = min(max(speed, speed_range[0]), speed_range[1])
    return Drive(index, law, how, points is not None, speed_range, own_speed, points or (0.0, law.last_point), opens)


def availability(drive: Drive, controls: Controls, horizon: Horizon) -> Flags:
    """A pump is off for the whole of each period that an outage touches."""
    spans = [controls.outages.get(drive.name, (0, 0)), *drive.connection.unavailable]
    out = [(horizon.times + horizon.period > first) & (horizon.times < last) & (first < last) for first, last in spans]
    return ~np.any(out, axis=0)


def tried_at_full_speed(problem: Problem) -> tuple[Problem, Floats, tuple[str, ...]]:
    """Run each drive alone. That gives its size in kW, and shows whether it works where it can hold power."""
    network, horizon, count = problem.network, problem.horizon, len(problem.drives)
    simulator = Simulator(network, problem.drives, problem.timetable, horizon)
    volume, fastest = network.volumes(problem.start_level), np.array([drive.speed_range[1] for drive in problem.drives])
    times, state = horizon.times[:: max(horizon.periods // 4, 1)].tolist(), None
    drives, most_kw, notes = [], [], []
    for k, drive in enumerate(problem.drives):
        duties = [[0.0, 0.0]]
        for time, on in [*((time, np.arange(count) == k) for time in times), (horizon.start, np.ones(count))]:
            # A trial with no steady state says nothing of the size. The search counts any that it meets itself.
            with suppress(HydraulicsError):
                state, now = simulator.steady(time, volume, Orders.at_speed(fastest * on), volume < -np.inf, state)
                duties.append([now.pump_flow[drive.index, 0], now.pump_kw[drive.index, 0]])
        flow, kw = np.array(duties).T
        law, speed = drive.law, drive.speed_range[1]
        middle = speed * law.last_point / 2
        most_kw.append(kw.max() if kw.max() > _IDLE_KW else float(law.power_kw(middle, law.lift(middle, speed), speed)))
        at_low_flow = law.pump.efficiency_curve is not None and 0 < flow.max() < 1.1 * speed * drive.points[0]
        if drive.can_hold_power and at_low_flow:
            drive = replace(drive, can_hold_power=False)
        if drive.variable and not drive.can_hold_power:
            notes.append(
                f"Pump {drive.name} holds a speed and gives no real-time response: where it works on its efficiency "
                "curve, power does not rise with flow."
            )
        drives.append(drive)
    return replace(problem, drives=tuple(drives)), np.array(most_kw), tuple(notes)
