"""From a WNTR model and the settings to the arrays that the solvers take."""

import itertools
import math
import os
from dataclasses import dataclass, replace

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Flags, Floats
from ..billing.calendar import changes_of
from ..billing.meters import all_rates
from ..epanet.baseline import EMPTY, Baseline, Measured, run_baseline
from ..epanet.script import timetabled
from ..errors import InputError, clock, listing, on_the_clock
from ..io.inp.controls import Controls
from ..io.inp.extract import extract_network
from ..io.inp.prices import read_tariff
from ..problem.data import Limits, Problem, switched_links
from ..problem.demand import demand_sigmas
from ..problem.period_levels import PeriodLevel, with_operating_levels
from ..problem.power_cap import site_caps
from ..problem.pressures import pressure_limits
from ..problem.recipe import drives_of
from ..problem.suction import at_nominal_elevation, suction_limits
from ..problem.tank_levels import level_limits
from ..settings import MAX_PERIODS, Settings
from ..settings.units import DAY
from ..solvers.full.assumptions import check_assumptions, full_power_kw
from ..solvers.solution import Plan
from ..water.network import Network
from ..water.structure import refuse_cut_off_zones
from ..water.timetable import SHUT, Horizon
from .drives import availability, tried_at_full_speed, with_drives
from .no_worse import no_worse
from .own_run import own_water

MAX_STEPS = 50_000


@dataclass(frozen=True)
class WaterStudy:
    """The problem from time 0, the model's own run, and what the user should know about both.

    `never_started` are the connected pumps that the file shuts, and that no control acts on. `in_service` is
    (periods, drives): `Problem.available` whatever the cap.
    """

    inp: str
    name: str
    own_step: int
    problem: Problem
    baseline: Baseline
    most_kw: Floats
    replaced_controls: tuple[str, ...]
    never_started: tuple[str, ...]
    notes: tuple[str, ...]
    in_service: Flags


def study_horizon(wn: WaterNetworkModel, settings: Settings) -> Horizon:
    """The step is the longest that divides the period and keeps every step of the hydraulics, patterns and tariff."""
    time, period = wn.options.time, settings.period
    end = settings.horizon or int(time.duration) or DAY
    if end % period:
        raise InputError(
            f"The horizon of {end} s is not a whole number of periods of {period} s; set horizon or period."
        )
    step = math.gcd(period, int(time.hydraulic_timestep), int(time.pattern_timestep), int(time.pattern_start))
    if settings.tariff is not None:
        step = math.gcd(step, DAY, *(second - int(time.start_clocktime) for second in changes_of(all_rates(settings))))
    if end // period > MAX_PERIODS:
        raise InputError(f"The horizon has {end // period} periods, above the limit of {MAX_PERIODS}; shorten horizon.")
    if end // step > MAX_STEPS:
        raise InputError(
            f"The period, hydraulic step, pattern step, pattern start and any tariff have a common step of only "
            f"{step} s, which makes {end // step} steps, above the limit of {MAX_STEPS}; align them or shorten "
            "horizon."
        )
    return Horizon(0, end, period, step, int(time.start_clocktime))


def prepare(
    wn: WaterNetworkModel, inp: str, settings: Settings, horizon: Horizon, symmetric: bool, minimums: dict[str, float]
) -> WaterStudy:
    """`inp` is the model's text. `minimums` are the tanks' own, where `wn` has been given lower ones."""
    network, controls = _network(wn, settings, horizon), Controls(wn)
    baseline = run_baseline(inp, network, horizon, controls.pipes)
    network, drives = with_drives(network, wn, settings, controls, baseline)
    switched = switched_links(network, drives)
    kept = tuple(sorted(controls.links - switched)) if settings.controls == "keep" else ()
    timetable = baseline.timetable.without(switched)
    refuse_cut_off_zones(network, timetable)
    lowest = _lowest_pressure(inp, network, horizon, baseline, {*switched, *kept})
    in_service = np.array([availability(drive, controls, horizon) for drive in drives]).T
    available = in_service.copy()
    for site in site_caps(settings, horizon):
        available &= ~np.outer(site.cap_kw == 0, site.pumps)
    floats = np.array([tank.formulation == "floating" for tank in network.tanks], dtype=bool)
    problem = Problem(
        network=network,
        horizon=horizon,
        timetable=timetable,
        drives=drives,
        limits=_limits(settings, network, lowest, baseline, baseline.tank_level[-1]),
        own_pressure=lowest,
        may_be_cut_off=np.zeros(len(network.junctions), dtype=bool),
        own_water=own_water(baseline),
        water_before=np.zeros((0, len(network.reservoirs) + 1)),
        tariff=read_tariff(wn, network, settings, horizon, baseline.times, baseline.pump_kw),
        start_level=np.array([tank.initial_level for tank in network.tanks]),
        history=baseline.speed(list(settings.pumps))[:1] > 0,
        available=available,
        may_fill=floats & (settings.tank_margin == 0),
        empty_seconds=np.zeros((horizon.periods, len(network.tanks))),
        settings=settings,
        symmetric=symmetric,
        kept=kept,
        frozen=tuple(sorted(controls.links - switched - {*kept, *wn.pump_name_list})),
    )
    problem = with_operating_levels(replace(problem, drives=drives_of(problem)), minimums)
    problem, notes = _left_to_controls(
        problem, {name: controls.reactive[name] for name in kept if name in controls.reactive}
    )
    if settings.no_worse:
        problem, relaxed = no_worse(problem, [baseline, *_own_runs_in_error(inp, problem, baseline)])
        notes += relaxed
    notes += _notes(problem, baseline)
    if minimums:
        notes += (f"So that it can start where it is, tank {listing(minimums)} has a lower minimum in the export.",)
    if network.floating:
        problem, most_kw, more_notes = tried_at_full_speed(problem)
        notes += more_notes
    else:
        check_assumptions(problem)
        most_kw = np.array([full_power_kw(drive) for drive in drives])
    own_step = min(int(wn.options.time.hydraulic_timestep), int(wn.options.time.pattern_timestep), horizon.period)
    return WaterStudy(
        inp,
        os.path.basename(str(wn.name or "")),
        own_step,
        problem,
        baseline,
        most_kw,
        controls.replaced(kept),
        tuple(name for name in settings.pumps if name not in controls.links and not baseline.speed([name]).any()),
        notes,
        in_service,
    )


def _switched_pipes(network: Network, own: Baseline) -> list[str]:
    return [name for name in own.timetable.links if network.link_index[name] < len(network.pipes.names)]


def _lowest_pressure(inp: str, network: Network, horizon: Horizon, own: Baseline, reactive: set[str]) -> Floats:
    """Of the `own` run, and of the same at the most demand, where the `reactive` links follow their controls."""
    if network.demand_sigma is None or not network.floating:
        return own.lowest_pressure
    text = timetabled(inp, horizon, [own.timetable.without(reactive)], {}, reactive)
    at_most = run_baseline(str(text), network, horizon, _switched_pipes(network, own), side=1, until_empty=True)
    return np.minimum(own.lowest_pressure, at_most.lowest_pressure)


def _own_runs_in_error(inp: str, problem: Problem, own: Baseline, measured: Measured | None = None) -> list[Baseline]:
    """Under the model's own controls, at the most and at the least demand."""
    network, pipes = problem.network, _switched_pipes(problem.network, own)
    sides = () if network.demand_sigma is None else (1, -1)
    return [run_baseline(inp, network, problem.horizon, pipes, side, measured=measured) for side in sides]


def own_runs_from(study: WaterStudy, measured: Measured) -> list[Baseline]:
    """The model's own run, whose tanks are found at other levels than it expects, and any that no_worse needs."""
    problem, pipes = study.problem, _switched_pipes(study.problem.network, study.baseline)
    own = run_baseline(study.inp, problem.network, problem.horizon, pipes, measured=measured)
    if not problem.settings.no_worse:
        return [own]
    return [own, *_own_runs_in_error(study.inp, problem, own, measured)]


def own_run_at(study: WaterStudy, rise: float) -> Baseline:
    """The model's own run, with every demand that much higher."""
    network, horizon = study.problem.network, study.problem.horizon
    sigma = np.full((1, len(network.junctions)), rise)
    sigma[:, network.ports] = 0
    return run_baseline(
        study.inp, replace(network, demand_sigma=sigma), horizon, _switched_pipes(network, study.baseline), 1
    )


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
    before = _limits(settings, network, problem.own_pressure, own, own.tank_level[-1])
    final_level = np.minimum(own.tank_level[-1], again.tank_level[-1])
    after = _limits(settings, network, lowest, again, final_level)
    moved = {}
    for name, limit in vars(problem.limits).items():
        lowered = getattr(after, name) < getattr(before, name)
        moved[name] = np.where(lowered, np.minimum(getattr(after, name), limit), limit)
    tariff = replace(problem.tariff, energy=np.repeat(problem.tariff.energy, problem.horizon.step // step, axis=0))
    finer = replace(problem, horizon=horizon, limits=Limits(**moved), tariff=tariff)
    if settings.no_worse:
        finer = no_worse(replace(finer, own_pressure=lowest), [again, *_own_runs_in_error(study.inp, finer, own)])[0]
    return replace(study, problem=finer)


def _limits(settings: Settings, network: Network, own_pressure: Floats, own: Baseline, own_final: Floats) -> Limits:
    levels = level_limits(settings, network, own_final)
    least, most = pressure_limits(settings, network, own_pressure)
    exempt = np.isfinite(least) | own.cut_off | at_nominal_elevation(network, own.highest_pressure)
    return Limits(least, most, *levels, suction_limits(network, own_pressure, exempt))


def own_speeds(own: Baseline, problem: Problem) -> Floats:
    """(periods, drives): the model's own run on whole periods, as near as the drives can run it."""
    horizon, drives = problem.horizon, problem.drives
    speed = own.speed([drive.name for drive in drives])
    share = own.mean(np.sign(speed), horizon.boundaries)
    mean = own.mean(speed, horizon.boundaries) / np.maximum(share, 1e-9)
    return np.clip(mean, *np.array([drive.speed_range for drive in drives]).T) * (share >= 0.5)


def own_plan(own: Baseline, problem: Problem) -> Plan:
    """The same with its valves, whether or not its pumps are available."""
    valves, horizon = problem.network.scheduled_valves, problem.horizon
    is_open = [[own.timetable.position(row, name) != SHUT for name in valves] for row in range(len(own.times))]
    share = own.mean(np.array(is_open, dtype=float), horizon.boundaries)
    return Plan.at_speed(own_speeds(own, problem), problem.may_fill, share >= 0.5)


def emptied_at(study: WaterStudy) -> Floats:
    """When the model's own run first empties each floating tank; infinite if it never does."""
    own, network = study.baseline, study.problem.network
    empty = own.tank_level[1:] < np.array([tank.min_level for tank in network.tanks]) + EMPTY
    floats = np.array([tank.formulation == "floating" for tank in network.tanks], dtype=bool)
    return np.where(empty & floats, own.times[1:, None], np.inf).min(axis=0)


def emptied_tanks(study: WaterStudy) -> str:
    """The same in words; empty if there are none."""
    found = sorted(zip(emptied_at(study), (tank.name for tank in study.problem.network.tanks)))
    start = study.problem.horizon.clock
    return listing(f"{name} at {on_the_clock(time, start)}" for time, name in found if time < np.inf)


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
            name = network.links[link]
            status = "closed" if network.positions[name][is_open] == SHUT else "open"
            notes.append(f"Link {name} switches with pump {drive.name}, and is {status} while it runs.")
        if drive.law.power_law is not None:
            notes.append(f"Pump {drive.name} draws the power of its stated law, not that of its curves.")
    if lossy := [valve.name for valve in network.valves if valve.kind == "FCV" and valve.minor_loss]:
        notes.append(
            f"The exported file needs EPANET 2.3: version 2.2 lets flow control valve {listing(lossy)} pass its whole "
            "setting even where its minor loss would not allow that, and so gives other levels."
        )
    if (nominal := at_nominal_elevation(network, baseline.highest_pressure)).any():
        notes.append(
            f"The suction at junction {listing(itertools.compress(network.junctions, nominal))} is not limited: its "
            "elevation is that of another pump's inlet, where the model's own run is below a full vacuum all day. "
            "Give the pumps' junctions their real elevations."
        )
    for tank, last, most in zip(network.tanks, problem.limits.final_level, PeriodLevel.MOST.wanted(problem)[-1]):
        if tank.initial_level > most:
            notes.append(f"Tank {tank.name} starts above its last max_level, and need end no higher than {last:.2f} m.")
    if baseline.unbalanced:
        notes.append(f"EPANET did not balance the model's own run at {listing(map(clock, baseline.unbalanced))}.")
    return tuple(notes)
