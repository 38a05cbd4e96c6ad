"""What an operator does, and when."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..epanet.script import file_positions
from ..epanet.text import InpText
from ..errors import on_the_clock
from ..schedule import Schedule
from ..water.timetable import SHUT, Position, Status

# A set point that changes by less than this, in kW or in relative speed, is the same one.
_SAME_KW, _SAME_SPEED = 0.005, 5e-5
_COLUMNS = ["time", "pump", "action", "holds", "speed", "power_kw", "flow"]


def operations(schedule: Schedule) -> pd.DataFrame:
    """`Result.operations`."""
    in_file = file_positions(InpText(schedule.operation.inp))
    rows = [row for name in schedule.connected for row in _of_pump(schedule, name, in_file[name] != SHUT)]
    table = _by_time(schedule, pd.DataFrame(rows, columns=_COLUMNS))
    return table.assign(**{f"level_{name}": level for name, level in levels_at(schedule, table.index).items()})


def levels_at(schedule: Schedule, times: pd.Index) -> dict[str, Floats]:
    """By tank. Between the periods' boundaries and the stops they are interpolated."""
    known = schedule.scheduled.tank_level.copy()
    for stop in schedule.operation.stops:
        known.loc[stop.start], known.loc[stop.end] = stop.start_levels, stop.end_levels
    return {name: np.interp(times, level.index, level) for name, level in known.sort_index().items()}


def _of_pump(schedule: Schedule, name: str, open_in_file: bool) -> Iterator[tuple[object, ...]]:
    """One that the file has open is told to stop at the start, even if it has already."""
    operation, case, k = schedule.operation, schedule.scheduled, schedule.connected.index(name)
    horizon, stops = operation.horizon, [stop for stop in operation.stops if stop.pump == name]
    times = {*horizon.times.tolist(), *(stop.start for stop in stops), *(stop.end for stop in stops)} - {horizon.end}
    share = schedule.running_share(name)
    ran, last = bool(operation.history[-1, k]), None
    for time in sorted(times):
        t = (time - horizon.start) // horizon.period
        if not operation.on[t, k] or any(stop.start <= time < stop.end for stop in stops):
            if ran or (open_in_file and time == horizon.start):
                yield time, name, "stop", "", 0.0, 0.0, 0.0
            ran = False
            continue
        first = horizon.times[t]
        kw, flow = (table.at[first, name] / share[t] for table in (case.pump_power_kw, case.pump_flow))
        speed = case.pump_speed.at[first, name]
        holds, value, same = ("power", kw, _SAME_KW) if operation.holds_power[t, k] else ("speed", speed, _SAME_SPEED)
        if not ran or last is None or last[0] != holds or abs(last[1] - value) > same:
            yield time, name, "set" if ran else "start", holds, speed, kw, flow
            last = holds, value
        ran = True


def link_operations(schedule: Schedule) -> pd.DataFrame:
    """`Result.link_operations`."""
    operation, rows = schedule.operation, []
    timetable, horizon, in_file = operation.timetable, operation.horizon, file_positions(InpText(operation.inp))
    within = range(timetable.row(horizon.start), timetable.row(horizon.end - 1) + 1)
    for link in (link for link in timetable.links if link not in operation.kept):
        positions = [timetable.position(row, link) for row in within]
        if all(_is_same(position, in_file[link]) for position in positions):
            continue
        is_pump, before = link in schedule.scheduled.pump_flow, None
        for row, position in zip(within, positions):
            if before is None or not _is_same(position, before):
                setting = position.setting if position.status == Status.SET else math.nan
                rows.append(
                    (max(timetable.times[row], horizon.start), link, _action(before, position, is_pump), setting)
                )
                before = position
    return _by_time(schedule, pd.DataFrame(rows, columns=["time", "link", "action", "setting"]))


def _is_same(one: Position, other: Position) -> bool:
    return one.status == other.status and math.isclose(one.setting, other.setting, rel_tol=1e-6)


def _action(before: Position | None, position: Position, is_pump: bool) -> str:
    if position == SHUT:
        return "stop" if is_pump else "close"
    if is_pump and before in (None, SHUT):
        return "start"
    return "set" if position.status == Status.SET else "open"


def _by_time(schedule: Schedule, table: pd.DataFrame) -> pd.DataFrame:
    table = table.astype({"time": int}).set_index("time").sort_index(kind="stable")
    table.insert(0, "clock", [on_the_clock(time, schedule.operation.clock_start) for time in table.index])
    return table
