"""What the summary and the report both say about a result, as plain text."""

import datetime
import math

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import listing, on_the_clock
from ..problem.diagnosis import describe_binding
from ..schedule import MOST_HEADROOM, OwnDay, Schedule
from ..settings import Settings
from ..settings.units import DAY

NOT_IN_AC = (
    "The voltages are those of the linear Lin3DistFlow model, and are NOT guaranteed in AC. "
    "Solve with power_flow='ac' before using this schedule."
)
# Less reserve than this is a solver's noise.
LEAST_KW = 0.005

_COMPARED = {
    "cost": ("Cost", 2),
    "energy_kwh": ("Energy (kWh)", 0),
    "starts": ("Starts of connected pumps", 0),
    "final_storage_m3": ("Final storage ({})", 0),
    "net_cost": ("Cost for the same final storage", 2),
    "lowest_voltage_pu": ("Worst-case lowest voltage (pu)", 4),
    "highest_voltage_pu": ("Worst-case highest voltage (pu)", 4),
}


def figure(value: float, digits: int) -> str:
    """A number with thousands separators and no negative zero."""
    return f"{value:z,.{digits}f}" if math.isfinite(value) else "n/a"


def speed_in_words(speed: float) -> str:
    return f"speed {100 * speed:.2f} %"


def span(schedule: Schedule) -> str:
    """The horizon on the clock, after its first day if the date is known."""
    horizon = schedule.operation.horizon
    day = calendar_day(schedule, horizon.start)
    first_day = "" if day is None else f"{day:%A} {day}, "
    if day is not None and (days_before := (horizon.clock + horizon.start) // DAY):
        # Everywhere else too, days count from the model's start.
        first_day += f"which is day {days_before + 1} below, "
    hours = horizon.hours(horizon.times)
    return f"{first_day}{hours} ({horizon.periods} period{'s' * (horizon.periods > 1)} of {horizon.period / 60:g} min)"


def calendar_day(schedule: Schedule, time: float) -> datetime.date | None:
    if schedule.settings.date is None:
        return None
    days = int((schedule.operation.clock_start + time) // DAY)
    return datetime.date.fromisoformat(schedule.settings.date) + datetime.timedelta(days)


def when(schedule: Schedule, time: float) -> str:
    return on_the_clock(time, schedule.operation.clock_start)


def title(schedule: Schedule) -> str:
    return "Pump schedule" + f" of {schedule.operation.name}" * bool(schedule.operation.name)


def covers(schedule: Schedule) -> str:
    """The errors that the result allows for."""
    return ", and ".join([*[load_error(schedule)] * (schedule.feeder is not None), demand_error(schedule)])


def defaults(schedule: Schedule) -> list[str]:
    """What was assumed because the user did not say."""
    settings, tariff = schedule.settings, schedule.operation.tariff
    variable = [name for name, how in settings.pumps.items() if how.drive == "variable" and how._default_speeds]
    price = "the model's own" if tariff.from_model else f"{tariff.energy.max():g} per kWh, as the model has none"
    assumed = {
        f"energy price: {price}": settings.energy_price_per_kwh is None and settings.tariff is None,
        f"reserve price: {Settings.reserve_price_per_kwh:g} per kW and hour": responds(schedule)
        and settings.reserve_price_per_kwh == Settings.reserve_price_per_kwh,
        "minimum pressure: 20 m (28.4 psi), or the lowest of the model's own run": settings.min_pressure is None,
        "final level: each tank ends no lower than it starts": settings.final_level == "initial"
        and not settings.no_worse,
        f"variable-speed drives, down to half speed: pump {listing(variable)}": bool(variable)
        and schedule.operation.tank_rule is None,
        "horizon: the model's duration, or a day if it has none": settings.horizon is None,
    }
    return [text for text, applies in assumed.items() if applies]


def load_error(schedule: Schedule) -> str:
    """The box of errors that the result covers."""
    percent = 100 * schedule.rule.sigma
    if not percent.any():
        return "no load error (sigma = 0)"
    amount = _least_to_most(percent)
    return (
        f"errors of up to {amount} % (sigma) in {f'each of {len(percent):,} loads' if len(percent) > 1 else '1 load'}"
    )


def demand_error(schedule: Schedule) -> str:
    percent = 100 * schedule.demand_sigma
    if not percent.any():
        return "no demand error (demand_sigma = 0)"
    amount = _least_to_most(percent)
    return f"errors of up to {amount} % (demand_sigma) in each junction's demand"


def _least_to_most(values: Floats) -> str:
    return f"{values.max():.4g}" if np.ptp(values) == 0 else f"{values.min():.4g} to {values.max():.4g}"


def headroom(schedule: Schedule) -> str:
    amount = "at least 100" if schedule.demand_headroom >= MOST_HEADROOM else f"{100 * schedule.demand_headroom:.1f}"
    line = f"Demand headroom: {amount} %, the rise in all demands that the minimum levels and pressures can bear"
    if schedule.operation.triggers is None or not schedule.settings.demand_surge:
        return line
    return f"{line} on the plan alone. With the triggers, the tanks bear {100 * schedule.operation.triggers.surge:g} %"


def method(schedule: Schedule) -> str:
    chosen = schedule.method
    if schedule.feeder is None:
        return f"no feeder, {chosen['head_loss']} head loss"
    flow = "AC" if chosen["power_flow"] == "ac" else "Lin3DistFlow"
    return f"{flow} power flow, {chosen['head_loss']} head loss, {chosen['policy']} policy"


def cost(schedule: Schedule) -> str:
    """The paper's two costs are always named, and the others unless they are 0."""
    shown = {name: amount for name, amount in schedule.costs.items() if amount or name in ("energy", "reserve")}
    total = figure(schedule.cost, 2)
    if schedule.settings.currency:
        total += f" {schedule.settings.currency}"
    return f"{total} = " + " + ".join(f"{name} {figure(amount, 2)}" for name, amount in shown.items())


def gap(schedule: Schedule) -> list[str]:
    """A line on how much cheaper a schedule might be; none for a result saved without a relaxed cost."""
    if math.isnan(schedule.relaxed_cost):
        return []
    above = schedule.cost - schedule.relaxed_cost
    share = f" ({100 * above / abs(schedule.relaxed_cost):.1f} %)" if abs(schedule.relaxed_cost) >= 0.005 else ""
    relaxed = figure(schedule.relaxed_cost, 2)
    return [f"Gap:    {figure(above, 2)}{share} above the relaxed cost of {relaxed}, an estimate of the least possible"]


def boosters(schedule: Schedule) -> list[str]:
    """A sentence on their energy, if any tank has a booster."""
    tanks = [
        name for name, how in zip(schedule.booster_energy_kwh, schedule.operation.formulations) if how == "booster"
    ]
    if not tanks:
        return []
    kwh = schedule.booster_energy_kwh.sum(axis=1)
    if schedule.operation.tank_rule is None:
        return [
            f"The boosters of tanks {listing(tanks)} use {figure(kwh['scheduled'], 1)} kWh. That is in the cost, "
            "but is not a load on the feeder."
        ]
    return [
        f"The boosters of tanks {listing(tanks)} would use {figure(kwh['scheduled'], 1)} kWh on schedule (at most "
        f"{figure(kwh.max(), 1)} kWh with the pumps at an extreme). That energy is not in the cost."
    ]


def comparison(schedule: Schedule) -> pd.DataFrame:
    """`Result.comparison`, labelled and rounded."""
    table, units = schedule.totals.copy(), schedule.units
    table.loc["final_storage_m3"] /= units.volume
    if schedule.feeder is None:
        table = table.drop(["lowest_voltage_pu", "highest_voltage_pu"])
    rows = {
        label.format(units.volume_name): [figure(value, digits) for value in table.loc[key]]
        for key, (label, digits) in _COMPARED.items()
        if key in table.index
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Own controls", "This schedule"])


def saving(schedule: Schedule) -> list[str]:
    """The net change in cost against the model's own controls, then whatever makes the two unlike."""
    own, new = (schedule.totals[column] for column in ("own_controls", "schedule"))
    # A result of format 1 has no net cost.
    net, stored = new.get("net_cost", new["cost"]), new["final_storage_m3"] - own["final_storage_m3"]
    change = net - own["cost"]
    share = f" ({100 * abs(change) / own['cost']:.1f} %)" if own["cost"] > 0 else ""
    amount = f"{figure(abs(change), 2)}{share} {'more' if change > 0 else 'less'} than"
    lines = [f"It costs {amount if abs(change) >= 0.005 else 'the same as'} the model's own controls."]
    if abs(stored) >= max(0.5, 1e-3 * own["final_storage_m3"]):
        water = (
            f"{figure(abs(stored) / schedule.units.volume, 0)} {schedule.units.volume_name} "
            f"{'more' if stored > 0 else 'less'} in the tanks"
        )
        worth = f"{figure(abs(new['cost'] - net), 2)}, the own controls' mean cost of pumping that much"
        lines.append(
            f"That is net of ending with {water}, valued at {worth}." if "net_cost" in new else f"It ends with {water}."
        )
    if schedule.feeder is None:
        return lines
    low, high = schedule.settings.voltage_limits
    if math.isnan(own["lowest_voltage_pu"]):
        lines.append("Under the own controls the feeder's power flow does not converge.")
    elif own["lowest_voltage_pu"] < low - 1e-4 or own["highest_voltage_pu"] > high + 1e-4:
        lines.append(f"The own controls can break the voltage limits of {low:g} to {high:g} pu.")
    else:
        lines.append(f"The own controls also keep the voltage limits of {low:g} to {high:g} pu.")
    return lines


def pumps(schedule: Schedule) -> list[str]:
    """A sentence for each connected pump: its power, and its reserve with the hours."""
    lines, period = [], schedule.operation.horizon.period
    for name, how in schedule.settings.pumps.items():
        share = schedule.running_share(name)
        on = share > 0
        kw = schedule.scheduled.pump_power_kw[name][on] / share[on]
        duty = "stays off"
        if on.any():
            least, most = figure(kw.min(), 1), figure(kw.max(), 1)
            hours = round(share.sum() * period / 3600, 2)
            duty = f"runs {hours:g} h at {least if least == most else f'{least} to {most}'} kW"
        down, up = schedule.reserve_down_kw[name], schedule.reserve_up_kw[name]
        held = down.index[(down > LEAST_KW) | (up > LEAST_KW)]
        reserve = "no reserve"
        if len(held):
            reserve = f"reserve of up to {figure(down.max(), 1)} kW down and {figure(up.max(), 1)} kW up"
            reserve += f" in {schedule.operation.horizon.hours(held)}"
        where, reserve = (
            (f", bus {how.bus}", f"; {reserve}")
            if how.bus
            else (", not on the feeder" * (schedule.feeder is not None), "")
        )
        lines.append(f"Pump {name} ({how.drive} speed{where}) {duty}{reserve}.")
    return lines


def tanks(schedule: Schedule) -> pd.DataFrame:
    """Levels by tank: the range is over every response."""
    (least, most), level = schedule.operation.level_limits, schedule.scheduled.tank_level
    columns = {
        "Start": level.iloc[0],
        "End": level.iloc[-1],
        "Lowest": schedule.lower.tank_level.min(),
        "Highest": schedule.upper.tank_level.max(),
        "Min": pd.Series(least.min(axis=0), level.columns),
        "Max": pd.Series(most.max(axis=0), level.columns),
    }
    table = (pd.DataFrame(columns, dtype=float) / schedule.units.length).map(figure, digits=2)
    table.insert(0, "Formulation", list(schedule.operation.formulations))
    return table


def tightest_tanks(schedule: Schedule, most: int) -> list[str]:
    """The tanks that come nearest to a limit for their size, in the model's order."""
    limits, lower, upper = schedule.operation.limits, schedule.lower.tank_level, schedule.upper.tank_level
    low, high = schedule.operation.level_limits
    rooms = [np.minimum(lower.to_numpy()[at] - low, high - upper.to_numpy()[at]) for at in (np.s_[:-1], np.s_[1:])]
    order = np.argsort(np.min(rooms, axis=(0, 1)) / (limits.max_level - limits.min_level), kind="stable")
    return list(lower.columns[np.sort(order[:most])])


def extremes(schedule: Schedule) -> list[str]:
    """The range of pressure and of voltage over every response, with where and when."""
    limits, lines = schedule.operation.limits, []
    limited = np.isfinite(limits.min_pressure) | np.isfinite(limits.max_pressure)
    which, shown = ("junctions with a limit", limited) if limited.any() else ("all junctions", ~limited)
    if shown.any():
        lower, upper = (
            case.pressure.loc[:, shown] / schedule.units.pressure for case in (schedule.lower, schedule.upper)
        )
        lines.append(f"Pressure at {which}: {_ends(schedule, lower, upper, schedule.units.pressure_name, 2)}.")
    if schedule.feeder is None:
        return lines
    low, high = schedule.settings.voltage_limits
    ends = _ends(schedule, schedule.lower.voltage_pu, schedule.upper.voltage_pu, "pu", 4)
    own = schedule.own_day or OwnDay()
    return [
        *lines,
        f"Voltage at watched nodes (limits {low:g} to {high:g} pu): {ends}.",
        *filter(None, [own.loading]),
        *own.notes,
    ]


def _ends(schedule: Schedule, lower: pd.DataFrame, upper: pd.DataFrame, unit: str, digits: int) -> str:
    parts = []
    for word, table, find in (("lowest", lower, np.nanargmin), ("highest", upper, np.nanargmax)):
        row, column = np.unravel_index(find(table.to_numpy()), table.shape)
        value = figure(table.iat[row, column], digits)
        parts.append(f"{word} {value} {unit} at {table.columns[column]} ({when(schedule, table.index[row])})")
    return ", ".join(parts)


def binding(schedule: Schedule) -> list[str]:
    return describe_binding(schedule.binding, schedule.operation.horizon)


def responds(schedule: Schedule) -> bool:
    """Whether any reserve is bought."""
    return bool(max(schedule.reserve_down_kw.to_numpy().max(), schedule.reserve_up_kw.to_numpy().max()) > LEAST_KW)


def rule(schedule: Schedule) -> str:
    """What must be measured in real time."""
    if schedule.feeder is None:
        return f"The pumps keep to the schedule{' until a trigger fires' * schedule.settings.has_triggers}."
    if not responds(schedule):
        return "No reserve is needed: the pumps keep to the schedule, and nothing has to be metered."
    if schedule.method["policy"] == "curtail":
        return f"The pumps respond to the voltage. Buses to meter: {listing(schedule.rule.meters, 20)}."
    return (
        "The pumps respond to each load's error, so every load must be metered; policy='curtail' needs only voltages."
    )


def abridged(lines: list[str] | tuple[str, ...], most: int) -> list[str]:
    """At most `most` of the lines, and a count of the rest."""
    return list(lines) if len(lines) <= most + 1 else [*lines[:most], f"and {len(lines) - most:,} more"]
