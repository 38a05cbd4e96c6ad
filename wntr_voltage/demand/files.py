"""Demands from files, in m3/s."""

import os
from typing import Any

import pandas as pd
from wntr.epanet.util import FlowUnits

from ..errors import InputError
from ..io.tables.cells import unit_in_brackets
from ..io.tables.dated import read_dated
from ..io.tables.series import read_series
from ..settings.units import DAY, HOUR

_LITRES = {"l": 1, "kl": 1000, "m3": 1000, "ml": 1e6}
_SECONDS = {"s": 1, "min": 60, "h": HOUR, "hr": HOUR, "d": DAY, "day": DAY}
_UNITS = {
    f"{volume}/{time}": size / 1000 / seconds for volume, size in _LITRES.items() for time, seconds in _SECONDS.items()
}
_UNITS |= {unit.name.lower(): unit.factor for unit in FlowUnits if unit is not FlowUnits.SI} | {"cms": 1.0}


def read_history(
    path: str | os.PathLike[str], column: str | None = None, unit: str | None = None, timezone: str | None = None
) -> pd.Series:
    """A dated series, from the `unit` that is given, or else that its header names, or else m3/s."""
    readings = read_dated(path, column=column, timezone=timezone)
    named = readings.attrs.get("unit")
    if unit is not None and _spelt(named or "") in _UNITS and _factor(named, path) != _factor(unit, path):
        raise InputError(f"{os.fspath(path)} is in {named}, by its header, and not in {unit}. Leave that unit out.")
    return readings * _factor(unit or named, path)


def given_total(value: Any, clock_start: float) -> Any:
    """`total_demand` with its file read, and with times of day as seconds since the model's start."""
    if isinstance(value, str | os.PathLike):
        series = read_series(value)
        if "date" in series.attrs:
            return read_history(value)
        value = series * _factor(unit_in_brackets(str(series.name)), value)
    if not isinstance(value, pd.Series) or value.index.name != "time" or value.index.dtype.kind not in "iuf":
        return value
    if "date" in value.attrs:
        return value.set_axis(pd.Timestamp(value.attrs["date"]) + pd.to_timedelta(value.index, unit="s"))
    return dict(zip(value.index - clock_start, value))


def _spelt(unit: str) -> str:
    return unit.lower().replace("³", "3").replace("^", "").replace(" ", "")


def _factor(unit: str | None, path: str | os.PathLike[str]) -> float:
    if unit is not None and _spelt(unit) not in _UNITS:
        raise InputError(
            f"The unit {unit!r} of {os.fspath(path)} is no flow that is known. Name one such as L/s, m3/h, ML/d, gpm "
            "or MGD, in brackets in its header."
        )
    return 1.0 if unit is None else _UNITS[_spelt(unit)]
