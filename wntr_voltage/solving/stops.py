"""Pumps that a full tank stalls in mid-run are stopped for that time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Ints
from ..epanet.toolkit import STALLED
from ..problem.data import Problem
from ..problem.switching import switches_freely
from ..schedule import Schedule, Stop
from ..validation.cases import extreme_days
from ..validation.replay import replaying

# Metres below its top within which a tank has filled in the present step.
_FULL_M = 1e-3
# Seconds. No pump is stopped for less, as when tanks fill in turn.
_SHORTEST_STOP = 60


def with_stops(schedule: Schedule, problem: Problem) -> Schedule:
    """At the times of EPANET's run, whose flows they leave as they are.

    Where demand may err or the pumps may respond, no such time is known, and the audit tells of any idling.
    """
    operation, names = schedule.operation, schedule.connected
    days = list({day.key: day for day in extreme_days(schedule)}.values())
    if len(days) > 1 or not (operation.on & (schedule.lower.pump_flow[names].to_numpy() < STALLED)).any():
        return schedule
    with replaying(schedule) as replay:
        trace = replay.run(days[0].power_kw)
    tops = np.array([tank.max_level for tank in problem.network.tanks])
    is_full = (trace.level[:-1] > tops - _FULL_M).any(axis=1)
    stops, totals = [], schedule.totals.copy()
    for k, (name, how) in enumerate(schedule.settings.pumps.items()):
        runs = list(_spells(trace.time, operation.on[trace.period, k]))
        for start, end in _spells(trace.time, operation.on[trace.period, k] & is_full & (trace.flow[:, k] < STALLED)):
            first, last = next(run for run in runs if run[0] <= start < run[1])
            only_ends_sooner = end == last and start - first >= how.min_run
            if end - start >= _SHORTEST_STOP and (switches_freely(how) or only_ends_sooner):
                levels = trace.level[np.searchsorted(trace.time, [start, end])].tolist()
                stops.append(Stop(name, start, end, *levels))
                ran_before = start > first or (start == operation.horizon.start and operation.history[-1, k])
                totals.loc["starts", "schedule"] += int(ran_before and end < last)
    return replace(schedule, operation=replace(operation, stops=tuple(stops)), totals=totals)


def _spells(times: Ints, flags: Flags) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch of True. The last instant has no length."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags[:-1], False]))
    return ((int(times[first]), int(times[end])) for first, end in edges.reshape(-1, 2))
