"""From a WNTR model and the settings to the arrays that the solvers take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Flags, Floats
from ..epanet.baseline import Baseline, run_baseline
from ..epanet.script import timetabled
from ..errors import InputError, clock, listing, unknown_name
from ..io.controls import Controls
from ..io.extract import extract_network
from ..io.prices import read_tariff
from ..robust.floating.stations import FullSpeed
from ..robust.full.assumptions import check_assumptions, full_power_kw
from ..robust.problem import Problem
from ..settings import MAX_PERIODS, PumpConnection, Settings
from ..water.drive import Drive, orderly_points
from ..water.limits import water_limits
from ..water.network import Network
from ..water.pump_law import PumpLaw
from ..water.structure import refuse_cut_off_zones
from ..water.timetable import Horizon

MAX_JUNCTIONS = 200_000
MAX_STEPS = 50_000
# Tanks times pumps, up to which the search for fixed-speed pumps also makes use of tanks that fill.
_SMALL = 9


@dataclass(frozen=True)
class WaterStudy:
    """The problem from time 0, the model's own run, and what the user should know about both.

    `can_fill` marks the tanks that may fill if no schedule is found without that.
    """

    inp: str
    clock_start: int
    own_step: int
    problem: Problem
    baseline: Baseline
    most_kw: Floats
    can_fill: Flags
    replaced_controls: tuple[str, ...]
    notes: tuple[str, ...]


def study_horizon(wn: WaterNetworkModel, settings: Settings) -> Horizon:
    """The step is the longest that divides the period and keeps every step of the model's hydraulics and patterns."""
    time, period = wn.options.time, settings.period
    end = settings.horizon or int(time.duration) or 86400
    if end % period:
        raise InputError(
            f"The horizon of {end} s is not a whole number of periods of {period} s; set horizon or period."
        )
    step = math.gcd(period, int(time.hydraulic_timestep), int(time.pattern_timestep), int(time.pattern_start))
    if end // period > MAX_PERIODS:
        raise InputError(f"The horizon has {end // period} periods, above the limit of {MAX_PERIODS}; shorten horizon.")
    if end // step > MAX_STEPS:
        raise InputError(
            f"The period, hydraulic step, pattern step and pattern start have a common step of only {step} s, which "
            f"makes {end // step} steps, above the limit of {MAX_STEPS}; align them or shorten horizon."
        )
    return Horizon(0, end, period, step)


def prepare(wn: WaterNetworkModel, inp: str, settings: Settings, horizon: Horizon, symmetric: bool) -> WaterStudy:
    """`inp` is the model's text."""
    network, controls = extract_network(wn), Controls(wn)
    refuse_cut_off_zones(network)
    baseline = run_baseline(inp, network, horizon, controls.pipes)
    drives = tuple(_drive(name, how, wn, network, controls, baseline) for name, how in settings.pumps.items())
    switched = {drive.name for drive in drives} | {network.links[k] for drive in drives for k in drive.interlocks}
    timetable = baseline.timetable.without(switched)
    refuse_cut_off_zones(network, timetable)
    limits = water_limits(settings, network, baseline.lowest_pressure, baseline.tank_level[-1])
    problem = Problem(
        network=network,
        horizon=horizon,
        timetable=timetable,
        drives=drives,
        limits=limits,
        tariff=read_tariff(wn, network, settings, horizon),
        start_level=np.array([tank.initial_level for tank in network.tanks]),
        history=baseline.speed(list(settings.pumps))[:1] > 0,
        may_fill=np.zeros(len(network.tanks), dtype=bool),
        symmetric=symmetric,
    )
    notes, can_fill = _notes(problem, baseline), problem.may_fill
    if network.floating:
        problem, most_kw, more_notes = _tried_at_full_speed(problem)
        may_fill, can_fill = _filling(problem, baseline, settings.tank_margin)
        problem, notes = replace(problem, may_fill=may_fill), notes + more_notes
    else:
        check_assumptions(problem)
        most_kw = np.array([full_power_kw(drive) for drive in drives])
    clock_start = int(wn.options.time.start_clocktime)
    own_step = min(int(wn.options.time.hydraulic_timestep), int(wn.options.time.pattern_timestep), horizon.period)
    return WaterStudy(
        inp, clock_start, own_step, problem, baseline, most_kw, can_fill, (*controls.descriptions,), notes
    )


def with_step(study: WaterStudy, settings: Settings, step: int) -> WaterStudy:
    """The study with a shorter hydraulic step. Limits taken from the model's own run must hold for it at this step."""
    problem, own = study.problem, study.baseline
    network, horizon = problem.network, replace(problem.horizon, step=step)
    pipes = [name for name in own.timetable.links if network.link_index[name] < len(network.pipes.names)]
    again = run_baseline(str(timetabled(study.inp, horizon, [own.timetable], {})), network, horizon, pipes)
    lowest = np.minimum(own.lowest_pressure, again.lowest_pressure)
    limits = water_limits(settings, network, lowest, np.minimum(own.tank_level[-1], again.tank_level[-1]))
    tariff = replace(problem.tariff, energy=np.repeat(problem.tariff.energy, problem.horizon.step // step, axis=0))
    return replace(study, problem=replace(problem, horizon=horizon, limits=limits, tariff=tariff))


def holding_speed(study: WaterStudy) -> WaterStudy:
    """The study with every drive holding a speed in place of a power."""
    drives = tuple(replace(drive, holds_power=False) for drive in study.problem.drives)
    note = "The drives hold speeds and give no real-time response: no schedule was found in which they hold powers."
    return replace(study, problem=replace(study.problem, drives=drives), notes=(*study.notes, note))


def emptied_at(study: WaterStudy) -> Floats:
    """When the model's own run first empties each floating tank; infinite if it never does."""
    own, network = study.baseline, study.problem.network
    empty = own.tank_level[1:] < np.array([tank.min_level for tank in network.tanks]) + 2e-4
    return np.where(empty & network.floating, own.times[1:, None], np.inf).min(axis=0)


def emptied_tanks(study: WaterStudy) -> str:
    """The same in words; empty if there are none."""
    found = sorted(zip(emptied_at(study), (tank.name for tank in study.problem.network.tanks)))
    return listing(f"{name} at {clock(time)}" for time, name in found if time < np.inf)


def _drive(
    name: str, how: PumpConnection, wn: WaterNetworkModel, network: Network, controls: Controls, baseline: Baseline
) -> Drive:
    index = network.link_index[name] - network.first_pump
    law = PumpLaw(network.pumps[index], network.specific_gravity, how.power_law)
    speed_range = how.speed_range
    if how.drive == "fixed" or not network.floating:
        speed = float(baseline.speed([name]).max()) or wn.get_link(name).base_speed or 1.0
        speed_range = speed, speed
    interlocks = controls.interlocks(name) if how.interlocks is None else how.interlocks
    switchable = [link for link, checks in zip(network.pipes.names, network.pipes.check_valve) if not checks]
    switchable += [valve.name for valve in network.valves]
    for link in interlocks.keys() - set(switchable):
        raise unknown_name(f"pipe or valve in the interlocks of pump {name!r},", link, switchable)
    points = orderly_points(law, speed_range) if speed_range[0] < speed_range[1] else None
    opens = {network.link_index[link]: status == "open" for link, status in interlocks.items()}
    return Drive(index, law, how, points is not None, speed_range, points or (0.0, law.last_point), opens)


def _tried_at_full_speed(problem: Problem) -> tuple[Problem, Floats, tuple[str, ...]]:
    """Run each drive alone. That gives its size in kW, and shows whether it works where it can hold power."""
    full_speed, count = FullSpeed(problem), len(problem.drives)
    periods = sorted({*range(0, problem.horizon.periods, max(problem.horizon.periods // 4, 1))})
    drives, most_kw, notes = [], [], []
    for k, drive in enumerate(problem.drives):
        duties = [full_speed.duty(t, problem.start_level, np.arange(count) == k) for t in periods]
        duties += [full_speed.duty(0, problem.start_level, np.ones(count, dtype=bool))]
        flow, _, kw = np.array(duties)[:, :, k].T
        law, speed = drive.law, drive.speed_range[1]
        middle = speed * law.last_point / 2
        most_kw.append(kw.max() if kw.max() > 1e-3 else float(law.power_kw(middle, law.lift(middle, speed), speed)))
        if (
            drive.holds_power
            and law.pump.efficiency_curve is not None
            and 0 < flow.max() < 1.1 * speed * drive.points[0]
        ):
            drive = replace(drive, holds_power=False)
        if not drive.holds_power and drive.speed_range[0] < speed:
            notes.append(
                f"Pump {drive.name} holds a speed and gives no real-time response: where it works on its efficiency "
                "curve, power does not rise with flow."
            )
        drives.append(drive)
    return replace(problem, drives=tuple(drives)), np.array(most_kw), tuple(notes)


def _filling(problem: Problem, baseline: Baseline, tank_margin: float) -> tuple[Flags, Flags]:
    """The tanks that may fill from the start of the search, and those that may if it fails.

    A drive cannot hold power against a shut inlet, and each fill is a kink that the search may trip on. So it is
    better not to fill a tank that need not.
    """
    network = problem.network
    can_fill = np.full(len(network.tanks), tank_margin == 0)
    holding = [network.first_pump + drive.index for drive in problem.drives if drive.holds_power]
    if not holding and len(network.tanks) * len(problem.drives) <= _SMALL:
        return can_fill, can_fill
    fed_directly = np.isin(np.r_[network.tank_nodes], network.end[np.array(holding, dtype=int)])
    can_fill &= ~fed_directly | np.array([tank.overflows for tank in network.tanks], dtype=bool)
    return can_fill & (baseline.tank_level.max(axis=0) > problem.limits.max_level - 0.01), can_fill


def _notes(problem: Problem, baseline: Baseline) -> tuple[str, ...]:
    network, notes = problem.network, []
    for drive in problem.drives:
        for link, is_open in drive.interlocks.items():
            status = "open" if is_open else "closed"
            notes.append(f"Link {network.links[link]} switches with pump {drive.name}, and is {status} while it runs.")
        if drive.law.power_law is not None:
            notes.append(f"Pump {drive.name} draws the power of its stated law, not that of its curves.")
    if baseline.unbalanced:
        notes.append(f"EPANET did not balance the model's own run at {listing(map(clock, baseline.unbalanced))}.")
    return tuple(notes)
