"""What each chart shows, as arrays; `plots` draws them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from . import wording

if TYPE_CHECKING:
    from ..result import Result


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


def groups(result: Result, most_tanks: int) -> dict[str, list[Panel]]:
    """The panels under each heading. A heading that would have none is left out."""
    names, count = wording.tightest_tanks(result, most_tanks), result.scheduled.tank_level.shape[1]
    which = f": the {len(names)} of {count} tanks nearest to a limit" if len(names) < count else ""
    found = {
        "Pump power": _pumps(result) + _price(result),
        f"Tank levels{which}": [_tank(result, name) for name in names],
        "Feeder voltage" + " (Lin3DistFlow, not AC)" * (result._method["power_flow"] != "ac"): _voltages(result),
    }
    return {heading: panels for heading, panels in found.items() if panels}


def _hours(result: Result) -> Floats:
    return result._operation.horizon.boundaries / 3600


def _pumps(result: Result) -> list[Panel]:
    tables = [case.pump_power_kw for case in (result.scheduled, result.lower, result.upper)]

    def panel(title: str, names: list[str], own: Floats | None = None) -> Panel:
        scheduled, lower, upper = (table[names].to_numpy().sum(axis=1) for table in tables)
        return Panel(title, "kW", _hours(result), scheduled, lower, upper, own=own, floor=0)

    panels = [
        panel(f"Pump {name} at bus {how.bus}", [name], own)
        for (name, how), own in zip(result._settings.pumps.items(), result._own_kw[0].T)
    ]
    if others := [name for name in tables[0] if name not in result._settings.pumps]:
        title = f"Pump {others[0]}" if len(others) == 1 else f"{len(others)} other pumps"
        panels.append(panel(f"{title}, not connected", others))
    return panels


def _price(result: Result) -> list[Panel]:
    """The mean price of the connected pumps' energy, if it changes."""
    columns = result.scheduled.pump_power_kw.columns.get_indexer(result._connected)
    price = result._operation.tariff.energy[:, columns].reshape(result._operation.horizon.periods, -1).mean(axis=1)
    return [Panel("Energy price", "per kWh", _hours(result), price, price, price, floor=0)] if np.ptp(price) else []


def _tank(result: Result, name: str) -> Panel:
    limits, k = result._operation.limits, result.scheduled.tank_level.columns.get_loc(name)
    scheduled, lower, upper = (
        case.tank_level[name].to_numpy() for case in (result.scheduled, result.lower, result.upper)
    )
    ends = limits.min_level[k], limits.max_level[k]
    target = limits.final_level[k] if limits.final_level[k] > ends[0] else None
    return Panel(f"Tank {name}", "m", _hours(result), scheduled, lower, upper, ends, target=target)


def _voltages(result: Result) -> list[Panel]:
    """In each period, the node that can fall lowest and the one that can rise highest."""
    tables = [case.voltage_pu.to_numpy() for case in (result.scheduled, result.lower, result.upper)]
    names, panels = result.scheduled.voltage_pu.columns, []
    worst = tables[1].argmin(axis=1), tables[2].argmax(axis=1)
    for word, nodes, limit in zip(("Lowest", "Highest"), worst, result._settings.voltage_limits):
        scheduled, lower, upper = (table[np.arange(len(nodes)), nodes] for table in tables)
        which = f": {names[nodes[0]]}" if len(set(nodes)) == 1 else " in each period"
        title = f"{word} of {len(names):,} watched nodes{which}"
        panels.append(Panel(title, "pu", _hours(result), scheduled, lower, upper, (limit,)))
    return panels
