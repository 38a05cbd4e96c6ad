"""From a WNTR model and the settings to the arrays that the solvers take."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Flags, Floats
from ..epanet.baseline import EMPTY, Baseline, run_baseline
from ..epanet.script import timetabled
from ..errors import InputError, clock, listing, on_the_clock, unknown_name
from ..io.inp.controls import Controls
from ..io.inp.extract import extract_network
from ..io.inp.prices import read_tariff
from ..problem.data import Limits, Problem, switched_links
from ..problem.demand import demand_sigmas
from ..problem.power_cap import site_caps
from ..problem.pressures import pressure_limits
from ..problem.recipe import drives_of
from ..problem.tank_levels import level_limits
from ..settings import MAX_PERIODS, PumpConnection, Settings
from ..solvers.full.assumptions import check_assumptions, full_power_kw
from ..water.drive import Drive, orderly_points
from ..water.network import Network
from ..water.pump_law import PumpLaw
from ..water.simulation import Orders, Simulator
from ..water.structure import refuse_cut_off_zones
from ..water.timetable import Horizon
from .no_worse import no_worse

MAX_STEPS = 50_000
# kW below which a pump has stalled, so that its size must come from its curve.
_IDLE_KW = 1e-3


@dataclass(frozen=True)
class WaterStudy:
    """The problem from time 0, the model's own run, and what the user should know about both."""

    inp: str
    name: str
    clock_start: int
    own_step: int
    problem: Problem
    baseline: Baseline
    most_kw: Floats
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
    return Horizon(0, end, period, step, int(time.start_clocktime))


def prepare(wn: WaterNetworkModel, inp: str, settings: Settings, horizon: Horizon, symmetric: bool) -> WaterStudy:
    """`inp` is the model's text."""
    network, controls = _network(wn, settings, horizon), Controls(wn)
    baseline = run_baseline(inp, network, horizon, controls.pipes)
    drives = tuple(_drive(name, how, wn, network, controls, baseline) for name, how in settings.pumps.items())
    switched = switched_links(network, drives)
    kept = tuple(sorted(controls.links - switched)) if settings.controls == "keep" else ()
    timetable = baseline.timetable.without(switched)
    refuse_cut_off_zones(network, timetable)
    lowest = _lowest_pressure(inp, network, horizon, baseline, {*switched, *kept})
    available = np.array([_available(drive, controls, horizon) for drive in drives]).T
    for site in site_caps(settings, horizon):
        available &= ~np.outer(site.cap_kw == 0, site.pumps)
    floats = np.array([tank.formulation == "floating" for tank in network.tanks], dtype=bool)
    problem = Problem(
        network=network,
        horizon=horizon,
        timetable=timetable,
        drives=drives,
        limits=_limits(settings, network, lowest, baseline.tank_level[-1]),
        own_pressure=lowest,
        tariff=read_tariff(wn, network, settings, horizon),
        start_level=np.array([tank.initial_level for tank in network.tanks]),
        history=baseline.speed(list(settings.pumps))[:1] > 0,
        available=available,
        may_fill=floats & (settings.tank_margin == 0),
        empty_seconds=np.zeros((horizon.periods, len(network.tanks))),
        settings=settings,
        symmetric=symmetric,
        kept=kept,
    )
    problem = replace(problem, drives=drives_of(problem))
    problem, notes = _left_to_controls(
        problem, {name: controls.reactive[name] for name in kept if name in controls.reactive}
    )
    if settings.no_worse:
        problem, relaxed = no_worse(problem, baseline)
        notes += relaxed
    notes += _notes(problem, baseline)
    if network.floating:
        problem, most_kw, more_notes = _tried_at_full_speed(problem)
        notes += more_notes
    else:
        check_assumptions(problem)
        most_kw = np.array([full_power_kw(drive) for drive in drives])
    clock_start = int(wn.options.time.start_clocktime)
    own_step = min(int(wn.options.time.hydraulic_timestep), int(wn.options.time.pattern_timestep), horizon.period)
    return WaterStudy(
        inp,
        os.path.basename(str(wn.name or "")),
        clock_start,
        own_step,
        problem,
        baseline,
        most_kw,
        controls.replaced(kept),
        notes,
    )


def _switched_pipes(network: Network, own: Baseline) -> list[str]:
    return [name for name in own.timetable.links if network.link_index[name] < len(network.pipes.names)]


def _lowest_pressure(inp: str, network: Network, horizon: Horizon, own: Baseline, reactive: set[str]) -> Floats:
    """Of the `own` run, and of the same at the most demand, where the `reactive` links follow their controls."""
    if network.demand_sigma is None or not network.floating:
        return own.lowest_pressure
    text = timetabled(inp, horizon, [own.timetable.without(reactive)], {}, reactive)
    at_most = run_baseline(str(text), network, horizon, _switched_pipes(network, own), side=1)
    return np.minimum(own.lowest_pressure, at_most.lowest_pressure)


def _network(wn: WaterNetworkModel, settings: Settings, horizon: Horizon) -> Network:
    network = extract_network(wn)
    if (sigma := demand_sigmas(settings, network.junctions, horizon)).any():
        network = replace(network, demand_sigma=sigma, sigma_step=horizon.period)
    network = network.with_ports()
    if network.flow_controlled and network.pressure_driven is not None:
        raise InputError(
            f"With pressure-driven demand, EPANET cannot hold the flow of tank "
            f"{listing(network.junctions[network.ports])}. "
            "Give it the 'floating' formulation, or use demand-driven analysis."
        )
    refuse_cut_off_zones(network)
    return network


def _left_to_controls(problem: Problem, reactive: dict[str, set[str]]) -> tuple[Problem, tuple[str, ...]]:
    """The problem without what the `reactive` links answer for, and a note on that.

    They take up the demand errors around the nodes that they read. And a tank that they serve, and no connected pump
    does, ends wherever its cycle has come to.
    """
    network, limits = problem.network, problem.limits
    links = (
        [network.link_index[name] for name in reactive],
        [network.first_pump + drive.index for drive in problem.drives],
    )
    theirs, ours = (network.zones_around(np.r_[network.start[some], network.end[some]]) for some in links)
    if network.demand_sigma is not None:
        read = network.zones_around(np.flatnonzero(np.isin(network.nodes, [*set().union(*reactive.values())])))
        sigma = network.demand_sigma * ~read[: len(network.junctions)]
        network = replace(network, demand_sigma=sigma if sigma.any() else None)
    named = problem.settings.final_level if isinstance(problem.settings.final_level, dict) else {}
    cycling = (theirs & ~ours)[network.tank_nodes] & np.array(
        [tank.name not in named for tank in network.tanks], dtype=bool
    )
    limits = replace(
        limits, final_level=np.where(cycling, np.minimum(limits.final_level, limits.min_level), limits.final_level)
    )
    note = (
        f"Only links on their own controls serve tank "
        f"{listing(t.name for t, flag in zip(network.tanks, cycling) if flag)}, "
        "so no final level is set there. Name a tank in final_level to set one."
    )
    return replace(problem, network=network, limits=limits), (note,) if cycling.any() else ()


def with_step(study: WaterStudy, settings: Settings, step: int) -> WaterStudy:
    """The study with a shorter hydraulic step. Limits taken from the model's own run must hold for it at this step."""
    problem, own = study.problem, study.baseline
    network, horizon = problem.network, replace(problem.horizon, step=step)
    pipes = _switched_pipes(network, own)
    again = run_baseline(str(timetabled(study.inp, horizon, [own.timetable], {})), network, horizon, pipes)
    reactive = {*problem.switched, *problem.kept}
    lowest = np.minimum(problem.own_pressure, _lowest_pressure(study.inp, network, horizon, again, reactive))
    # Whatever limit was taken from the own run moves with it.
    before = _limits(settings, network, problem.own_pressure, own.tank_level[-1])
    after = _limits(settings, network, lowest, np.minimum(own.tank_level[-1], again.tank_level[-1]))
    moved = {}
    for name, limit in vars(problem.limits).items():
        lowered = getattr(after, name) < getattr(before, name)
        moved[name] = np.where(lowered, np.minimum(getattr(after, name), limit), limit)
    tariff = replace(problem.tariff, energy=np.repeat(problem.tariff.energy, problem.horizon.step // step, axis=0))
    finer = replace(problem, horizon=horizon, limits=Limits(**moved), tariff=tariff)
    if settings.no_worse:
        finer = no_worse(replace(finer, own_pressure=lowest), again)[0]
        finer = replace(finer, empty_seconds=np.maximum(finer.empty_seconds, problem.empty_seconds))
    return replace(study, problem=finer)


def _limits(settings: Settings, network: Network, own_pressure: Floats, own_final_level: Floats) -> Limits:
    levels = level_limits(settings, network, own_final_level)
    return Limits(*pressure_limits(settings, network, own_pressure), *levels)


def own_speeds(study: WaterStudy, horizon: Horizon) -> Floats:
    """(periods, drives): the model's own run on whole periods, as near as the drives can run it."""
    own, drives = study.baseline, study.problem.drives
    speed = own.speed([drive.name for drive in drives])
    share = own.mean(np.sign(speed), horizon.boundaries)
    mean = own.mean(speed, horizon.boundaries) / np.maximum(share, 1e-9)
    return np.clip(mean, *np.array([drive.speed_range for drive in drives]).T) * (share >= 0.5)


def emptied_at(study: WaterStudy) -> Floats:
    """When the model's own run first empties each floating tank; infinite if it never does."""
    own, network = study.baseline, study.problem.network
    empty = own.tank_level[1:] < np.array([tank.min_level for tank in network.tanks]) + EMPTY
    floats = np.array([tank.formulation == "floating" for tank in network.tanks], dtype=bool)
    return np.where(empty & floats, own.times[1:, None], np.inf).min(axis=0)


def emptied_tanks(study: WaterStudy) -> str:
    """The same in words; empty if there are none."""
    found = sorted(zip(emptied_at(study), (tank.name for tank in study.problem.network.tanks)))
    return listing(f"{name} at {on_the_clock(time, study.clock_start)}" for time, name in found if time < np.inf)


def _drive(
    name: str, how: PumpConnection, wn: WaterNetworkModel, network: Network, controls: Controls, baseline: Baseline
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
    interlocks = controls.interlocks(name) if how.interlocks is None else how.interlocks
    switchable = [link for link, checks in zip(network.pipes.names, network.pipes.check_valve) if not checks]
    switchable += [valve.name for valve in network.valves]
    for link in interlocks.keys() - set(switchable):
        raise unknown_name(f"pipe or valve in the interlocks of pump {name!r},", link, switchable)
    points = orderly_points(law, speed_range) if speed_range[0] < speed_range[1] else None
    opens = {network.link_index[link]: status == "open" for link, status in interlocks.items()}
    own_speed = min(max(speed, speed_range[0]), speed_range[1])
    return Drive(index, law, how, points is not None, speed_range, own_speed, points or (0.0, law.last_point), opens)


def _available(drive: Drive, controls: Controls, horizon: Horizon) -> Flags:
    """A pump is off for the whole of each period that an outage touches."""
    spans = [controls.outages.get(drive.name, (0, 0)), *drive.connection.unavailable]
    out = [(horizon.times + horizon.period > first) & (horizon.times < last) & (first < last) for first, last in spans]
    return ~np.any(out, axis=0)


def _tried_at_full_speed(problem: Problem) -> tuple[Problem, Floats, tuple[str, ...]]:
    """Run each drive alone. That gives its size in kW, and shows whether it works where it can hold power."""
    network, horizon, count = problem.network, problem.horizon, len(problem.drives)
    simulator = Simulator(network, problem.drives, problem.timetable, horizon)
    volume, fastest = network.volumes(problem.start_level), np.array([drive.speed_range[1] for drive in problem.drives])
    times, state = horizon.times[:: max(horizon.periods // 4, 1)].tolist(), None
    drives, most_kw, notes = [], [], []
    for k, drive in enumerate(problem.drives):
        duties = []
        for time, on in [*((time, np.arange(count) == k) for time in times), (horizon.start, np.ones(count))]:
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


def _notes(problem: Problem, baseline: Baseline) -> tuple[str, ...]:
    network, notes = problem.network, []
    for drive, available in zip(problem.drives, problem.available.T):
        if not available.all():
            out = problem.horizon.hours(problem.horizon.times[~available])
            cause = "outage" if problem.settings.max_power_kw is None else "outage or its cap"
            notes.append(f"Pump {drive.name} is off in {out}, for its {cause}.")
        if drive.connection._default_speeds and drive.variable and drive.speed_range != drive.connection.speed_range:
            slowest, fastest = drive.speed_range
            notes.append(
                f"Pump {drive.name} may run at speeds of {slowest:g} to {fastest:g}, to take in the model's own."
            )
        for link, is_open in drive.interlocks.items():
            status = "open" if is_open else "closed"
            notes.append(f"Link {network.links[link]} switches with pump {drive.name}, and is {status} while it runs.")
        if drive.law.power_law is not None:
            notes.append(f"Pump {drive.name} draws the power of its stated law, not that of its curves.")
    if lossy := [valve.name for valve in network.valves if valve.kind == "FCV" and valve.minor_loss]:
        notes.append(
            f"The exported file needs EPANET 2.3: version 2.2 lets flow control valve {listing(lossy)} pass its whole "
            "setting even where its minor loss would not allow that, and so gives other levels."
        )
    if baseline.unbalanced:
        notes.append(f"EPANET did not balance the model's own run at {listing(map(clock, baseline.unbalanced))}.")
    return tuple(notes)
