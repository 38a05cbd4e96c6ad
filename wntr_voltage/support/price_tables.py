"""Prices from a file or a table, fitted to the periods."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..errors import clock
from ..io.tables.days import covering, dated_steps, is_dated
from ..io.tables.series import per_period, period_means, read_prices
from ..io.tables.stamps import midnight_of
from ..io.tables.table import several_columns
from ..problem.price_days import begins_late, check_same_day, day_not_chosen, odd_hours
from ..problem.tariff import BELIEVABLE_PRICE
from ..settings import Settings
from ..settings.fitted import FittedPrice, PriceDays
from ..settings.units import DAY
from ..solving.study import study_horizon
from ..water.timetable import Horizon


def with_price(wn: WaterNetworkModel, settings: Settings, name: str, price: Any) -> Settings:
    """`price` is whatever the user may give for the setting `name`."""
    if isinstance(price, str | os.PathLike):
        price = read_prices(price)
    if isinstance(price, pd.DataFrame) and "path" in price.attrs:
        price = _by_pump_or_for_all(price, wn.pump_name_list)
    if isinstance(price, pd.Series | pd.DataFrame):
        _warn_of_doubts(name, price, int(wn.options.time.start_clocktime))
        settings = replace(settings, currency=settings.currency or price.attrs.get("currency"))
    settings = replace(settings, _fitted=tuple(fit for fit in settings._fitted if fit.setting != name))
    parts = _by_pump(price)
    if not any(map(_has_times, parts.values())):
        return _with(settings, name, price)
    # Copies, since the user may go on to change the table.
    return _fitted(wn, settings, name, {pump: p.copy() if _has_times(p) else p for pump, p in parts.items()})


def _by_pump_or_for_all(table: pd.DataFrame, pumps: list[str]) -> pd.Series | pd.DataFrame:
    """A file's prices by pump, or else its one column."""
    if set(table.columns) & set(pumps):
        return table
    if table.shape[1] > 1:
        raise several_columns(table.attrs["path"], list(table))
    return table.iloc[:, 0]


def fitted_again(wn: WaterNetworkModel, settings: Settings, fit: FittedPrice) -> Settings:
    """For the date, horizon and period of `settings`."""
    if fit.table is not None:
        return _fitted(wn, settings, fit.setting, fit.table)
    assert fit.days is not None
    check_same_day(fit.setting, fit.days, settings)
    horizon = study_horizon(wn, settings)
    parts = {pump: _as_dated(values, fit.days, horizon) for pump, values in _by_pump(fit.values).items()}
    values, (found, *_) = _values(parts, fit.setting, fit.days.date, horizon)
    days = replace(fit.days, last=min(fit.days.last, found.last), chosen=fit.days.chosen or settings.date is not None)
    return _with_fit(settings, FittedPrice(fit.setting, values, None, days), horizon)


def _as_dated(values: Any, days: PriceDays, horizon: Horizon) -> Any:
    """Stored prices by period as dated rows."""
    if not isinstance(values, tuple):
        return values
    times = days.period * np.arange(len(values))
    stamps = pd.to_datetime(midnight_of(days.date) + horizon.clock + times, unit="s")
    return pd.Series(values, stamps)[times + days.period > days.first]


def _fitted(wn: WaterNetworkModel, settings: Settings, name: str, parts: dict[str | None, Any]) -> Settings:
    horizon = study_horizon(wn, settings)
    values, found = _values(parts, name, settings.date, horizon)
    days = None
    if found:
        days = replace(found[0], first=max(each.first for each in found), last=min(each.last for each in found))
    return _with_fit(settings, FittedPrice(name, values, parts, days), horizon)


def _values(parts: dict[str | None, Any], name: str, date: str | None, horizon: Horizon) -> tuple[Any, list[PriceDays]]:
    """The setting's value, and the days of each part that is dated. All take the day of the first."""
    values, found = dict(parts), []
    for pump, part in parts.items():
        if not _has_times(part):
            continue
        if not is_dated(part):
            values[pump] = per_period(part, horizon.period, horizon.periods, horizon.clock, name)
            continue
        chosen = date is not None or bool(part.attrs.get("chosen"))
        steps, date = dated_steps(part, name, date, horizon.clock)
        if not chosen and np.ptp(steps.knots) > DAY:
            warnings.warn(day_not_chosen(name, date), stacklevel=6)
        start = midnight_of(date) + horizon.clock
        values[pump] = period_means(*covering(steps, start, start + horizon.end, name), start + horizon.boundaries)
        first, last = (int(np.clip(time - start, 0, horizon.end)) for time in steps.knots[[0, -1]])
        skipped, repeated = (
            tuple(time - start for time in times if start <= time < start + horizon.end)
            for times in (steps.skipped, steps.repeated)
        )
        found.append(PriceDays(date, chosen, horizon.period, first, last, skipped, repeated))
    return values.get(None, values), found


def _with_fit(settings: Settings, fit: FittedPrice, horizon: Horizon) -> Settings:
    """Warns of what an earlier fit of the same table has not."""
    if fit.days is not None:
        doubts = odd_hours(fit.setting, fit.days, horizon)
        if fit.days.first > 0:
            doubts.append(begins_late(fit.setting, fit.days, horizon))
        said = [text for old in settings._fitted if old.setting == fit.setting for text in old.warned]
        for doubt in doubts:
            if doubt not in said:
                warnings.warn(doubt, stacklevel=6)
        fit = replace(fit, warned=tuple(doubts))
    settings = _with(settings, fit.setting, fit.values)
    others = [other for other in settings._fitted if other.setting != fit.setting]
    return replace(settings, _fitted=(*others, replace(fit, values=getattr(settings, fit.setting))))


def _with(settings: Settings, name: str, value: Any) -> Settings:
    return replace(settings, **{name: value})


def _by_pump(price: Any) -> dict[str | None, Any]:
    """A price for all pumps is under None."""
    if isinstance(price, Mapping | pd.DataFrame):
        return {str(pump): price[pump] for pump in price}
    return {None: price}


def _has_times(price: Any) -> bool:
    return isinstance(price, pd.Series) and (price.index.name == "time" or is_dated(price))


def _warn_of_doubts(name: str, price: pd.Series | pd.DataFrame, clock_start: int) -> None:
    sizes = np.abs(pd.to_numeric(price.to_numpy().ravel(), errors="coerce"))
    sizes = sizes[~np.isnan(sizes)]
    if len(sizes) and sizes.max() > BELIEVABLE_PRICE and np.median(sizes) > 1:
        warnings.warn(
            f"{name} reaches {sizes.max():g} per kWh, which is hard to believe. If the file is per MWh or in cents, "
            "say so with unit= in read_series.",
            stacklevel=5,
        )
    if clock_start and isinstance(price.index, pd.RangeIndex) and price.index.name != "time":
        warnings.warn(
            f"{name} has no times, so its first row is for the model's start, {clock(clock_start)} on the clock, and "
            "not for midnight. Add a column of times if that is wrong.",
            stacklevel=5,
        )
