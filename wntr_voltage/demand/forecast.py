"""Demand by time: the usual for that time and kind of day, corrected by a robust regression on the latest residuals.

Tables are (days, steps). Each day begins at the time of day at which the forecast does.
"""

import datetime
import warnings
from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats, Ints
from ..errors import InputError
from ..settings import checks, number
from ..settings.units import DAY
from .history import ONE_DAY, dated, moment, on_steps, step_of

# Days from which the usual demand is taken, and on which the regression is fitted.
_USUAL_DAYS, _FITTED_DAYS = 56, 84
# Days of readings without which a Saturday or a Sunday would be known from one alone.
LEAST_DAYS = 14
_MOST_DAYS_AHEAD = 28
# The last residuals are those of three hours, so that their median passes over a spike. They fade within hours.
_LAST_HOURS, _FADING_HOURS = 3, 4
# Median residuals by which a step may differ from its day before it counts as a spike.
_SPIKE = 4
_FRIDAY, _SUNDAY = 4, 6


def forecast_demand(history: pd.Series, start: Any, duration: float = DAY, *, holidays: Any = None) -> pd.Series:
    """A forecast of demand, in the unit of `history` and at its step. Nothing from `start` on is read.

    Parameters
    ----------
    history
        Readings with a DatetimeIndex, each the mean of the step that it begins. It may have gaps, spikes and changes
        of the clock. At least 14 days of the last 8 weeks are needed, and the last 21 weeks are used.
    start, duration
        A time such as ``"2026-12-21 06:00"``, and seconds. The forecast begins with the step that holds `start`.
    holidays
        Days that count as Sundays: a country, such as ``"IT"`` or ``"US-CA"``, or a list of days.
    """
    readings, is_holiday = dated("history", history), holiday_calendar(holidays)
    start = moment("start", start, readings.index.tz)
    seconds = number("duration (seconds)", duration, 1, _MOST_DAYS_AHEAD * DAY)
    readings = readings[readings.index < start]
    if len(readings) < 2:
        raise _too_short(0, start)
    step = step_of("history", readings)
    last = readings.index[-1]
    first = start - (start - last.floor("min", ambiguous=bool(last.dst()))) % step
    times = pd.date_range(first, start + pd.Timedelta(seconds=seconds), freq=step, inclusive="left")

    past_days, steps = _USUAL_DAYS + _FITTED_DAYS + 7, ONE_DAY // step
    origin = first.tz_localize(None) - past_days * ONE_DAY
    places = np.asarray((times.tz_localize(None) - origin) // step)
    days = places.max() // steps + 1
    table = on_steps(readings[readings.index < first], origin, step, days * steps).reshape(days, steps)
    table[past_days:] = np.nan
    # A meter that fails reads 0, at a time of day at which water is usually drawn.
    table[(table == 0) & (_median(table, 0) > 0)] = np.nan
    _check_enough(table[:past_days], start)
    weekdays = _weekdays(pd.date_range(origin, periods=days * steps, freq=step), is_holiday).reshape(days, steps)
    values = _continued(table, weekdays, past_days).ravel()[places]
    if np.isnan(values).any():
        raise InputError(
            f"history has no reading at {times[np.isnan(values)][0]:%H:%M} on any day of the last 8 weeks. Add some, "
            "or give it longer steps, as with .resample('2h').mean()."
        )
    return pd.Series(np.maximum(values, 0), times, name=readings.name)


def holiday_calendar(holidays: Any) -> Container[datetime.date]:
    if holidays is None:
        return ()
    if isinstance(holidays, str):
        from holidays import country_holidays

        country, _, region = holidays.strip().upper().partition("-")
        try:
            return country_holidays(country, region or None)
        except NotImplementedError:
            raise InputError(
                f"holidays is {holidays!r}; give a country's ISO code, such as 'IT' or 'US-CA', or a list of days."
            ) from None
    if hasattr(holidays, "get_named"):
        # A calendar of the package holidays is empty until it is asked about a year.
        return holidays
    if not isinstance(holidays, Iterable):
        raise InputError(f"holidays must be a country's code, such as 'IT', or a list of days, not {holidays!r}.")
    return {datetime.date.fromisoformat(checks.day("Each of holidays", day)) for day in holidays}


def _too_short(days: float, start: pd.Timestamp) -> InputError:
    return InputError(
        f"The history of demand has {np.floor(10 * days) / 10:g} days of readings in the 8 weeks before "
        f"{start:%Y-%m-%d %H:%M}, and a forecast needs {LEAST_DAYS}. Give a longer history, or begin later."
    )


def _check_enough(past: Floats, start: pd.Timestamp) -> None:
    is_read = np.isfinite(past[-_USUAL_DAYS:])
    # The hour that the clock skips in spring is no reading that anyone could give.
    if (days := is_read.mean(axis=1).sum()) < LEAST_DAYS - 1 / 24 - 1e-9:
        raise _too_short(days, start)
    if silent := int(np.argmax(is_read[::-1].any(axis=1))):
        warnings.warn(
            f"The history of demand has no reading in the {24 * silent} hours before {start:%Y-%m-%d %H:%M}, so the "
            "forecast misses any change since then.",
            stacklevel=3,
        )


def _weekdays(times: pd.DatetimeIndex, holidays: Container[datetime.date]) -> Ints:
    which, days = pd.factorize(times.normalize())
    return np.array([_SUNDAY if day in holidays else day.weekday() for day in days.date])[which]


def _continued(table: Floats, weekdays: Ints, past_days: int) -> Floats:
    """`table`, with a forecast in its rows from `past_days` on."""
    kinds = np.maximum(weekdays, _FRIDAY)
    usual = _usual(table, kinds)
    usual = np.where(np.isnan(usual), _usual(table, 0 * kinds), usual)
    residual = table - usual
    of_the_weekday = np.nan_to_num(_usual(table, weekdays) - usual)
    scale = float(np.nan_to_num(_median(np.abs(residual).ravel(), 0)))
    latest = _latest(residual, scale)
    continued = table.copy()
    for ahead in range(1, len(table) - past_days + 1):
        today = past_days - 1 + ahead
        predictors = np.dstack([np.roll(latest, ahead, axis=0), of_the_weekday])
        fitted = slice(past_days - _FITTED_DAYS, past_days)
        weights = _robust_fit(predictors[fitted], residual[fitted], scale)
        continued[today] = usual[today] + predictors[today] @ weights
    return continued


def _usual(table: Floats, kinds: Ints) -> Floats:
    """The median of the same step on the earlier days of the same kind."""
    earlier, their_kinds = (_windows(values, _USUAL_DAYS + 1)[..., :-1] for values in (table, kinds.astype(float)))
    return _median(np.where(their_kinds == kinds[..., None], earlier, np.nan), -1)


def _latest(residual: Floats, scale: float) -> Floats:
    """(days, steps, predictors): what the residuals up to the end of each day tell of a later one."""
    steps = residual.shape[1]
    hours = 24 * np.arange(steps) / steps
    of_the_day = _median(residual, 1)[:, None]
    of_the_last_hours = _median(residual[:, hours >= min(24 - _LAST_HOURS, hours[-1])], 1)[:, None]
    by_step = of_the_day + np.clip(residual - of_the_day, -_SPIKE * scale, _SPIKE * scale)
    by_step_of_the_week = np.nan_to_num(_median(_windows(residual, 7), -1))
    of_the_week = by_step_of_the_week.mean(axis=1, keepdims=True)
    fading = of_the_last_hours * np.exp(-hours / _FADING_HOURS)
    return np.nan_to_num(np.dstack(np.broadcast_arrays(of_the_day, fading, by_step, by_step_of_the_week, of_the_week)))


def _robust_fit(predictors: Floats, residual: Floats, scale: float) -> Floats:
    """Least absolute errors, rounded off near 0. A small ridge settles predictors that say the same, or nothing."""
    from scipy.optimize import least_squares

    is_read, count = np.isfinite(residual), predictors.shape[-1]
    if not scale:
        return np.zeros(count)
    rows = np.vstack([predictors[is_read] / scale, np.eye(count)])
    wanted = np.r_[residual[is_read] / scale, np.zeros(count)]
    return least_squares(lambda x: rows @ x - wanted, np.zeros(count), lambda _: rows, loss="soft_l1", f_scale=0.5).x


def _windows(table: Floats, days: int) -> Floats:
    """(days, steps, window): each day, last, and those before it."""
    return sliding_window_view(np.pad(table, ((days - 1, 0), (0, 0)), constant_values=np.nan), days, axis=0)


def _median(values: Floats, axis: int) -> Floats:
    """Of the values that are not NaN. NumPy's own warns where there are none."""
    ordered, count = np.sort(values, axis), np.isfinite(values).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, middle, axis) for middle in (np.maximum(count - 1, 0) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)
