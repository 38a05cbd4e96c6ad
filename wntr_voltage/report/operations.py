"""What an operator does, and when."""

import pandas as pd

from ..errors import on_the_clock
from ..schedule import Schedule
from .wording import figure, tightest_tanks

# A set point that changes by less than this, in kW or in relative speed, is the same one.
_SAME_KW, _SAME_SPEED = 0.005, 5e-5
_MOST_TANKS = 5
_COLUMNS = ["time", "clock", "pump", "action", "holds", "speed", "power_kw", "flow"]


def operations(schedule: Schedule) -> pd.DataFrame:
    """`Result.operations`."""
    operation, case, rows = schedule.operation, schedule.scheduled, []
    for k, name in enumerate(schedule.connected):
        ran, last = operation.history[-1, k], None
        for t, time in enumerate(operation.horizon.times.tolist()):
            runs, holds = operation.on[t, k], "power" if operation.holds_power[t, k] else "speed"
            duty = [table.at[time, name] for table in (case.pump_speed, case.pump_power_kw, case.pump_flow)]
            value, same = (duty[1], _SAME_KW) if holds == "power" else (duty[0], _SAME_SPEED)
            if runs != ran or (runs and (last is None or last[0] != holds or abs(last[1] - value) > same)):
                action = "set" if runs == ran else "start" if runs else "stop"
                rows.append((time, on_the_clock(time, operation.clock_start), name, action, holds * int(runs), *duty))
                last = holds, value
            ran = runs
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"time": int}).set_index("time").sort_index(kind="stable")
    return table.assign(
        **{f"level_{name}": level.loc[table.index].to_numpy() for name, level in case.tank_level.items()}
    )


def sheets(schedule: Schedule) -> dict[str, pd.DataFrame]:
    """Each pump's rows in words, with the levels of the few tanks that are nearest to a limit."""
    table, units, tanks, found = operations(schedule), schedule.units, tightest_tanks(schedule, _MOST_TANKS), {}
    for name in schedule.connected:
        rows = []
        for _, row in table[table["pump"] == name].iterrows():
            runs = row["action"] != "stop"
            setting = f"{row['power_kw']:.1f} kW" if row["holds"] == "power" else f"speed {100 * row['speed']:.1f} %"
            duty = [setting, figure(row["flow"] / units.flow, units.flow_digits)] if runs else ["", ""]
            levels = (figure(row[f"level_{tank}"] / units.length, 2) for tank in tanks)
            rows.append([row["clock"], row["action"].capitalize(), *duty, *levels, ""])
        titles = [
            "Time",
            "Do",
            "Set point",
            f"Flow ({units.flow_name})",
            *(f"Tank {tank} ({units.length_name})" for tank in tanks),
            "Done",
        ]
        found[name] = pd.DataFrame(rows, columns=titles).set_index("Time")
    return found
