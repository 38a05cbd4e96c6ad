"""Everything that a result takes for granted, for the report's last section."""

import os

import numpy as np

from ..arrays import Floats
from ..errors import clock, listing
from ..power.reference import day_of_the_year
from ..schedule import Schedule, ShownUnits
from ..settings import PumpConnection
from . import wording

_MOST_NAMES = 60
_OTHER_LINKS = {"timetable": "follow the timetable of the model's own run", "keep": "stay on their own controls"}


def settings(schedule: Schedule) -> dict[str, str]:
    """Each input of the study, in words."""
    chosen, operation = schedule.settings, schedule.operation
    tariff, limits = operation.tariff, operation.limits
    final = {"initial": "its starting level", "baseline": "the lower of its start and the end of the model's own run"}
    least = final[chosen.final_level] if isinstance(chosen.final_level, str) else _named(chosen.final_level)
    return {
        "Horizon": f"{wording.span(schedule)}; hydraulic step {operation.horizon.step} s",
        "Method": wording.method(schedule),
        **_of_the_feeder(schedule),
        "Demand error": wording.demand_error(schedule),
        "Minimum pressure": _pressure(limits.min_pressure, chosen.min_pressure, schedule.units),
        "Maximum pressure": _pressure(limits.max_pressure, chosen.max_pressure, schedule.units),
        "Tanks": f"{chosen.tank_margin:g} m kept free at both ends; least final level on schedule: {least}",
        "Energy price": f"{_range(tariff.energy)} {chosen.currency or ''} per kWh".replace("  ", " ")
        + ", from the model" * tariff.from_model,
        "Reserve price": f"{_range(tariff.reserve)} per kW of range and hour",
        **_of_the_water(schedule),
        **{f"Cap on {site.name}": f"{_range(site.cap_kw)} kW" for site in schedule.sites},
        "Demand charge": _demand_charge(schedule),
        **{
            f"Pump {name}": _connection(how, speeds)
            for (name, how), speeds in zip(chosen.pumps.items(), operation.speed_range)
        },
    }


def _demand_charge(schedule: Schedule) -> str:
    chosen, tariff = schedule.settings, schedule.operation.tariff
    if chosen.tariff is not None:
        return "as in the tariff, on the highest power at any instant; see the bill"
    if not tariff.demand_charge:
        return "none"
    paid_kw = tariff.paid_kw(chosen)
    return f"{tariff.demand_charge:g} per kW of peak" + (f" above {paid_kw:g} kW" if paid_kw else "")


def _of_the_water(schedule: Schedule) -> dict[str, str]:
    """Only the settings that are in use."""
    chosen, found = schedule.settings, {}
    if chosen.valves:
        found["Scheduled valves"] = listing(chosen.valves, _MOST_NAMES)
    for title, levels in (("Minimum level in m", chosen.min_level), ("Maximum level in m", chosen.max_level)):
        if isinstance(levels, dict):
            found[title] = listing((f"{name}: {_range(np.array(each))}" for name, each in levels.items()), _MOST_NAMES)
        elif levels is not None:
            found[title] = f"every tank: {_range(np.array(levels))}"
    if chosen.total_demand is not None:
        found["Demand"] = "the model's, scaled at each step to total_demand"
    if chosen.demand_surge:
        found["Demand surge"] = f"{100 * chosen.demand_surge:g} %, met by trigger levels; tested, not proved"
    for title, value in (("Water price per m3", chosen.water_price_per_m3), ("Supply in m3", chosen.source_limits)):
        if isinstance(value, dict):
            found[title] = listing((f"{name}: {each}" for name, each in value.items()), _MOST_NAMES)
        elif value is not None:
            found[title] = f"every reservoir: {value}"
    return found


def _of_the_feeder(schedule: Schedule) -> dict[str, str]:
    chosen, feeder = schedule.settings, schedule.reference
    if feeder is None:
        return {"Feeder": "none"}
    source = os.path.basename(feeder.path) if feeder.path else "A network in memory"
    shape = "the file's daily shapes, else flat"
    if feeder.day:
        shape = f"the file's yearly shapes from day {feeder.day}"
    elif chosen.date:
        shape = f"the file's yearly shapes from day {day_of_the_year(chosen.date)}, else its daily ones, else flat"
    if feeder.load_shape is not None:
        shape = f"a given shape of {_range(np.array(feeder.load_shape))}"
    watched = "every bus with a load or a pump"
    if chosen.monitor is not None:
        watched = f"only buses {listing(chosen.monitor, _MOST_NAMES)}"
    by_load = dict(zip(schedule.rule.loads, 100 * schedule.rule.sigma))
    return {
        "Feeder": f"{source} (content hash {feeder.digest[:12]}); loads times {feeder.load_scale:g}, with {shape}",
        "Load error": wording.load_error(schedule) + f"; in %, {_named(by_load)}" * (len(set(by_load.values())) > 1),
        "Voltage limits": f"{chosen.voltage_limits[0]:g} to {chosen.voltage_limits[1]:g} pu at {watched}",
        "Feeder controls": "live all day"
        if chosen.feeder_controls == "live"
        else "settled on each forecast, then held",
        "Source and meter errors": f"up to {chosen.source_error_pu:g} and {chosen.meter_error_pu:g} pu",
        "Loading limit": "none"
        if chosen.max_loading is None
        else f"{100 * chosen.max_loading:g} % of the normal rating",
    }


def conditions(schedule: Schedule) -> list[str]:
    """What the method assumes of any study, then the notes on this one."""
    lines = [
        f"Reservoir heads and starting tank levels are as in the model, with {wording.demand_error(schedule)}.",
        *["Each load's error stays within sigma, and holds for a period. The pumps respond without delay."]
        * (schedule.feeder is not None),
        f"Pumps that are not connected, and links that controls switch, {_OTHER_LINKS[schedule.settings.controls]}.",
        "The cost is that of the schedule and its reserve, in the prices' currency. A response changes the energy.",
        "The final tank levels are met on schedule. After a response the tanks may end anywhere within their bands.",
    ]
    return [*lines, *wording.boosters(schedule), *schedule.notes]


def _range(values: Floats) -> str:
    least, most = f"{values.min():.6g}", f"{values.max():.6g}"
    return least if least == most else f"{least} to {most}"


def _named(values: dict[str, float]) -> str:
    return listing((f"{value:.6g} at {name}" for name, value in values.items()), _MOST_NAMES)


def _pressure(limit: Floats, given: float | dict[str, float] | None, units: ShownUnits) -> str:
    limited = limit[np.isfinite(limit)] / units.pressure
    if not len(limited):
        return "none"
    if isinstance(given, dict):
        return f"in {units.pressure_name}, {_named({name: value / units.pressure for name, value in given.items()})}"
    return f"{_range(limited.round(2))} {units.pressure_name} at the {len(limited):,} junctions with demand"


def _connection(how: PumpConnection, speeds: Floats) -> str:
    parts = [f"bus {how.bus}", f"power factor {how.power_factor:.3g}"] * (how.bus is not None)
    parts += [f"{how.drive} drive at speed {_range(speeds)}", *[f"site {how.site}"] * (how.site is not None)]
    if how.wiring is not None:
        parts.append(f"wired in {how.wiring}")
    if how.max_starts is not None:
        parts.append(f"at most {how.max_starts} starts")
    if how.start_cost:
        parts.append(f"{how.start_cost:g} for each start")
    if how.min_run or how.min_rest:
        parts.append(f"runs at least {how.min_run / 60:g} min and rests at least {how.min_rest / 60:g} min")
    if isinstance(how.flow_range, str):
        parts.append("flow within 70 to 120 % of its design flow")
    elif how.flow_range is not None:
        parts.append(f"flow {_range(np.array(how.flow_range))} m3/s")
    parts += [f"unavailable {clock(first)}-{clock(last)} after the model's start" for first, last in how.unavailable]
    if how.power_law is not None:
        parts.append(f"draws {how.power_law[0]:g} kW + {how.power_law[1]:g} kW per m3/s")
    return ", ".join(parts)
