"""The trigger levels, as a table of the result and as an operator types them in."""

import itertools
import math

import numpy as np
import pandas as pd

from ..errors import listing, on_the_clock
from ..problem.triggers import Action, Standby, Trigger
from ..schedule import Schedule
from .wording import figure, speed_in_words

_COLUMNS = ["time", "pump", "tank", "start_level", "return_level", "speed", "stop_level", "resume_level"]
_WORDS = {Action.START: "Start below", Action.CUT_OUT: "Stop below", Action.STOP: "Stop above"}
_RANK = {action: rank for rank, action in enumerate(_WORDS)}


def _levels(schedule: Schedule) -> list[Trigger]:
    triggers = schedule.operation.triggers
    found = () if triggers is None else triggers.levels
    return sorted(found, key=lambda each: (schedule.connected.index(each.pump), _RANK[each.action]))


def triggers(schedule: Schedule) -> pd.DataFrame:
    """`Result.triggers`."""
    levels, rows = _levels(schedule), []
    for t, time in enumerate(schedule.operation.horizon.times.tolist()):
        armed = [trigger for trigger in levels if not np.isnan(trigger.level[t])]
        for pump, tank in dict.fromkeys((trigger.pump, trigger.tank) for trigger in armed):
            own = [trigger for trigger in armed if (trigger.pump, trigger.tank) == (pump, tank)]
            starts = [(each.level[t], each.returns[t], each.speed[t]) for each in own if each.action is Action.START]
            stops = [(each.level[t], each.returns[t]) for each in own if each.action is not Action.START]
            for start, stop in itertools.zip_longest(starts, stops):
                rows.append((time, pump, tank, *(start or [math.nan] * 3), *(stop or [math.nan] * 2)))
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"time": int}).set_index("time")


def trigger_sheet(schedule: Schedule) -> pd.DataFrame:
    """A row for each stretch of time in which a trigger stays as it is."""
    horizon, units, rows = schedule.operation.horizon, schedule.units, []
    for trigger in _levels(schedule):
        hours: dict[tuple[str, str, str], list[int]] = {}
        for time, level, returns, speed in zip(horizon.times.tolist(), trigger.level, trigger.returns, trigger.speed):
            if not np.isnan(level):
                back = f"{'above' if trigger.action.sign > 0 else 'below'} {figure(returns / units.length, 2)}"
                at = speed_in_words(speed) if speed else ""
                hours.setdefault((f"{_WORDS[trigger.action]} {figure(level / units.length, 2)}", back, at), []).append(
                    time
                )
        for cells, times in hours.items():
            when = "throughout" if len(times) == horizon.periods else horizon.hours(times).removeprefix("hours ")
            rows.append((trigger.pump, when, trigger.tank, *cells))
    columns = ["Pump", "When", "Tank", f"Trigger ({units.length_name})", f"Back to the plan ({units.length_name})"]
    return pd.DataFrame(rows, columns=[*columns, "Set point"]).set_index("Pump")


def how_they_act(schedule: Schedule) -> list[str]:
    """Sentences to go with that sheet."""
    if (found := schedule.operation.triggers) is None:
        return []
    lines = []
    if found.levels:
        lines.append(
            "A trigger overrides the plan, the real-time rule and the limits on switching, and a start overrides a "
            "stop, but never slows a pump. A pump goes back to the plan once all of its tanks are past their levels "
            "for that."
        )
    for link in found.interlocks:
        lines.append(f"Link {link.link} moves with pump {listing(link.pumps)}, also on a trigger or a call.")
    return lines + [_when_called(schedule, call) for call in found.standby]


def _when_called(schedule: Schedule, call: Standby) -> str:
    clock = schedule.operation.clock_start
    window = f"{on_the_clock(call.first, clock)} and {on_the_clock(call.last, clock, ends=True)}"
    running = [f"{name} at {speed_in_words(speed)}" for name, speed in zip(schedule.connected, call.speed) if speed]
    orders = f"run pump {', '.join(running)}, and stop any other" if running else "stop every"
    return (
        f"On call for {call.duration / 3600:g} h at {call.max_kw:g} kW between {window}. When called, {orders} "
        "scheduled pump. No trigger may start one until the call ends."
    )
