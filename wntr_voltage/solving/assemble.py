"""The solvers' arrays as the tables of a schedule."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..cuts.generator import VoltageAnswer
from ..errors import clock, listing
from ..problem.data import Problem
from ..problem.period_levels import PeriodLevel
from ..problem.price_days import price_cautions
from ..problem.recipe import LIMITS, bill
from ..problem.terms import Measure
from ..problem.volumes import volume_limits
from ..schedule import CASES, Case, Operation, Schedule
from ..solvers.solution import LOWER, SCHEDULED, UPPER, Solution
from ..water.drive import MOST_LIFT, PREFERRED, interlocked
from ..water.timetable import Timetable
from .bills import bills, tariff_cautions, tariff_notes
from .own_run import comparison, own_power, usage_today
from .prepared import Prepared
from .study import WaterStudy
from .trigger_levels import triggers_under

_BY_JUNCTION = ("min_pressure", "max_pressure", "min_suction")


def assemble(ready: Prepared, problem: Problem, solution: Solution, voltage: VoltageAnswer) -> Schedule:
    """`problem` has the drives as the user set them, before any back-off."""
    study, settings = ready.water, ready.settings
    network, horizon, tariff, dispatch = problem.network, problem.horizon, problem.tariff, solution.dispatch
    pumps, tanks = [pump.name for pump in network.pumps], [tank.name for tank in network.tanks]

    junctions = slice(network.ports.start)
    pressures = {name: getattr(problem.limits, name)[junctions] for name in _BY_JUNCTION}

    def table(values: Floats, columns: list[str] | tuple[str, ...], times: Ints = horizon.times) -> pd.DataFrame:
        return pd.DataFrame(values, index=times, columns=list(columns))

    def case(k: int, pu: Floats) -> Case:
        kw, flow, speed = (
            table(values[k], pumps) for values in (solution.pump_kw, solution.pump_flow, solution.pump_speed)
        )
        levels = table(solution.tank_level[k], tanks, horizon.boundaries)
        return Case(
            kw,
            flow,
            speed,
            levels,
            table(solution.pressure[k][:, junctions], network.junctions[junctions]),
            table(pu, voltage.nodes),
        )

    boosters = np.zeros((3, len(tanks))) if solution.booster_kwh is None else solution.booster_kwh
    triggers = None
    if ready.needs is not None:
        triggers = triggers_under(ready.needs, replace(problem, backoff=ready.backoff), solution)
    costs = bill(problem, solution.usage)
    cost = sum(costs.values())
    cautions = (*price_cautions(settings, horizon), *tariff_cautions(problem), *voltage.cautions)
    return Schedule(
        cost=cost,
        costs=costs,
        energy_cost=costs["energy"],
        reserve_cost=costs["reserve"],
        demand_cost=costs["demand charge"],
        relaxed_cost=cost,
        reserve_up_kw=table(dispatch.reserve_up_kw, list(settings.pumps)),
        reserve_down_kw=table(dispatch.reserve_down_kw, list(settings.pumps)),
        scheduled=case(SCHEDULED, voltage.scheduled_pu),
        lower=case(LOWER, voltage.lower_pu),
        upper=case(UPPER, voltage.upper_pu),
        booster_energy_kwh=pd.DataFrame(boosters, index=list(CASES), columns=tanks),
        replaced_controls=study.replaced_controls,
        cautions=cautions,
        notes=(*cautions, *_notes(ready, problem, solution), *solution.notes, *voltage.notes),
        method=ready.method,
        settings=settings,
        feeder=ready.feeder,
        operation=Operation(
            inp=study.inp,
            horizon=horizon,
            clock_start=problem.horizon.clock,
            timetable=_timetable(problem, solution),
            holds_power=solution.holds_power,
            speed_range=np.array([drive.speed_range for drive in problem.drives]),
            on=solution.on,
            history=problem.history,
            formulations=tuple(tank.formulation for tank in network.tanks),
            limits=replace(problem.limits, **pressures),
            tariff=tariff,
            tank_rule=solution.tank_rule,
            tank_flow=solution.tank_flow,
            design_flow=np.array([drive.law.design_point for drive in problem.drives]),
            kept=problem.kept,
            name=study.name,
            empty_seconds=problem.empty_seconds[-horizon.periods :].sum(axis=0),
            voltage_limits=ready.own_voltage_limits,
            own_voltages=ready.own_voltages,
            reservoirs=network.reservoirs,
            water=_water(problem, solution),
            volume_limits=volume_limits(problem),
            operating_levels=_operating_levels(problem),
            triggers=triggers,
        ),
        rule=voltage.rule,
        binding=solution.binding,
        totals=comparison(ready.begun.own_run, problem, solution.usage, solution.tank_level[SCHEDULED, -1]),
        bill=bills(problem, solution.usage, usage_today(ready.begun.own_run, problem)),
        own_kw=own_power(ready.begun.own_run, problem),
    )


def _operating_levels(problem: Problem) -> Floats | None:
    levels = np.array([PeriodLevel.LEAST.eased(problem), PeriodLevel.MOST.eased(problem)])
    return levels if np.isfinite(levels).any() else None


def _timetable(problem: Problem, solution: Solution) -> Timetable:
    """The problem's timetable, joined by the links that switch with a pump and by the scheduled valves."""
    own, horizon, network = problem.timetable, problem.horizon, problem.network
    links = [*(network.links[k] for k in interlocked(problem.drives, solution.on[0])), *network.scheduled_valves]
    positions = np.zeros((horizon.periods, len(links), 2))
    for t, (on, valves_open) in enumerate(zip(solution.on, solution.valves_open.tolist())):
        for k, is_open in enumerate([*interlocked(problem.drives, on).values(), *valves_open]):
            positions[t, k] = network.positions[links[k]][is_open]
    times = np.union1d(own.times[own.times > horizon.start], horizon.times)
    rows, periods = [own.row(time) for time in times], np.searchsorted(horizon.times, times, side="right") - 1
    status = np.c_[own.status[rows], positions[periods, :, 0]].astype(np.int64)
    setting = np.c_[own.setting[rows], positions[periods, :, 1]]
    return Timetable((*own.links, *links), times, status, setting).without(set())


def _water(problem: Problem, solution: Solution) -> Floats:
    """By period since time 0."""
    by_step = solution.usage.amounts[Measure.WATER]
    return np.vstack([problem.water_before, by_step.reshape(problem.horizon.periods, -1, by_step.shape[1]).sum(axis=1)])


def _never_started(study: WaterStudy, problem: Problem, solution: Solution) -> list[str]:
    runs = (drive.name for drive, on in zip(problem.drives, solution.on.T) if on.any())
    if not (names := [name for name in runs if name in study.never_started]):
        return []
    return [
        f"This schedule runs pump {listing(names)}, which the file shuts and no control opens. If it is out of "
        "service, leave it out: name only the other pumps in pumps=, or with --pump."
    ]


def _speeds_held(problem: Problem, solution: Solution) -> list[str]:
    horizon, at_speed = problem.horizon, solution.on & ~solution.holds_power
    return [
        f"The drive of pump {drive.name} must hold speeds, not powers, in "
        f"{horizon.hours(horizon.times[when])}. It gives no response then."
        for drive, when in zip(problem.drives, at_speed.T)
        if drive.can_hold_power and when.any()
    ]


def _off_design(problem: Problem, solution: Solution) -> list[str]:
    """Where a pump wears, and where a model with no efficiency curve flatters it."""
    horizon, notes = problem.horizon, []
    for drive, on in zip(problem.drives, solution.on.T):
        flow, speed = solution.pump_flow[SCHEDULED, :, drive.index], solution.pump_speed[SCHEDULED, :, drive.index]
        least, most = PREFERRED[:, None] * speed * drive.law.design_point
        if drive.connection.flow_range != "preferred" and (outside := on & ((flow < least) | (flow > most))).any():
            flattered = drive.law.pump.efficiency_curve is None and drive.law.power_law is None
            caveat = ", where the model gives it full efficiency and so overstates the saving" if flattered else ""
            notes.append(
                f"Pump {drive.name} runs {outside.sum() * horizon.period / 3600:g} h outside 70 to 120 % of its design "
                f"flow, in {horizon.hours(horizon.times[outside])}{caveat}. "
                "flow_range='preferred' keeps it inside."
            )
    return notes


def _unreal_heads(problem: Problem, solution: Solution) -> list[str]:
    highest, horizon = solution.pressure[UPPER], problem.horizon
    if not (when := (highest > MOST_LIFT).any(axis=1)).any():
        return []
    network, k = problem.network, highest.max(axis=0).argmax()
    if any(pump.head_curve is None for pump in network.pumps):
        cause = "a constant-power pump has no shut-off head. Give it a head curve, or set max_pressure."
    else:
        cause = "a fixed inflow has nowhere to go once its tank is full. Let that tank overflow, or set tank_margin."
    hours = horizon.hours(horizon.times[when])
    return [f"Pressure reaches {highest.max():.0f} m at junction {network.junctions[k]} in {hours}: {cause}"]


def _notes(ready: Prepared, problem: Problem, solution: Solution) -> list[str]:
    study = ready.water
    notes = [note for limit in LIMITS for note in limit.notes(problem)]
    if problem.horizon.clock and isinstance(prices := problem.settings.energy_price_per_kwh, tuple):
        notes.append(
            f"Prices by period are aligned with the model's start, not with midnight: the first, {prices[0]:g}, holds "
            f"from {clock(problem.horizon.clock)} on the clock."
        )
    if problem.horizon.step < study.own_step:
        notes.append(
            f"The hydraulic step is {problem.horizon.step} s, not the model's {study.own_step} s: a longer one would "
            "miss the start of a period, a pattern or a tariff's band, or make tank levels overshoot."
        )
    return [
        *notes,
        *_never_started(study, problem, solution),
        *tariff_notes(problem),
        *study.notes,
        *ready.begun.notes,
        *_speeds_held(problem, solution),
        *_off_design(problem, solution),
        *_unreal_heads(problem, solution),
    ]
