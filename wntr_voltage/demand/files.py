"""Demands from files."""

import os
from typing import Any

import pandas as pd

from ..io.tables.dated import read_dated
from ..io.tables.series import read_series


def given_total(value: Any, clock_start: float) -> Any:
    """`total_demand` with its file read, and with times of day as seconds since the model's start."""
    if isinstance(value, str | os.PathLike):
        series = read_series(value)
        value = read_dated(value) if "date" in series.attrs else series
    if isinstance(value, pd.Series) and value.index.name == "time" and value.index.dtype.kind in "iuf":
        return dict(zip(value.index - clock_start, value))
    return value
