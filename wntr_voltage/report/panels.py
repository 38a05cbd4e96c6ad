"""What each chart shows, as arrays; `plots` draws them."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..schedule import Schedule
from . import wording


@dataclass(frozen=True)
class Panel:
    """One quantity against `hours`, the periods' boundaries.

    Values are one for each period or, like tank levels, one for each boundary. `own` is the model's own controls,
    `target` the least final value, and `floor` a value that the axis must include.
    """

    title: str
    unit: str
    hours: Floats
    scheduled: Floats
    lower: Floats
    upper: Floats
    limits: tuple[float, ...] = ()
    own: Floats | None = None
    target: float | None = None
    floor: float | None = None


def groups(schedule: Schedule, most_tanks: int) -> dict[str, list[Panel]]:
    """The panels under each heading. A heading that would have none is left out."""
    names, count = wording.tightest_tanks(schedule, most_tanks), schedule.scheduled.tank_level.shape[1]
    which = f": the {len(names)} of {count} tanks nearest to a limit" if len(names) < count else ""
    found = {
        "Pump power": _pumps(schedule) + _price(schedule),
        f"Tank levels{which}": [_tank(schedule, name) for name in names],
        "Feeder voltage" + " (Lin3DistFlow, not AC)" * (schedule.method["power_flow"] != "ac"): _voltages(schedule),
    }
    return {heading: panels for heading, panels in found.items() if panels}


def _hours(schedule: Schedule) -> Floats:
    return schedule.operation.horizon.boundaries / 3600


def _pumps(schedule: Schedule) -> list[Panel]:
    tables = [case.pump_power_kw for case in (schedule.scheduled, schedule.lower, schedule.upper)]

    def panel(title: str, names: list[str], own: Floats | None = None) -> Panel:
        scheduled, lower, upper = (table[names].to_numpy().sum(axis=1) for table in tables)
        return Panel(title, "kW", _hours(schedule), scheduled, lower, upper, own=own, floor=0)

    panels = [
        panel(f"Pump {name} at bus {how.bus}", [name], own)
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
    return [Panel("Energy price", "per kWh", _hours(schedule), price, price, price, floor=0)] if np.ptp(price) else []


def _tank(schedule: Schedule, name: str) -> Panel:
    limits, k = schedule.operation.limits, schedule.scheduled.tank_level.columns.get_loc(name)
    scheduled, lower, upper = (
        case.tank_level[name].to_numpy() for case in (schedule.scheduled, schedule.lower, schedule.upper)
    )
    ends = limits.min_level[k], limits.max_level[k]
    target = limits.final_level[k] if limits.final_level[k] > ends[0] else None
    return Panel(f"Tank {name}", "m", _hours(schedule), scheduled, lower, upper, ends, target=target)


def _voltages(schedule: Schedule) -> list[Panel]:
    """In each period, the node that can fall lowest and the one that can rise highest."""
    tables = [case.voltage_pu.to_numpy() for case in (schedule.scheduled, schedule.lower, schedule.upper)]
    names, panels = schedule.scheduled.voltage_pu.columns, []
    worst = tables[1].argmin(axis=1), tables[2].argmax(axis=1)
    for word, nodes, limit in zip(("Lowest", "Highest"), worst, schedule.settings.voltage_limits):
        scheduled, lower, upper = (table[np.arange(len(nodes)), nodes] for table in tables)
        which = f": {names[nodes[0]]}" if len(set(nodes)) == 1 else " in each period"
        title = f"{word} of {len(names):,} watched nodes{which}"
        panels.append(Panel(title, "pu", _hours(schedule), scheduled, lower, upper, (limit,)))
    return panels
