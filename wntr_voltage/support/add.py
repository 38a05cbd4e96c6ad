"""`wn.add_voltage_support`: its arguments, and what each means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from wntr.network import WaterNetworkModel

from ..power.feeder import Feeder
from ..power.reading import read_feeder, read_quietly
from ..settings import PumpConnection, Settings
from .changes import changed_settings
from .coupling import VoltageSupport


def add_voltage_support(
    wn: WaterNetworkModel,
    feeder: Any = None,
    pumps: Mapping[str, str | PumpConnection | None] | Sequence[str] | None = None,
    *,
    sigma: Any = 0.0,
    voltage_limits: tuple[float, float] = (0.95, 1.05),
    monitor: Any = None,
    min_pressure: float | Mapping[str, float] | None = None,
    max_pressure: float | Mapping[str, float] | None = None,
    final_level: str | Mapping[str, float] = "initial",
    tank_margin: float = 0.0,
    energy_price_per_kwh: Any = None,
    reserve_price_per_kwh: Any = 0.01,
    demand_charge_per_kw: float | None = None,
    horizon: int | None = None,
    period: int = 3600,
    demand_sigma: Any = 0.0,
    controls: str = "timetable",
    feeder_controls: str = "hold",
    source_error_pu: float = 0.0,
    meter_error_pu: float = 0.0,
    max_loading: float | None = None,
    no_worse: bool = False,
    max_power_kw: Any = None,
    policy: str = "affine",
    currency: str | None = None,
    valves: Sequence[str] | None = None,
    source_limits: str | Mapping[str, Any] | None = None,
    water_price_per_m3: float | Mapping[str, float] | None = None,
    pump_defaults: Mapping[str, Any] | None = None,
    min_level: Any = None,
    max_level: Any = None,
    demand_surge: float = 0.0,
    on_call: Sequence[tuple[float, float, float, float]] | None = None,
    date: Any = None,
    tariff: Any = None,
    peak_so_far_kw: float | Mapping[str, Any] = 0.0,
    total_demand: Any = None,
) -> VoltageSupport:
    """Couple the model's pumps to a feeder, in place of any earlier coupling.

    Parameters
    ----------
    feeder
        A `Feeder`, or whatever `read_feeder` takes; or None, for plain pump scheduling.
    pumps
        Pump name to a bus or a `PumpConnection`. By default, the feeder's loads named ``pump_<id>``. With no feeder it
        may be a list of names, and by default is every pump.
    sigma
        The largest forecast error as a fraction: one number, one for each load, or a mapping by load.
    voltage_limits, monitor
        Limits in pu, and the buses where they apply; by default those with a load or a pump.
    min_pressure, max_pressure
        Metres: a number for every junction with demand, or a mapping that limits only the junctions it names.
        The default minimum is 20 m, or the lowest of the model's own run where that is lower.
    final_level
        ``"initial"``; ``"baseline"``, the lower of that and where the model's own run ends; or metres by tank.
    tank_margin
        Metres kept free at both ends of each tank. Above 0, no tank may fill.
    energy_price_per_kwh, reserve_price_per_kwh
        A number, one for each period, a table by pump, or a CSV or .xlsx file. Energy defaults to the model's [ENERGY]
        section, else 0.10. Reserve is paid per kW of range and hour.
    demand_charge_per_kw
        Paid on the highest scheduled power of all pumps together. By default the model's.
    horizon, period
        Seconds. The horizon defaults to the model's duration, or 24 hours where that is 0.
    demand_sigma
        The largest error of each junction's demand at any time, as a fraction: one number, one for each period, or
        either by junction. Day-ahead forecasts call for 0.03 to 0.08.
    controls
        ``"timetable"`` runs the links that are not scheduled as in the model's own run. ``"keep"`` leaves them on
        their controls and rules; the guarantee is then tested, not proved.
    feeder_controls
        ``"hold"``: taps and capacitors settle on each period's forecast, and stay. ``"live"``: they act all day, and
        may be wherever history has left them; batteries may run out.
    source_error_pu, meter_error_pu
        The largest error of the source's voltage, and of a voltage that the curtail rule reads.
    max_loading
        A limit on lines and transformers, as a share of their normal rating.
    no_worse
        A voltage, pressure or level limit that the model's own operation already breaks becomes "no worse than that",
        for that element only. The result's notes list each.
    max_power_kw
        A cap on the scheduled pumps together, in every response: a number, one for each period with None for no cap,
        or either by site.
    policy
        The default of `VoltageSupport.solve`.
    currency
        A name for the prices' currency in reports. By default that of a price file, if it names one.
    valves
        Valves or pipes that are opened and shut by period too. Open is the setting that each has in the own run.
    source_limits
        By reservoir, the least and most m3 that it supplies, net; either may be None. ``"today"`` keeps each one's
        share of the supply within 5 points of that in the model's own run.
    water_price_per_m3
        Paid on what a reservoir supplies, net: by reservoir, or one number for all.
    pump_defaults
        Options of `PumpConnection` for every scheduled pump that does not set them itself: ``{"drive": "fixed"}``.
    min_level, max_level
        Operating levels in metres above the floor, by tank: a number, or one for each period. A tank that starts
        outside them is brought back as soon as can be.
    demand_surge
        Trigger levels under the plan keep water in every tank while demand is up to this fraction above its forecast.
    on_call
        ``[(from, to, duration, max_kw)]``, in seconds and kW: once, for `duration`, anywhere inside that window, the
        scheduled pumps can be held to `max_kw` with no notice, and the tanks last.
    date
        The calendar day of the model's start, such as ``"2026-12-21"``. It chooses the rows of dated prices, and the
        day of the feeder's yearly shapes.
    tariff
        The whole bill, in place of the energy price and the demand charge: a DataFrame, a CSV file or
        ``"book.xlsx#sheet"``, with bands by day and month or in the format of the package eeco; or those by site.
    peak_so_far_kw
        The peak that the month of `date` has already paid for: a number, by site, by the demand charge's name, or by
        site and then by name.
    total_demand
        m3/s, to which what the junctions draw is scaled at each time: a number, one for each period, a series by
        seconds or by date and time, such as that of `forecast_demand`, or a CSV or .xlsx file.
    """
    options = {name: value for name, value in locals().items() if name not in ("wn", "feeder", "pumps")}
    if not isinstance(feeder, Feeder | None):
        feeder = read_feeder(feeder) if date is None else read_quietly(feeder)
    if pumps is None and feeder is None:
        pumps = wn.pump_name_list
    elif pumps is None:
        buses = {name.lower(): bus for name, bus in feeder.pump_loads.items()}
        pumps = {name: buses[name.lower()] for name in wn.pump_name_list if name.lower() in buses}
    support = VoltageSupport(wn, feeder, changed_settings(wn, Settings(), {"pumps": pumps, **options}))
    support._checked(support._settings)
    wn._voltage_support = support
    return support
