"""A dated series of readings, on the wall clock and on even steps."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

ONE_DAY = pd.Timedelta(days=1)


def dated(name: str, value: Any) -> pd.Series:
    """`value` as floats in order of time, without its gaps. A negative or infinite reading is a gap."""
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if not isinstance(value, pd.Series) or not isinstance(value.index, pd.DatetimeIndex):
        raise InputError(
            f"{name} must be one pandas Series with a DatetimeIndex, such as "
            "pd.read_csv(path, index_col=0, parse_dates=True)['flow']."
        )
    try:
        values = value.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers; make its text NaN with pd.to_numeric(errors='coerce').") from None
    is_read = np.isfinite(values) & (values >= 0) & value.index.notna()
    return pd.Series(values[is_read], value.index[is_read], name=value.name).sort_index(kind="stable")


def moment(name: str, value: Any, zone: datetime.tzinfo | None) -> pd.Timestamp:
    """A time in the `zone` of the readings. Of two that the clock shows alike, it is the first."""
    try:
        stamp = pd.Timestamp(datetime.datetime.fromisoformat(value.strip()) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or not isinstance(value, str | datetime.date | np.datetime64):
        raise InputError(f"{name} must be a time with its year first, such as '2026-12-21 06:00', not {value!r}.")
    if stamp.tz is None:
        return stamp.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    if zone is None:
        raise InputError(f"{name} has a time zone, but the readings have none; give it on their clock, without one.")
    return stamp.tz_convert(zone)


def step_of(name: str, readings: pd.Series) -> pd.Timedelta:
    """The commonest time between two readings, to the minute."""
    between = readings.index.unique().to_series().diff().dropna().dt.round("min")
    if between.empty:
        raise InputError(f"{name} has fewer than two readings; give one for each hour, or more often.")
    step = max(between.mode().iloc[0], pd.Timedelta(minutes=1))
    if ONE_DAY % step:
        raise InputError(
            f"{name} has a reading every {step.total_seconds() / 60:g} minutes, which does not divide a day. "
            "Give it even steps, as with .resample('1h').mean()."
        )
    return step


def on_steps(readings: pd.Series, first: pd.Timestamp, step: pd.Timedelta, count: int) -> np.ndarray:
    """The mean of the readings nearest to each of `count` steps from `first`, by the wall clock; NaN if there are none.

    So the hour that a clock repeats is one hour, and the hour that it skips is a gap.
    """
    places = np.floor((readings.index.tz_localize(None) - first) / step + 0.5).astype(int)
    return readings.groupby(places).mean().reindex(range(count)).to_numpy(copy=True)


def measured_beside(readings: pd.Series, forecast: pd.Series) -> np.ndarray:
    """The readings on the steps of a `forecast`. A gap is NaN, and so is a 0 from a meter that has failed."""
    first, step = forecast.index[0], pd.Timedelta(forecast.index.freq)
    measured = on_steps(readings[first - step : forecast.index[-1] + step], first, step, len(forecast))
    return np.where((measured == 0) & (forecast.to_numpy() > 0), np.nan, measured)
