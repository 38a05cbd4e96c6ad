"""Settings with some values changed, or over another horizon."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from wntr.network import WaterNetworkModel

from ..demand.files import given_total
from ..errors import InputError, clock
from ..io.tariffs.reader import with_tariff_read
from ..settings import Settings
from ..settings.connection import with_options
from ..settings.declaration import declarations, repeated_spans
from ..settings.fitted import FittedPrice
from ..settings.units import DAY
from ..solving.study import study_horizon
from ..water.timetable import Horizon
from .price_tables import fitted_again, with_price

_PRICES = ("energy_price_per_kwh", "reserve_price_per_kwh")


def changed_settings(wn: WaterNetworkModel, settings: Settings, changes: dict[str, Any]) -> Settings:
    """`settings` with `changes`. Prices from a file or a table with times become one for each period.

    They are fitted again when the date, the horizon or the period changes.
    """
    before = settings
    changes = with_tariff_read(settings, changes)
    if "total_demand" in changes:
        changes = changes | {"total_demand": given_total(changes["total_demand"], wn.options.time.start_clocktime)}
    settings = replace(settings, **{name: value for name, value in changes.items() if name not in _PRICES})
    for fit in before._fitted:
        if fit.setting in changes:
            continue
        if fit.days is not None and settings.date != before.date:
            settings = fitted_again(wn, settings, fit)
        elif (settings.horizon, settings.period) != (before.horizon, before.period):
            settings = _on_other_periods(wn, settings, fit)
    for name in _PRICES:
        if name in changes:
            settings = with_price(wn, settings, name, changes[name])
    return settings


def _on_other_periods(wn: WaterNetworkModel, settings: Settings, fit: FittedPrice) -> Settings:
    """Horizon, period and prices may be set one after another, so a misfit is an error only once it is solved."""
    try:
        return fitted_again(wn, settings, fit)
    except InputError as error:
        others = [other for other in settings._fitted if other.setting != fit.setting]
        return replace(settings, _fitted=(*others, replace(fit, fault=str(error))))


def until(wn: WaterNetworkModel, settings: Settings, end: int) -> Settings:
    """`settings` with a horizon of `end` seconds, and each value by period cut or extended to it.

    Prices from a table are fitted again. Of other values, whole days repeat, and so do outages and calls.
    """
    old = study_horizon(wn, settings)
    settings = replace(settings, horizon=end)
    new = study_horizon(wn, settings)
    if new == old:
        return settings
    from_tables = {fit.setting: fit for fit in settings._fitted}
    for name, declared in declarations(Settings).items():
        if name in from_tables:
            settings = fitted_again(wn, settings, from_tables[name])
        elif declared.by_period:
            settings = replace(settings, **{name: _resized(name, getattr(settings, name), old, new)})
    return settings if old.end % DAY else _with_spans_repeated(settings, old.end, end)


def _with_spans_repeated(settings: Settings, every: int, end: int) -> Settings:
    pumps = {name: with_options(how, repeated_spans(how, every, end)) for name, how in settings.pumps.items()}
    return replace(settings, pumps=pumps, **repeated_spans(settings, every, end))


def _resized(name: str, value: Any, old: Horizon, new: Horizon) -> Any:
    if isinstance(value, dict):
        return {key: _resized(f"{name}[{key!r}]", item, old, new) for key, item in value.items()}
    if not isinstance(value, tuple):
        return value
    old.check_count(name, value)
    if new.end > old.end and old.end % DAY:
        raise InputError(
            f"{name} has values for {clock(old.end)} hours, which are not whole days and so cannot repeat until "
            f"{clock(new.end)}. Give it for whole days, or set horizon to that end and give a value for each period."
        )
    return tuple(value[k % len(value)] for k in range(new.periods))
