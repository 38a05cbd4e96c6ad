"""The coupling of a water model to a feeder: `wn.add_voltage_support` and the object that it returns."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from .errors import InfeasibleError, InputError, clock, listing, unknown_name
from .io.tables.series import per_period, read_table, several_columns
from .power.feeder import Feeder
from .power.gain import voltage_gain
from .power.reading import open_reference, read_feeder
from .power.reference import FeederReference
from .power.study import FeederStudy, check_study
from .problem.demand import demand_sigmas
from .problem.power_cap import site_caps
from .result import Result, parts_of, result_of
from .schedule import feeder_study
from .settings import FOR_A_FEEDER, PumpConnection, Settings, number
from .solvers.status import Deadline
from .solving.initial_state import InitialState
from .solving.prepared import Prepared, prepared
from .solving.solve import largest_sigma, solve
from .solving.study import study_horizon

Progress = Callable[[str], None] | None

# Per kWh. Dearer than this is more likely to be per MWh, or in cents.
_BELIEVABLE_PRICE = 5.0
_PRICES = ("energy_price_per_kwh", "reserve_price_per_kwh")


class _Stored(str):
    """The default of an argument that the settings can change."""


_STORED = _Stored("affine")


class _Setting:
    """One argument of `add_voltage_support`, as an attribute that is checked when it is set."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, support: VoltageSupport | None, owner: type) -> Any:
        if support is None:
            return self
        value = getattr(support._settings, self._name)
        return dict(value) if isinstance(value, dict) else value

    def __set__(self, support: VoltageSupport, value: Any) -> None:
        support._settings = changed_settings(support._wn, support._settings, {self._name: value})


class VoltageSupport:
    """A water model's link to a feeder. Get one from `wn.add_voltage_support`, and later from `wn.voltage_support`.

    Every argument of `add_voltage_support` is also an attribute that can be read and set.
    """

    __slots__ = ("_feeder", "_last_policy", "_settings", "_wn")

    def __init__(self, wn: WaterNetworkModel, feeder: Feeder | FeederReference | None, settings: Settings) -> None:
        self._wn, self._feeder, self._settings = wn, feeder, settings
        self._last_policy: str | None = None

    @property
    def feeder(self) -> Feeder | None:
        """The feeder, if there is one. A model that was read from a file reads it on first use."""
        if isinstance(self._feeder, FeederReference):
            self._feeder = open_reference(self._feeder)
        return self._feeder

    @feeder.setter
    def feeder(self, feeder: Any) -> None:
        self._feeder = feeder if isinstance(feeder, Feeder | None) else read_feeder(feeder)

    @property
    def _reference(self) -> FeederReference | None:
        return self._feeder.reference if isinstance(self._feeder, Feeder) else self._feeder

    def connect(self, pump: str, bus: str | PumpConnection | None, **options: Any) -> None:
        """Connect a pump to a bus, or change its connection. `options` are those of `PumpConnection`."""
        connection = replace(bus, **options) if isinstance(bus, PumpConnection) else PumpConnection(bus, **options)
        settings = replace(self._settings, pumps={**self._settings.pumps, str(pump): connection})
        self._checked(settings)
        self._settings = settings

    def disconnect(self, pump: str) -> None:
        """Leave a pump to the timetable of the model's own controls."""
        if pump not in self._settings.pumps:
            raise unknown_name("connected pump", str(pump), self._settings.pumps)
        self.pumps = {name: how for name, how in self._settings.pumps.items() if name != pump}

    def solve(
        self,
        head_loss: str = "exact",
        power_flow: str = "ac",
        policy: str = _STORED,
        *,
        start: int = 0,
        tank_levels: Mapping[str, float] | None = None,
        warm_start: Result | None = None,
        time_limit: float | None = None,
        solver: str = "auto",
        progress: Progress = None,
    ) -> Result:
        """The cheapest schedule found, with its real-time rule, that holds for every load error within sigma.

        The model is not changed.

        Parameters
        ----------
        head_loss
            ``"exact"``, or ``"convex"`` for the paper's relaxation with valve or booster tanks.
        power_flow
            ``"ac"``, or the paper's ``"lin3distflow"``.
        policy
            ``"affine"`` responds to each load's error; ``"curtail"`` to a few measured voltages. By default it is
            the `policy` of the settings. An .inp that is written after a solve stores that solve's policy.
        start, tank_levels, warm_start
            To replan: the second at which a period starts, levels measured then in metres above the floor, and
            an earlier result. Levels not given are those that the earlier result, or else the model's own run,
            expects. Starts already made in the earlier result count towards `max_starts`.
        time_limit
            Seconds, after which the best checked schedule so far is returned, with a note. If there is none yet,
            `SolverError` is raised.
        solver
            ``"ipopt"`` always solves the whole nonlinear program: a cross-check for small networks.
        progress
            Called with a line of text at each stage.

        Raises
        ------
        InputError, InfeasibleError, SolverError
        """
        deadline = _deadline(time_limit, progress)
        if not isinstance(warm_start, Result | None):
            raise InputError(f"warm_start must be the result of an earlier solve, not {type(warm_start).__name__}.")
        earlier, learnt = (None, None) if warm_start is None else parts_of(warm_start)
        ready = self._prepared(head_loss, power_flow, policy, solver, learnt)
        result = result_of(*solve(ready, InitialState(start, tank_levels, earlier), deadline))
        self._last_policy = ready.method["policy"]
        return result

    def max_sigma(
        self,
        head_loss: str = "exact",
        power_flow: str = "ac",
        policy: str = _STORED,
        *,
        respond: bool = True,
        time_limit: float | None = None,
        solver: str = "auto",
        progress: Progress = None,
    ) -> float:
        """The largest sigma for which `solve` finds a schedule, with the real-time rule or, unless `respond`, without.

        Where sigma is given by load, the loads keep their proportions and this is the largest one's.
        Raises `InfeasibleError` if there is no schedule even for sigma = 0.
        """
        deadline = _deadline(time_limit, progress)
        self._study()
        return largest_sigma(self._prepared(head_loss, power_flow, policy, solver), deadline, respond)

    def planning_table(self, head_loss: str = "exact", power_flow: str = "ac", policy: str = _STORED) -> pd.DataFrame:
        """What the pumps can do for the feeder, with a row for each connected pump and watched bus.

        `gain_pu_per_kw` is the voltage that the bus gains for each kW that the pump gives up. `max_sigma` and
        `max_sigma_without_response` are those of the whole study, and NaN where even sigma = 0 has no schedule.
        """
        gain = voltage_gain(self._study(), power_flow)
        table = gain.T.stack().rename_axis(["pump", "bus"]).to_frame("gain_pu_per_kw")
        for column, respond in (("max_sigma", True), ("max_sigma_without_response", False)):
            try:
                table[column] = self.max_sigma(head_loss, power_flow, policy, respond=respond)
            except InfeasibleError:
                table[column] = math.nan
        return table

    def _study(self) -> FeederStudy:
        if (study := self._checked(self._settings)) is None:
            raise InputError("This needs a feeder; pass one to add_voltage_support.")
        return study

    def _checked(self, settings: Settings) -> FeederStudy | None:
        """Check the names in `settings` against the model and the feeder."""
        wn = self._wn
        for pump in settings.pumps:
            if pump not in wn.pump_name_list:
                raise unknown_name("pump", pump, wn.pump_name_list)
        horizon = study_horizon(wn, settings)
        demand_sigmas(settings, wn.junction_name_list, horizon)
        site_caps(settings, horizon)
        if self.feeder is None:
            _check_without_feeder(settings)
            return None
        study = feeder_study(self.feeder, settings, horizon)
        check_study(study)
        return study

    def _prepared(
        self, head_loss: str, power_flow: str, policy: str, solver: str, earlier: Prepared | None = None
    ) -> Prepared:
        self._checked(self._settings)
        if not any(self._settings.on_feeder) and (self.feeder is not None or not self._settings.pumps):
            pumps = listing(self._wn.pump_name_list) or "none at all"
            raise InputError(
                "No pump is connected to the feeder. Pass pumps={pump: bus}, call support.connect(pump, bus), or name "
                f"a feeder load pump_<id>. The model's pumps are: {pumps}."
            )
        policy = self._settings.policy if policy is _STORED else policy
        method = {"head_loss": head_loss, "power_flow": power_flow, "policy": policy, "solver": solver}
        return prepared(self._wn, self.feeder, self._settings, method, earlier)

    if TYPE_CHECKING:

        def __getattr__(self, setting: str) -> Any: ...
        def __setattr__(self, setting: str, value: Any) -> None: ...

    def __repr__(self) -> str:
        pumps = (
            listing(f"{name} at {how.bus}" if how.bus else name for name, how in self._settings.pumps.items()) or "none"
        )
        feeder = "no feeder" if self._reference is None else self._reference.path or "a feeder in memory"
        return f"<VoltageSupport on {feeder}; pumps: {pumps}>"


for _field in fields(Settings):
    setattr(VoltageSupport, _field.name, _Setting(_field.name))


def _check_without_feeder(settings: Settings) -> None:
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


def _deadline(time_limit: float | None, progress: Progress) -> Deadline:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function that takes a line of text, such as print, not {progress!r}.")
    return Deadline(math.inf if time_limit is None else number("time_limit (seconds)", time_limit, 0), progress)


def changed_settings(wn: WaterNetworkModel, settings: Settings, changes: dict[str, Any]) -> Settings:
    """`settings` with `changes`. Prices from a CSV file, or in a table by time of day, become one for each period."""
    settings = replace(settings, **{name: value for name, value in changes.items() if name not in _PRICES})
    for name in _PRICES:
        price = changes.get(name, getattr(settings, name))
        if isinstance(price, str | os.PathLike):
            price = _price_file(price, wn)
        if isinstance(price, pd.Series | pd.DataFrame):
            _warn_of_doubts(name, price, int(wn.options.time.start_clocktime))
            settings = replace(settings, currency=settings.currency or price.attrs.get("currency"))
        if isinstance(price, pd.Series | pd.DataFrame) and price.index.name == "time":
            horizon = study_horizon(wn, settings)
            values = per_period(price, horizon.period, horizon.periods, wn.options.time.start_clocktime, name)
            price = dict(zip(price.columns, values.T)) if isinstance(price, pd.DataFrame) else values
        settings = replace(settings, **{name: price})
    return settings


def _price_file(path: str | os.PathLike[str], wn: WaterNetworkModel) -> pd.Series | pd.DataFrame:
    table = read_table(path, unit="kWh")
    if set(table.columns) & set(wn.pump_name_list):
        return table
    if table.shape[1] > 1:
        raise several_columns(path, table)
    return table.iloc[:, 0]


def _warn_of_doubts(name: str, price: pd.Series | pd.DataFrame, clock_start: int) -> None:
    numbers = pd.to_numeric(price.to_numpy().ravel(), errors="coerce")
    if len(numbers) and (highest := np.abs(numbers).max()) > _BELIEVABLE_PRICE and np.median(np.abs(numbers)) > 1:
        warnings.warn(
            f"{name} reaches {highest:g} per kWh, which is hard to believe. If the file is per MWh or in cents, say so "
            "with unit= in read_series.",
            stacklevel=4,
        )
    if clock_start and isinstance(price.index, pd.RangeIndex) and price.index.name != "time":
        warnings.warn(
            f"{name} has no times, so its first row is for the model's start, {clock(clock_start)} on the clock, and "
            "not for midnight. Add a column of times if that is wrong.",
            stacklevel=4,
        )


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
    """
    options = {name: value for name, value in locals().items() if name not in ("wn", "feeder", "pumps")}
    feeder = feeder if isinstance(feeder, Feeder | None) else read_feeder(feeder)
    if pumps is None and feeder is None:
        pumps = wn.pump_name_list
    elif pumps is None:
        buses = {name.lower(): bus for name, bus in feeder.pump_loads.items()}
        pumps = {name: buses[name.lower()] for name in wn.pump_name_list if name.lower() in buses}
    support = VoltageSupport(wn, feeder, changed_settings(wn, Settings(), {"pumps": pumps, **options}))
    support._checked(support._settings)
    wn._voltage_support = support
    return support
