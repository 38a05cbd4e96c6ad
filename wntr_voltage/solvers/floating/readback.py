"""A point of the search, read back as a solution."""

import numpy as np

from ...arrays import Floats
from ...problem.data import Problem
from ...problem.terms import Usage, starts_of, usage_of
from ...water.drive import LEAST_LIFT
from ...water.simulation import Run
from ..solution import LOWER, SCHEDULED, UPPER, Solution
from .iterate import Iterate, PeriodResult
from .merit import Merit

_LEAKS_WHILE_FULL = (
    "A full tank has an open pipe that passes next to nothing. EPANET may then let water into it and lose that, so "
    "its levels can differ between versions. Set tank_margin above 0 to keep tanks from filling."
)


def solution(merit: Merit, point: Iterate) -> Solution:
    problem = merit.problem
    network, horizon = problem.network, problem.horizon
    kw, flow, speed = np.stack([_pumps(problem, point, t) for t in range(horizon.periods)], axis=2)
    volumes = [[start.volume[0, :, 0] for start in point.outcomes[0].runs]]
    volumes += [[run.volume[-1, :, 0] for run in outcome.runs] for outcome in point.outcomes]
    levels = np.array([network.levels(by_time) for by_time in np.array(volumes).swapaxes(0, 1)])
    heads = np.stack([_heads(outcome) for outcome in point.outcomes], axis=1)[:, :, : len(network.junctions)]
    booster_kwh = np.zeros((3, len(network.tanks)))
    if network.flow_controlled:
        for outcome in point.outcomes:
            for case, (booster_kw, run) in enumerate(zip(outcome.booster_kw, outcome.runs)):
                booster_kwh[case, network.flow_controlled] += run.duration[:, 0] @ booster_kw / 3600
    within = [np.vstack([run.volume[..., 0] for run in outcome.runs]) for outcome in point.outcomes]
    return Solution(
        level_range=np.array(
            [network.levels(np.array([end(each, axis=0) for each in within])) for end in (np.min, np.max)]
        ),
        tank_flow=point.plan.tank_flow[:, 0] - point.plan.tank_flow[:, 1] if network.flow_controlled else None,
        booster_kwh=booster_kwh,
        on=point.plan.on,
        holds_power=point.plan.holds & point.plan.on,
        valves_open=point.plan.valves_open,
        dispatch=point.dispatch,
        pump_kw=kw,
        pump_flow=flow,
        pump_speed=speed,
        tank_level=np.array([levels[SCHEDULED], levels.min(axis=0), levels.max(axis=0)]),
        pressure=(heads - network.elevation) * network.specific_gravity,
        usage=_usage(point),
        binding=merit.violations(point),
        notes=(_LEAKS_WHILE_FULL,) if point.leaks_while_full else (),
        step_overshoot_m=point.step_overshoot_m,
        chatter=point.chatter,
        swing=point.swing(np.array([tank.max_level for tank in network.tanks])),
    )


def _usage(point: Iterate) -> Usage:
    runs = [outcome.runs[SCHEDULED] for outcome in point.outcomes]
    time = np.concatenate([run.time for run in runs])
    pump_kw = np.concatenate([run.pump_kw[..., 0] for run in runs])
    booster_kw = np.zeros(len(time))
    if point.problem.network.flow_controlled:
        booster_kw = np.concatenate([outcome.booster_kw[SCHEDULED].sum(axis=1) for outcome in point.outcomes])
    range_kw = point.plan.down + point.plan.up
    water, starts = np.concatenate([run.water[..., 0] for run in runs]), starts_of(point.problem, point.plan.on)
    return usage_of(point.problem, time, np.c_[pump_kw, booster_kw], water, range_kw, starts)


def scheduled_speeds(problem: Problem, point: Iterate) -> Floats:
    """(periods, drives), with 0 for off."""
    pumps = [drive.index for drive in problem.drives]
    return np.array([_pumps(problem, point, t)[2, SCHEDULED, pumps] for t in range(problem.horizon.periods)])


def _heads(outcome: PeriodResult) -> Floats:
    """At the period's start, then the least and the most within it."""
    every = np.concatenate([run.head[..., 0] for run in outcome.runs])
    return np.array([every[0], every.min(axis=0), every.max(axis=0)])


def _mean(run: Run, values: Floats) -> Floats:
    return np.average(values, axis=0, weights=run.duration[:, 0])


def _spread(runs: tuple[Run, ...], values: list[Floats]) -> Floats:
    """The scheduled mean, and the least and most over all instants of all copies."""
    every = np.concatenate(values)
    return np.array([_mean(runs[SCHEDULED], values[SCHEDULED]), every.min(axis=0), every.max(axis=0)])


def _pumps(problem: Problem, point: Iterate, t: int) -> Floats:
    """(power, flow or speed; case; pump) in period `t`."""
    network, timetable, outcome, plan = problem.network, problem.timetable, point.outcomes[t], point.plan[t]
    runs = outcome.runs
    listed = {name: k for k, name in enumerate(timetable.links)}
    columns = [listed.get(pump.name, 0) for pump in network.pumps]
    speeds = np.c_[timetable.setting, np.zeros(len(timetable.times))]
    kw, flow = [run.pump_kw[..., 0] for run in runs], [run.pump_flow[..., 0] for run in runs]
    speed = [speeds[[timetable.row(time) for time in run.time]][:, columns] for run in runs]
    table = np.array([_spread(runs, values) for values in (kw, flow, speed)])
    scheduled, down, up, drift_down, drift_up = outcome.dispatch[..., 0]
    for k, drive in enumerate(problem.drives):
        powers = scheduled[k] + np.array([0, -down[k] - drift_down[k], up[k] + drift_up[k]])
        table[0, :, drive.index], table[2, :, drive.index] = powers, plan.setting[k] * plan.on[k]
        if plan.holds[k] and plan.on[k]:
            link, head = network.first_pump + drive.index, runs[SCHEDULED].head[..., 0]
            lifts = np.maximum(head[:, network.end[link]] - head[:, network.start[link]], LEAST_LIFT)
            corners = np.maximum(np.linspace(outcome.lift[k, :, 0], outcome.lift[k, :, 1], 5).T, LEAST_LIFT)
            own, low, high = (drive.held.flow_and_speed(lift, power) for lift, power in zip((lifts, *corners), powers))
            table[2, SCHEDULED, drive.index] = _mean(runs[SCHEDULED], own[1])
            seen = np.c_[low, own, high, table[1:, SCHEDULED, drive.index]]
            table[1:, LOWER, drive.index], table[1:, UPPER, drive.index] = seen.min(axis=1), seen.max(axis=1)
    return table
