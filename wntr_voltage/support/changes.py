"""Settings with some values changed, and prices read from files and fitted to the periods."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..demand.files import given_total
from ..errors import clock
from ..io.tables.series import per_period, read_table, several_columns
from ..settings import Settings
from ..solving.study import study_horizon

# Per kWh. Dearer than this is more likely to be per MWh, or in cents.
_BELIEVABLE_PRICE = 5.0
_PRICES = ("energy_price_per_kwh", "reserve_price_per_kwh")


def changed_settings(wn: WaterNetworkModel, settings: Settings, changes: dict[str, Any]) -> Settings:
    """`settings` with `changes`. Prices from a CSV file, or in a table by time of day, become one for each period."""
    if "total_demand" in changes:
        changes = changes | {"total_demand": given_total(changes["total_demand"], wn.options.time.start_clocktime)}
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
