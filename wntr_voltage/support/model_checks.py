"""Checks of the settings against the model."""

from wntr.network import WaterNetworkModel

from ..errors import InputError, clock, unknown_name
from ..io.inp.controls import Controls
from ..io.inp.premises import SystemDemandCondition
from ..io.inp.units import conditions
from ..settings import FOR_A_FEEDER, Settings
from ..water.timetable import Horizon


def check_names(wn: WaterNetworkModel, settings: Settings) -> None:
    """Those of pumps, valves and reservoirs."""
    for pump in settings.pumps:
        if pump not in wn.pump_name_list:
            raise unknown_name("pump", pump, wn.pump_name_list)
    for link in settings.valves or ():
        _check_valve(wn, link)
    for setting in ("source_limits", "water_price_per_m3"):
        value = getattr(settings, setting)
        if isinstance(value, dict):
            _check_reservoirs(wn, setting, list(value))


def _check_valve(wn: WaterNetworkModel, name: str) -> None:
    if name in wn.pump_name_list:
        raise InputError(f"valves names {name!r}, which is a pump. Take it out, and use pumps to schedule it.")
    if name in wn.pipe_name_list and wn.get_link(name).check_valve:
        raise InputError(
            f"valves names pipe {name!r}, which has a check valve, and so EPANET cannot open or shut it. "
            "Name a valve or a plain pipe in line with it."
        )
    if name not in wn.links:
        pipes = [other for other, pipe in wn.pipes() if not pipe.check_valve]
        raise unknown_name("valve or pipe in valves,", name, [*wn.valve_name_list, *pipes])


def _check_reservoirs(wn: WaterNetworkModel, setting: str, names: list[str]) -> None:
    for name in names:
        if name not in wn.reservoir_name_list:
            raise unknown_name(f"reservoir in {setting},", name, wn.reservoir_name_list)


def check_kept_rules(wn: WaterNetworkModel, settings: Settings) -> None:
    """EPANET is given the flow of a valve or booster tank as a demand, which a rule on SYSTEM DEMAND would count."""
    if settings.controls != "keep" or all(tank.formulation == "floating" for _, tank in wn.tanks()):
        return
    controls = Controls(wn)
    scheduled = {*settings.pumps, *(settings.valves or ())}
    for pump, how in settings.pumps.items():
        scheduled.update(controls.interlocks(pump) if how.interlocks is None else how.interlocks)
    for name, rule in wn.controls():
        is_kept = any(action.target()[0].name not in scheduled for action in rule.actions())
        if is_kept and any(isinstance(part, SystemDemandCondition) for part in conditions(rule.condition)):
            raise InputError(
                f"Rule {name!r} tests SYSTEM DEMAND, which would also count the flow of valve and booster tanks. "
                "Use controls='timetable', or give every tank the 'floating' formulation."
            )


def check_triggers(wn: WaterNetworkModel, settings: Settings, horizon: Horizon) -> None:
    if settings.has_triggers and not any(tank.formulation == "floating" for _, tank in wn.tanks()) and wn.num_tanks:
        raise InputError(
            "demand_surge and on_call need a floating tank, since with valve and booster tanks the pumps run all the "
            "time. Leave them out, or give a tank the 'floating' formulation."
        )
    for first, last, _, _ in settings.on_call or ():
        if last > horizon.end:
            raise InputError(
                f"on_call has the window {clock(first)}-{clock(last)}, but the horizon ends at {clock(horizon.end)}. "
                "Give seconds since the model's start, or lengthen horizon."
            )


def check_without_feeder(settings: Settings) -> None:
    for name, how in settings.pumps.items():
        if how.bus is not None:
            raise InputError(
                f"Pump {name!r} has the bus {how.bus!r}, but there is no feeder. Give one, or leave the bus out."
            )
    for name in FOR_A_FEEDER:
        if getattr(settings, name):
            raise InputError(
                f"{name} needs a feeder. Give one, or leave it out; demand_sigma covers the water's errors."
            )
