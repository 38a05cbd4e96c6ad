"""Pumps that a full tank stalls in mid-run are stopped for that time."""

from dataclasses import replace

import numpy as np

from ..problem.data import Problem
from ..problem.stalls import stops_of
from ..problem.terms import starts_of
from ..schedule import Schedule, Stop
from ..settings.units import NO_FLOW
from ..validation.cases import extreme_days
from ..validation.replay import NEARLY_FULL, replaying


def with_stops(schedule: Schedule, problem: Problem) -> Schedule:
    """At the times of EPANET's run, whose flows they leave as they are.

    Where demand may err or the pumps may respond, no such time is known, and the audit tells of any idling.
    """
    operation, names = schedule.operation, schedule.connected
    days = list({day.key: day for day in extreme_days(schedule)}.values())
    if len(days) > 1 or not (operation.on & (schedule.lower.pump_flow[names].to_numpy() < NO_FLOW)).any():
        return schedule
    with replaying(schedule) as replay:
        trace = replay.run(days[0].power_kw)
    tops = np.array([tank.max_level for tank in problem.network.tanks])
    is_full = (trace.level[:-1] > tops - NEARLY_FULL).any(axis=1)
    stops, totals = [], schedule.totals.copy()
    # Under triggers a pump's links follow it, which would change the flows.
    linked = {name for link in operation.triggers.interlocks for name in link.pumps} if operation.triggers else ()
    for k, name in ((k, name) for k, name in enumerate(names) if name not in linked):
        running = operation.on[trace.period, k]
        for start, end in sorted(stops_of(problem, k, trace.time, running, is_full & (trace.flow[:, k] < NO_FLOW))):
            first, last = np.searchsorted(trace.time, [start, end])
            stops.append(Stop(name, int(start), int(end), *trace.level[[first, last]].tolist()))
            running[first:last] = False
        starts = np.diff(np.r_[operation.history[-1, k], running[:-1]].astype(int)) > 0
        totals.loc["starts", "schedule"] += starts.sum() - starts_of(problem, operation.on)[:, k].sum()
    return replace(schedule, operation=replace(operation, stops=tuple(stops)), totals=totals)
