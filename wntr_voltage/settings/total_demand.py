"""The check and the flag of `total_demand`."""

import datetime
import itertools
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..errors import InputError
from . import checks, readers

# Each value holds from its time: seconds since the model's start, or a date and time in ISO form.
Steps = tuple[tuple[float, float], ...] | tuple[tuple[str, float], ...]
TotalDemand = checks.Series | Steps


def check_total_demand(name: str, value: Any) -> TotalDemand:
    """One number, one for each period, or values by time."""
    if isinstance(value, pd.Series) and isinstance(value.index, pd.RangeIndex) and value.index.step == 1:
        value = value.to_list()
    if isinstance(value, Mapping | pd.Series):
        value = list(value.items())
    if isinstance(value, pd.DataFrame):
        raise InputError(f"{name} must be one series, not a table; choose a column.")
    if not checks.is_sequence(value):
        return checks.number(name, value, 0)
    if not len(value):
        raise InputError(f"{name} is empty; give m3/s by time, or None for the model's own demands.")
    if all(checks.is_sequence(item) and len(item) == 2 for item in value):
        return _steps(name, list(value))
    return checks.series(name, value, 0)


def _steps(name: str, pairs: list[Any]) -> Steps:
    times = [_time(name, time) for time, _ in pairs]
    try:
        rises = all(before < after for before, after in itertools.pairwise(times))
    except TypeError:
        raise InputError(f"The times of {name} must all be seconds, or all be dates with or without a zone.") from None
    if not rises:
        raise InputError(f"The times of {name} must rise from row to row; sort them, and give each once.")
    stored: list[Any] = [time if isinstance(time, float) else time.isoformat() for time in times]
    return tuple((time, checks.number(f"{name} at {time}", flow, 0)) for time, (_, flow) in zip(stored, pairs))


def _time(name: str, time: Any) -> Any:
    if isinstance(time, datetime.timedelta):
        return time.total_seconds()
    if not isinstance(time, str | datetime.datetime):
        return checks.number(f"A time of {name} (seconds)", time)
    try:
        return datetime.datetime.fromisoformat(time if isinstance(time, str) else time.isoformat())
    except ValueError:
        raise InputError(f"{name} has the time {time!r}; give seconds, or one such as '2026-12-21 06:00'.") from None


def read_total_demand(text: str) -> Any:
    """Flows, or else the path of a file."""
    if text.lower().endswith((".csv", ".txt", ".tsv", ".xlsx")):
        return text
    return readers.series(readers.flow)(text)
