"""Each day of a season: what was forecast for it from the time before, and what came."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..demand.forecast import forecast_demand
from ..demand.history import ONE_DAY, dated, measured_beside, step_of
from ..errors import InputError
from ..settings import checks, whole
from ..water.timetable import Horizon


@dataclass(frozen=True)
class DayDemand:
    """m3/s by seconds since `start`, over the horizon. In the day's `gap_hours` the forecast stands in for `real`."""

    start: pd.Timestamp
    forecast: pd.Series
    real: pd.Series
    gap_hours: float


def day_demands(demand: Any, start_date: Any, days: int | None, horizon: Horizon, holidays: Any) -> list[DayDemand]:
    """Days go by the wall clock, as EPANET's and the prices do, so each has 24 hours."""
    readings = dated("demand", demand).tz_localize(None).sort_index(kind="stable")
    first = pd.Timestamp(checks.day("start_date", start_date)) + pd.Timedelta(seconds=horizon.clock)
    step = step_of("demand", readings)
    covered = max((readings.index[-1] + step - first) // ONE_DAY, 0)
    count = covered if days is None else whole("days", days, 1)
    if not 0 < count <= covered:
        raise InputError(
            f"demand ends at {readings.index[-1]:%Y-%m-%d %H:%M}, so it covers {covered} whole days from "
            f"{first:%Y-%m-%d %H:%M}. Begin earlier, or ask for fewer days."
        )
    return [_day(readings, first + k * ONE_DAY, horizon.end, holidays) for k in range(count)]


def _day(readings: pd.Series, start: pd.Timestamp, duration: int, holidays: Any) -> DayDemand:
    with warnings.catch_warnings():
        # The season's report counts the gaps.
        warnings.filterwarnings("ignore", "The history of demand has no reading")
        forecast = forecast_demand(readings, start, duration, holidays=holidays)
    real, step = measured_beside(readings, forecast), pd.Timedelta(forecast.index.freq)
    is_gap = np.isnan(real)
    gap_hours = is_gap[forecast.index < start + ONE_DAY].sum() * step.total_seconds() / 3600
    seconds = (forecast.index - start).total_seconds().to_numpy()
    filled = np.where(is_gap, forecast, real)
    return DayDemand(start, pd.Series(forecast.to_numpy(), seconds), pd.Series(filled, seconds), float(gap_hours))
