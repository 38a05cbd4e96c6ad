"""Prices and load shapes from CSV files as spreadsheets save them, and their value in each period."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...errors import InputError, clock
from ...settings import checks
from ...settings.units import DAY, HOUR
from .cells import file_lines
from .clock_changes import is_skipped_hour
from .days import first_midnights, from_day
from .grid import Column, Sheet
from .numbers import no_number
from .price_units import currency_in, per_kwh
from .table import Table, or_another_column, parsed, reading, several_columns

MAX_BYTES = 8 * 2**20


def read_table(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    *,
    unit: str | None = None,
    timezone: str | None = None,
    time_column: str | None = None,
    where: Mapping[str, Any] | None = None,
    date: Any = None,
) -> pd.DataFrame:
    """Read a CSV or .xlsx file with a column for each series, such as prices by pump.

    If the file has times, the index is "time": seconds after midnight of its first day, at which each value begins
    to hold. Otherwise the rows are numbered from 0. If it has dates, that day is ``attrs["date"]``.
    docs/files.md has the rules.

    Parameters
    ----------
    path
        The file, of at most 8 MB.
    encoding
        Needed only for column names in a legacy code page other than Windows-1252.
    unit
        Converts prices to currency per kWh. It is the file's unit, such as ``"MWh"`` or ``"p/kWh"``; with ``"kWh"``
        they are converted from whatever unit the file names. Without it the file's numbers are returned.
    timezone
        The zone of the model's clock, such as ``"Europe/Berlin"``, for timestamps in UTC or with an offset.
    time_column
        The column of times, if there are several.
    where
        Keeps the rows that have these values, such as ``{"Zone": "WEST"}``.
    date
        The first day to keep of dated rows, such as ``"2026-12-21"``.
    """
    return _read(path, encoding, None, unit, timezone, time_column, where, date)


def read_series(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    *,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    time_column: str | None = None,
    where: Mapping[str, Any] | None = None,
    date: Any = None,
) -> pd.Series:
    """Read one series, such as a tariff or a load shape: the file's only one, or its `column`. See `read_table`."""
    table = _read(path, encoding, column, unit, timezone, time_column, where, date)
    if table.shape[1] != 1:
        raise several_columns(path, list(table))
    return table.iloc[:, 0]


def read_prices(
    path: str | os.PathLike[str],
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    time_column: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """As `read_table`, per kWh, for a plan whose day is chosen later. So dated rows with no price are kept, as NaN.

    Its `attrs` have the ``path`` too.
    """
    text = file_lines(path, MAX_BYTES, None)
    with reading(path) as notes:
        table = parsed(text, column, time_column, where, timezone, notes)
        if not table.timing.first_days:
            notes += _repeats(table.timing.repeated)
        frame = _frame(table, unit or "kWh", notes)
    frame.attrs["path"] = os.fspath(path)
    return frame


def _read(
    path: str | os.PathLike[str],
    encoding: str | None,
    column: str | None,
    unit: str | None,
    timezone: str | None,
    time_column: str | None,
    where: Mapping[str, Any] | None,
    date: Any,
) -> pd.DataFrame:
    day = None if date is None else checks.day("date", date)
    text = file_lines(path, MAX_BYTES, encoding)
    with reading(path) as notes:
        table = parsed(text, column, time_column, where, timezone, notes)
        frame = _frame(table, unit, notes)
        rows = table.timing.rows
        if day is not None and table.timing.first_days:
            frame = from_day(frame, day)
            rows = rows[-len(frame) :]
        notes += _repeats(frame.attrs.get("repeated", ()))
        return _without_blanks(frame, table, rows, notes) if frame.isna().any(axis=None) else frame


def _repeats(hours: tuple[int, ...]) -> list[str]:
    starts = dict.fromkeys(clock(time % DAY) for time in hours)
    return [f"the clocks go back, so the hour from {start} is repeated; its first prices are used" for start in starts]


def _frame(table: Table, unit: str | None, notes: list[str]) -> pd.DataFrame:
    sheet, timing, first, values = table.sheet, table.timing, table.columns[0], table.values
    if unit is not None:
        values = np.array([_scaled(row, _factors(column, sheet, unit)) for row, column in zip(values, table.columns)])
    elif "mwh" in f"{sheet.remarks} {first.name} {first.units[:1]}".lower():
        notes.append("it speaks of MWh. Its numbers are returned as they are; pass unit='MWh' for prices per kWh")
    index = None if timing.times is None else pd.Index(timing.times, name="time")
    frame = pd.DataFrame(values.T[timing.rows], index=index, columns=table.names)
    if currency := currency_in(f"{unit or ''} {first.name or ''} {''.join(first.units[:1])} {sheet.remarks}"):
        frame.attrs["currency"] = currency
    frame.attrs.update(zip(("date", "or_date"), timing.first_days))
    if timing.repeated:
        frame.attrs["repeated"] = timing.repeated
    return frame


def _without_blanks(frame: pd.DataFrame, table: Table, rows: Ints, notes: list[str]) -> pd.DataFrame:
    """Only the hour that the clocks skip may be blank, and rows after a whole day whose prices are not out yet."""
    blank = frame.isna().to_numpy()
    all_blank = blank.all(axis=1)
    spare = np.logical_and.accumulate(all_blank[::-1])[::-1]
    if spare.all() or frame.index[np.argmax(spare)] - frame.index[0] < DAY - HOUR:
        spare[:] = False
    if spare.any():
        notes.append(f"the last {spare.sum()} rows in time have no value, and are left out")
    hours = frame.index.to_numpy() // HOUR * HOUR
    for midnight in first_midnights(frame):
        for hour in np.unique(hours[all_blank & ~spare]):
            if all_blank[hours == hour].all() and is_skipped_hour(midnight + hour, midnight + hour + HOUR):
                spare |= hours == hour
    for at, k in np.argwhere(blank & ~spare[:, None]):
        error = no_number(table.columns[k].cells[rows[at]], table.sheet.lines[rows[at]], table.columns[k].name)
        raise or_another_column(error, table.names)
    return frame[~spare]


def _factors(column: Column, sheet: Sheet, unit: str) -> Floats:
    """For each cell, by its own unit, else the column's name, else the rest of the file, else `unit`."""
    if (given := per_kwh(str(unit), whole=True)) is None:
        raise InputError(f"unit is {unit!r}; give one such as 'kWh', 'MWh', 'p/kWh' or 'c/kWh'.")
    # Where several columns name their units, the header as a whole says nothing of one that does not.
    others = any(per_kwh(other.name or "") for other in sheet.columns)
    stated = per_kwh(column.name or "") or (None if others else per_kwh(sheet.remarks))
    factors = np.array([per_kwh(own, whole=True) or stated or given for own in column.units])
    if given != 1 and (factors != given).any():
        raise InputError(f"It names another unit than {unit!r}; pass unit='kWh' to convert from the file's own.")
    return factors


def _scaled(values: Floats, factors: Floats) -> Floats:
    """Dividing by 100 or 1000 gives the number that the user would have typed; multiplying does not."""
    return values / np.round(1 / factors)


def per_period(table: pd.DataFrame | pd.Series, period: float, periods: int, clock_start: float, name: str) -> Floats:
    """One value for each period: of shape (periods,) from a Series and (periods, columns) from a DataFrame.

    A table whose index is named "time" is a step function of seconds after midnight, and a period gets its mean;
    the first period begins at `clock_start`. Any other table must have a row for each period.
    """
    try:
        values = table.to_numpy(dtype=float)
        times = table.index.to_numpy(dtype=float) if table.index.name == "time" else None
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, with times in seconds.") from None
    if not np.isfinite(values).all():
        row = table.index[np.argwhere(~np.isfinite(values))[0][0]]
        raise InputError(f"{name} is NaN or infinite in row {row}; give a finite number.")
    if times is None or not len(times):
        if len(values) != periods:
            raise InputError(
                f"{name} has {len(values)} values for {periods} periods. Give one for each, or add a column of times."
            )
        return values
    if table.index.dtype.kind not in "iuf" or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"The times of {name} must be seconds, and rise from row to row.")
    edges = clock_start + period * np.arange(periods + 1.0)
    return period_means(*_cover(times, values, edges, name), edges)


def period_means(knots: NDArray[Any], values: Floats, edges: NDArray[Any]) -> Floats:
    """Between `edges`, of values that each hold from one knot to the next."""
    flat = values.reshape(len(values), -1)
    area = np.vstack([np.zeros(flat.shape[1]), np.cumsum(flat * np.diff(knots)[:, None], axis=0)])
    means = np.transpose([np.diff(np.interp(edges, knots, column)) / np.diff(edges) for column in area.T])
    # A period within one step gets that step's value to the last digit.
    first = np.searchsorted(knots, edges[:-1], side="right") - 1
    within = knots[first + 1] >= edges[1:]
    means[within] = flat[first[within]]
    return means.reshape(len(edges) - 1, *values.shape[1:])


def _cover(times: Floats, values: Floats, edges: Floats, name: str) -> tuple[Floats, Floats]:
    """The ends and values of steps that span `edges`."""
    if times[-1] - times[0] == DAY and np.array_equal(values[0], values[-1]):
        times, values = times[:-1], values[:-1]  # A closing row at 24:00.
    steps = np.diff(times)
    regular = len(steps) > 0 and bool((steps == steps[0]).all())
    if regular and (steps[0] <= 3600 or times[-1] - times[0] >= DAY):
        end = times[-1] + steps[0]
    else:
        # A list of changes: the last holds until the table's last day is complete.
        end = times[0] + DAY * ((times[-1] - times[0]) // DAY + 1)
    if end - times[0] == DAY:
        days = DAY * np.arange((edges[0] - times[0]) // DAY, (edges[-1] - times[0]) // DAY + 1)
        return np.append(np.add.outer(days, times), days[-1] + end), np.concatenate([values] * len(days))
    if edges[0] < times[0] or edges[-1] > end:
        raise InputError(
            f"{name} covers {clock(times[0])} to {clock(end)}, but the schedule runs from {clock(edges[0])} to "
            f"{clock(edges[-1])}, counted from midnight. Extend it, or give exactly one day, which then repeats."
        )
    return np.append(times, end), values
