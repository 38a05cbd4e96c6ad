"""The demand of a plan that is made in the course of a day: as measured so far, and as forecast from then on."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .forecast import forecast_demand
from .history import dated, measured_beside


def expected_demand(
    history: pd.Series, start: datetime.datetime, now: datetime.datetime, end: datetime.datetime, holidays: Any
) -> pd.Series:
    """From the model's `start` to the plan's `end`. Nothing from `now` on is read."""
    ahead = forecast_demand(history, now, (end - now).total_seconds(), holidays=holidays)
    if ahead.index[0] <= start:
        return ahead
    expected = forecast_demand(history, start, (ahead.index[0] - start).total_seconds(), holidays=holidays)
    readings = dated("history", history)
    measured = measured_beside(readings[readings.index < ahead.index[0]], expected)
    return pd.concat([expected.where(np.isnan(measured), measured), ahead])
