"""The operator's sheet: every pump and valve that must move, in order of time."""

import math
from typing import Any

import pandas as pd

from ..epanet.text import InpText
from ..errors import clock, listing
from ..problem.price_days import price_cautions, skipped_hours
from ..schedule import Schedule
from ..settings.units import DAY
from .operations import levels_at, link_operations, operations
from .wording import calendar_day, figure, speed_in_words, tightest_tanks, when

_MOST_TANKS, _MOST_NAMES = 5, 60
# Of the moves at one time: a pump stops before its valve shuts, and starts after that has opened.
_STOPS, _VALVES, _STARTS = range(3)


def sheet(schedule: Schedule) -> pd.DataFrame:
    """In words, with the levels of the few tanks that are nearest to a limit."""
    units, rows = schedule.units, []
    for row in operations(schedule).itertuples():
        if row.action == "stop":
            rows.append((row.Index, _STOPS, f"Pump {row.pump}", "Stop", "", ""))
        else:
            setting = f"{row.power_kw:.2f} kW" if row.holds == "power" else speed_in_words(row.speed)
            flow = figure(row.flow / units.flow, units.flow_digits)
            rows.append((row.Index, _STARTS, f"Pump {row.pump}", row.action.capitalize(), setting, flow))
    valves = InpText(schedule.operation.inp).valve_kinds()
    rows += [_of_link(schedule, row, valves) for row in link_operations(schedule).itertuples()]

    columns = ["seconds", "turn", "What", "Do", "Set point", f"Flow ({units.flow_name})"]
    table = pd.DataFrame(rows, columns=columns).sort_values(["seconds", "turn"], kind="stable")
    levels = levels_at(schedule, pd.Index(table["seconds"], dtype=float))
    for tank in tightest_tanks(schedule, _MOST_TANKS):
        table[f"Tank {tank} ({units.length_name})"] = [figure(level / units.length, 2) for level in levels[tank]]
    table["Time"] = [_operators_time(schedule, time) for time in table["seconds"]]
    return table.assign(Done="").drop(columns=["seconds", "turn"]).set_index("Time")


def _operators_time(schedule: Schedule, time: int) -> str:
    """With its day, if that is not the plan's first. A move in the hour that the clocks skip is made at its end."""
    for skipped in skipped_hours(schedule.settings):
        if skipped <= time < skipped + 3600:
            time = skipped + 3600
    day = calendar_day(schedule, time)
    if day is None:
        return when(schedule, time)
    of_day = clock((schedule.operation.clock_start + time) % DAY)
    if day == calendar_day(schedule, schedule.operation.horizon.start):
        return of_day
    return f"{of_day} ({day:%a} {day})"


def _of_link(schedule: Schedule, row: Any, valves: dict[str, str]) -> tuple[Any, ...]:
    if row.link in schedule.scheduled.pump_flow:
        turn, what = _STOPS if row.action == "stop" else _STARTS, f"Pump {row.link}"
        setting = "" if math.isnan(row.setting) else speed_in_words(row.setting)
    else:
        turn, what = _VALVES, f"{'Valve' if row.link in valves else 'Pipe'} {row.link}"
        setting = "" if math.isnan(row.setting) else _valve_setting(schedule, valves[row.link], row.setting)
    return row.Index, turn, what, row.action.capitalize(), setting, ""


def _valve_setting(schedule: Schedule, kind: str, setting: float) -> str:
    units = schedule.units
    if kind == "TCV":
        return f"loss coefficient {setting:g}"
    if kind == "FCV":
        return f"{figure(setting / units.flow, units.flow_digits)} {units.flow_name}"
    return f"{figure(setting / units.pressure, 1)} {units.pressure_name}"


def not_on_the_sheet(schedule: Schedule) -> list[str]:
    """Sentences on the links that have no rows, and on the day."""
    operation, lines = schedule.operation, []
    if off := [name for name, on in zip(schedule.connected, operation.on.T) if not on.any()]:
        lines.append(f"Pump {listing(off, _MOST_NAMES)} stays off.")
    if operation.kept:
        lines.append(f"Leave link {listing(operation.kept, _MOST_NAMES)} on its own controls.")
    if schedule.replaced_controls:
        lines.append("Switch off the controls that are listed under Assumptions: this sheet takes their place.")
    return [*lines, *price_cautions(schedule.settings, operation.horizon)]
