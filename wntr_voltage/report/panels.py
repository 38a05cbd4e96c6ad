"""What each chart shows, as arrays; `plots` draws them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..schedule import Schedule
from . import wording


@dataclass(frozen=True)
class Panel:
    """One quantity against `hours`, the periods' boundaries, counted from the first day's midnight.

    Values are one for each period or, like tank levels, one for each boundary. `own` is the model's own controls,
    `target` the least final value, and `floor` a value that the axis must include. `limits` are numbers or by
    period, and `triggers` by period with NaN where there is none.
    """

    title: str
    unit: str
    hours: Floats
    scheduled: Floats
    lower: Floats
    upper: Floats
    limits: tuple[Floats | float, ...] = ()
    own: Floats | None = None
    target: float | None = None
    floor: float | None = None
    triggers: tuple[Floats, ...] = ()


def groups(schedule: Schedule, most_tanks: int) -> dict[str, list[Panel]]:
    """The panels under each heading. A heading that would have none is left out."""
    names, count = wording.tightest_tanks(schedule, most_tanks), schedule.scheduled.tank_level.shape[1]
    which = f": the {len(names)} of {count} tanks nearest to a limit" if len(names) < count else ""
    found = {
        "Pump power": _pumps(schedule) + _price(schedule),
        f"Tank levels{which}": [_tank(schedule, name) for name in names],
        "Pressure": _pressure(schedule),
        "Feeder voltage" + " (Lin3DistFlow, not AC)" * (schedule.method["power_flow"] != "ac"): _voltages(schedule),
    }
    return {heading: panels for heading, panels in found.items() if panels}


def _hours(schedule: Schedule) -> Floats:
    return (schedule.operation.horizon.boundaries + schedule.operation.clock_start) / 3600


def _pumps(schedule: Schedule) -> list[Panel]:
    tables = [case.pump_power_kw for case in schedule.cases]

    def panel(title: str, names: list[str], own: Floats | None = None) -> Panel:
        scheduled, lower, upper = (table[names].to_numpy().sum(axis=1) for table in tables)
        return Panel(title, "kW", _hours(schedule), scheduled, lower, upper, own=own, floor=0)

    panels = [
        panel(f"Pump {name}" + f" at bus {how.bus}" * (how.bus is not None), [name], own)
        for (name, how), own in zip(schedule.settings.pumps.items(), schedule.own_kw[0].T)
    ]
    if others := [name for name in tables[0] if name not in schedule.settings.pumps]:
        title = f"Pump {others[0]}" if len(others) == 1 else f"{len(others)} other pumps"
        panels.append(panel(f"{title}, not connected", others))
    return panels


def _price(schedule: Schedule) -> list[Panel]:
    """The mean price of the connected pumps' energy, if it changes."""
    columns = schedule.scheduled.pump_power_kw.columns.get_indexer(schedule.connected)
    price = schedule.operation.tariff.energy[:, columns].reshape(schedule.operation.horizon.periods, -1).mean(axis=1)
    unit = f"{schedule.settings.currency or ''} per kWh".strip()
    return [Panel("Energy price", unit, _hours(schedule), price, price, price, floor=0)] if np.ptp(price) else []


def _tank(schedule: Schedule, name: str) -> Panel:
    limits, k = schedule.operation.limits, schedule.scheduled.tank_level.columns.get_loc(name)
    scheduled, lower, upper = (case.tank_level[name].to_numpy() / schedule.units.length for case in schedule.cases)
    low, high = schedule.operation.level_limits[:, :, k] / schedule.units.length
    final = limits.final_level[k] / schedule.units.length
    unit, target = schedule.units.length_name, final if final > low[-1] else None
    both = (schedule.first_to_fire(sign)[:, k] / schedule.units.length for sign in (1, -1))
    triggers = tuple(np.where(np.isinf(levels), np.nan, levels) for levels in both if np.isfinite(levels).any())
    values = _hours(schedule), scheduled, lower, upper, (low, high)
    return Panel(f"Tank {name}", unit, *values, target=target, triggers=triggers)


def _pressure(schedule: Schedule) -> list[Panel]:
    """The junction that comes nearest to its minimum, and the same for a maximum."""
    limits, units, panels = schedule.operation.limits, schedule.units, []
    tables = [case.pressure for case in schedule.cases]
    for word, limit, spare in (
        ("minimum", limits.min_pressure, tables[1].min().to_numpy() - limits.min_pressure),
        ("maximum", limits.max_pressure, limits.max_pressure - tables[2].max().to_numpy()),
    ):
        if np.isfinite(limit).any():
            k = int(spare.argmin())
            scheduled, lower, upper = (table.iloc[:, k].to_numpy() / units.pressure for table in tables)
            title = f"Junction {tables[0].columns[k]}, the nearest to its {word}"
            panels.append(
                Panel(
                    title, units.pressure_name, _hours(schedule), scheduled, lower, upper, (limit[k] / units.pressure,)
                )
            )
    return panels


def _voltages(schedule: Schedule) -> list[Panel]:
    """In each period, the node that can fall lowest and the one that can rise highest."""
    if schedule.feeder is None:
        return []
    tables = [case.voltage_pu.to_numpy() for case in schedule.cases]
    names, panels = schedule.scheduled.voltage_pu.columns, []
    worst = tables[1].argmin(axis=1), tables[2].argmax(axis=1)
    for word, nodes, limit in zip(("Lowest", "Highest"), worst, schedule.settings.voltage_limits):
        scheduled, lower, upper = (table[np.arange(len(nodes)), nodes] for table in tables)
        which = f": {names[nodes[0]]}" if len(set(nodes)) == 1 else " in each period"
        title = f"{word} of {len(names):,} watched nodes{which}"
        panels.append(Panel(title, "pu", _hours(schedule), scheduled, lower, upper, (limit,)))
    return panels
