"""What the user asks for, checked and held as plain values that JSON can carry."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError

FORMULATIONS = ("floating", "valve", "booster")
MAX_PERIODS = 2000
# The settings that mean nothing without a feeder.
FOR_A_FEEDER = ("sigma", "monitor", "source_error_pu", "meter_error_pu", "max_loading")
# Marks a field that release 0.1.0 lacks. Files and the keys of studies leave it out while it has its default.
_ADDED = {"added": True}
_STATUSES = ("open", "closed")

Series = float | tuple[float, ...]
Price = Series | dict[str, Series]
Cap = float | tuple[float | None, ...] | None


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a finite float within [least, most]."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}; give a finite number.")
    if not least <= value <= most:
        wanted = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        raise InputError(f"{name} is {value:g}; it must be {wanted}.")
    return float(value)


def whole(name: str, value: Any, least: int = 0) -> int:
    """`value` as an int of at least `least`."""
    checked = number(name, value, least)
    if checked != int(checked):
        raise InputError(f"{name} is {checked:g}; it must be a whole number.")
    return int(checked)


def choice(name: str, value: Any, options: tuple[str, ...]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {value!r}; use {' or '.join(map(repr, options))}.")
    return value


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range | pd.Series | pd.Index) or np.ndim(value) > 0


def _pair(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> tuple[float, float]:
    if not _is_sequence(value) or len(value) != 2:
        raise InputError(f"{name} must be a pair of numbers, not {value!r}.")
    first, second = (number(name, item, least, most) for item in value)
    return first, second


def _range(name: str, value: Any, least: float, most: float = math.inf) -> tuple[float, float]:
    low, high = _pair(name, value, least, most)
    if low > high:
        raise InputError(f"{name} is ({low:g}, {high:g}); put the lower value first.")
    return low, high


def _series(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> Series:
    if not _is_sequence(value):
        return number(name, value, least, most)
    return tuple(number(f"{name}[{k}]", item, least, most) for k, item in enumerate(value))


def _by_name(name: str, value: Any, check: Callable[[str, Any], Any]) -> Any:
    """Apply `check` to one value, or to each value of a mapping."""
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        return {str(key): check(f"{name}[{key!r}]", item) for key, item in value.items()}
    return check(name, value)


def _price(name: str, value: Any, least: float, most: float = math.inf) -> Price:
    if isinstance(value, pd.Series) and not any(isinstance(key, str) for key in value.index):
        value = value.to_list()
    return _by_name(name, value, lambda label, item: _series(label, item, least, most))


def _sigma(value: Any) -> Series | dict[str, float]:
    try:
        if isinstance(value, Mapping | pd.Series):
            return _by_name("sigma", value, lambda label, item: number(label, item, 0, 1))
        return _series("sigma", value, 0, 1)
    except InputError as error:
        raise InputError(f"{error} It is a fraction of the forecast: 0.04 means 4 %.") from None


def _demand_sigma(value: Any) -> Price:
    try:
        return _price("demand_sigma", value, 0, 1)
    except InputError as error:
        raise InputError(f"{error} It is a fraction of the demand: 0.04 means 4 %.") from None


def _cap(value: Any) -> Cap | dict[str, Cap]:
    """None, or an infinite number, is no cap."""

    def one(name: str, item: Any) -> Any:
        if _is_sequence(item):
            return tuple(one(f"{name}[{k}]", each) for k, each in enumerate(item))
        return None if item is None or item == math.inf else number(name, item, 0)

    by_period = isinstance(value, pd.Series) and not any(isinstance(key, str) for key in value.index)
    return one("max_power_kw", value) if by_period else _by_name("max_power_kw", value, one)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _spans(value: Any) -> tuple[tuple[float, float], ...]:
    if not _is_sequence(value) or not all(map(_is_sequence, value)):
        raise InputError(f"unavailable must be a list of (from, to) seconds, such as [(7200, 14400)], not {value!r}.")
    return tuple(_range("unavailable (seconds)", span, 0) for span in value)


def _flow_range(value: Any) -> tuple[float, float] | str:
    if isinstance(value, str):
        return choice("flow_range, unless it is a pair of flows,", value, ("preferred",))
    return _range("flow_range", value, 0)


def _as_dict(instance: Any) -> dict[str, Any]:
    values = ((item, getattr(instance, item.name)) for item in fields(instance))
    return {item.name: copy.deepcopy(value) for item, value in values if not (item.metadata and value == item.default)}


def _optional(value: Any, check: Callable[[Any], Any]) -> Any:
    return None if value is None else check(value)


def _store(instance: object, **values: Any) -> None:
    for name, value in values.items():
        object.__setattr__(instance, name, value)


class DefaultRange(tuple[float, float]):
    """A speed_range that the user did not give, and that therefore widens to the speeds of the model's own run."""


@dataclass(frozen=True)
class PumpConnection:
    """Where a pump draws its power, and how it may be run.

    Parameters
    ----------
    bus
        The feeder's bus. Add phases for a pump that is not three-phase: ``"611.3"``. None is for a pump that is
        scheduled, but is not on this feeder.
    power_factor
        Lagging.
    drive
        ``"variable"`` holds a power set point and can respond in real time; ``"fixed"`` is on or off.
    speed_range
        Least and most relative speed of a variable drive while it runs. The default widens to take in every speed
        that the model's own run uses.
    max_starts
        Most starts in the horizon. A pump that runs at time 0 of the model's own run is taken to be running.
    min_run, min_rest
        Shortest run and shortest rest between two runs, in seconds.
    wiring
        ``"delta"`` or ``"wye"`` in AC. By default a three-phase pump is delta.
    power_law
        ``(intercept, slope)``: the pump draws ``intercept + slope * flow`` kW over all phases, with flow in m3/s,
        in place of what its curves give.
    flow_range
        Least and most flow while it runs, in m3/s; or ``"preferred"``, 70 to 120 % of its best-efficiency or design
        flow, scaled by speed.
    interlocks
        Links that switch with the pump, each with its status while the pump runs: ``{"330": "closed"}``.
        By default they are found from the model's controls.
    unavailable
        ``[(from, to)]``: seconds since the model's start in which it is off, besides any ``add_outage``.
    site
        The name of its electricity meter, for `max_power_kw`. By default each pump is a site of its own name.
    """

    bus: str | None
    power_factor: float = 0.95
    drive: str = "variable"
    speed_range: tuple[float, float] = DefaultRange((0.5, 1.0))
    max_starts: int | None = None
    min_run: float = 0.0
    min_rest: float = 0.0
    wiring: str | None = None
    power_law: tuple[float, float] | None = None
    flow_range: tuple[float, float] | str | None = None
    interlocks: Mapping[str, str] | None = None
    unavailable: tuple[tuple[float, float], ...] = field(default=(), metadata=_ADDED)
    site: str | None = field(default=None, metadata=_ADDED)

    def __post_init__(self) -> None:
        if (
            isinstance(self.bus, bool)
            or not isinstance(self.bus, str | int | np.integer | None)
            or not str(self.bus).strip()
        ):
            raise InputError(f"A pump's bus must be the name of a bus, not {self.bus!r}.")
        if self.interlocks is not None and not isinstance(self.interlocks, Mapping):
            raise InputError("interlocks must map each link to 'open' or 'closed', its status while the pump runs.")
        _store(
            self,
            bus=_optional(self.bus, lambda value: str(value).strip()),
            site=_optional(self.site, str),
            power_factor=number("power_factor", self.power_factor, 0.1, 1),
            drive=choice("drive", self.drive, ("variable", "fixed")),
            speed_range=self.speed_range if self._default_speeds else _range("speed_range", self.speed_range, 0.05, 2),
            max_starts=_optional(self.max_starts, lambda value: whole("max_starts", value)),
            min_run=number("min_run", self.min_run, 0),
            min_rest=number("min_rest", self.min_rest, 0),
            wiring=_optional(self.wiring, lambda value: choice("wiring", value, ("delta", "wye"))),
            power_law=_optional(self.power_law, lambda value: _pair("power_law", value)),
            flow_range=_optional(self.flow_range, _flow_range),
            unavailable=_optional(self.unavailable, _spans) or (),
            interlocks=_optional(
                self.interlocks, lambda value: _by_name("interlocks", value, partial(choice, options=_STATUSES))
            ),
        )
        if self.power_law is not None and self.power_law[1] <= 0:
            raise InputError("power_law must rise with flow (the paper's Assumption 1); give a slope above 0.")

    @property
    def _default_speeds(self) -> bool:
        return isinstance(self.speed_range, DefaultRange)


def _connections(pumps: Any) -> dict[str, PumpConnection]:
    if isinstance(pumps, list | tuple) and all(isinstance(name, str | int) for name in pumps):
        pumps = dict.fromkeys(pumps)
    if not isinstance(pumps, Mapping):
        raise InputError(f"pumps must map pump names to buses, such as {{'9': '671'}}, not {pumps!r}.")
    return {str(name): to if isinstance(to, PumpConnection) else PumpConnection(to) for name, to in pumps.items()}


def _monitor(buses: Any) -> tuple[str, ...]:
    if isinstance(buses, str):
        return (buses,)
    if isinstance(buses, set | frozenset):
        buses = sorted(buses)
    if not hasattr(buses, "__iter__"):
        raise InputError(f"monitor must be a list of bus names, not {buses!r}.")
    names = tuple(str(bus) for bus in buses)
    if not names:
        raise InputError("monitor is empty; name at least one bus, or pass None for every bus with a load or pump.")
    return names


@dataclass(frozen=True)
class Settings:
    """The arguments of ``add_voltage_support`` other than the feeder; docs/reference.md gives their meaning."""

    pumps: dict[str, PumpConnection] = field(default_factory=dict)
    sigma: Series | dict[str, float] = 0.0
    voltage_limits: tuple[float, float] = (0.95, 1.05)
    monitor: tuple[str, ...] | None = None
    min_pressure: float | dict[str, float] | None = None
    max_pressure: float | dict[str, float] | None = None
    final_level: str | dict[str, float] = "initial"
    tank_margin: float = 0.0
    energy_price_per_kwh: Price | None = None
    reserve_price_per_kwh: Price = 0.01
    demand_charge_per_kw: float | None = None
    horizon: int | None = None
    period: int = 3600
    demand_sigma: Price = field(default=0.0, metadata=_ADDED)
    controls: str = field(default="timetable", metadata=_ADDED)
    feeder_controls: str = field(default="hold", metadata=_ADDED)
    source_error_pu: float = field(default=0.0, metadata=_ADDED)
    meter_error_pu: float = field(default=0.0, metadata=_ADDED)
    max_loading: float | None = field(default=None, metadata=_ADDED)
    no_worse: bool = field(default=False, metadata=_ADDED)
    max_power_kw: Cap | dict[str, Cap] = field(default=None, metadata=_ADDED)
    policy: str = field(default="affine", metadata=_ADDED)
    currency: str | None = field(default=None, metadata=_ADDED)

    def __post_init__(self) -> None:
        _store(
            self,
            pumps=_connections(self.pumps),
            sigma=_sigma(self.sigma),
            voltage_limits=_range("voltage_limits (pu)", self.voltage_limits, 0, 2),
            monitor=_optional(self.monitor, _monitor),
            min_pressure=_optional(self.min_pressure, lambda value: _by_name("min_pressure", value, number)),
            max_pressure=_optional(self.max_pressure, lambda value: _by_name("max_pressure", value, number)),
            final_level=(
                _by_name("final_level", self.final_level, number)
                if isinstance(self.final_level, Mapping | pd.Series)
                else choice("final_level, unless it maps tanks to levels,", self.final_level, ("initial", "baseline"))
            ),
            tank_margin=number("tank_margin", self.tank_margin, 0),
            energy_price_per_kwh=_optional(
                self.energy_price_per_kwh, lambda value: _price("energy_price_per_kwh", value, -math.inf)
            ),
            reserve_price_per_kwh=_price("reserve_price_per_kwh", self.reserve_price_per_kwh, 0),
            demand_charge_per_kw=_optional(
                self.demand_charge_per_kw, lambda value: number("demand_charge_per_kw", value, 0)
            ),
            horizon=_optional(self.horizon, lambda value: whole("horizon (seconds)", value, 60)),
            period=whole("period (seconds)", self.period, 60),
            demand_sigma=_demand_sigma(self.demand_sigma),
            controls=choice("controls", self.controls, ("timetable", "keep")),
            feeder_controls=choice("feeder_controls", self.feeder_controls, ("hold", "live")),
            no_worse=_switch("no_worse", self.no_worse),
            max_power_kw=_cap(self.max_power_kw),
            policy=str(choice("policy", self.policy, ("affine", "curtail"))),
            currency=_optional(self.currency, str),
            source_error_pu=number("source_error_pu", self.source_error_pu, 0, 0.2),
            meter_error_pu=number("meter_error_pu", self.meter_error_pu, 0, 0.05),
            max_loading=_optional(
                self.max_loading, lambda value: number("max_loading (1 is the rating)", value, 0, 10)
            ),
        )

    @property
    def on_feeder(self) -> list[bool]:
        """For each of `pumps`."""
        return [how.bus is not None for how in self.pumps.values()]

    def to_dict(self, default_speeds: bool = False) -> dict[str, Any]:
        """Every setting as plain values. A default speed_range is left out unless asked for, so that it stays one."""
        data = _as_dict(self) | {"pumps": {name: _as_dict(how) for name, how in self.pumps.items()}}
        for name in (name for name, how in self.pumps.items() if how._default_speeds and not default_speeds):
            del data["pumps"][name]["speed_range"]
        return data

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Settings:
        """The inverse of `to_dict`, also after a trip through JSON. Missing keys take their defaults."""
        pumps = {name: PumpConnection(**how) for name, how in data.get("pumps", {}).items()}
        return cls(**{**data, "pumps": pumps})
