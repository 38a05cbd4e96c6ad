"""Prices and load shapes from CSV files as spreadsheets save them, and their value in each period."""

import os
import re
import warnings

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError, clock, listing
from ..inp.units import DAY
from ..text import read_lines
from .grid import Column, Sheet, read_grid
from .numbers import to_numbers
from .price_units import currency_in, per_kwh
from .times import take_times
from .workbook import is_workbook, workbook_lines

MAX_BYTES = 8 * 2**20


def read_table(
    path: str | os.PathLike[str], encoding: str | None = None, *, unit: str | None = None, timezone: str | None = None
) -> pd.DataFrame:
    """Read a CSV or .xlsx file with a column for each series, such as prices by pump.

    If the file has times, the index is "time": seconds after midnight of its first day, at which each value begins
    to hold. Otherwise the rows are numbered from 0. docs/files.md has the rules.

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
    """
    return _read(path, encoding, None, unit, timezone)


def read_series(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    *,
    column: str | None = None,
    unit: str | None = None,
    timezone: str | None = None,
) -> pd.Series:
    """Read one series, such as a tariff or a load shape: the file's only one, or its `column`. See `read_table`."""
    table = _read(path, encoding, column, unit, timezone)
    if table.shape[1] != 1:
        raise several_columns(path, table)
    return table.iloc[:, 0]


def several_columns(path: str | os.PathLike[str], table: pd.DataFrame) -> InputError:
    return InputError(
        f"{os.fspath(path)} has {table.shape[1]} columns of values ({listing(table.columns)}) where one is needed. "
        "Choose one with column= in read_series, remove the others, or name the column of times 'hour'."
    )


def _read(
    path: str | os.PathLike[str], encoding: str | None, wanted: str | None, unit: str | None, timezone: str | None
) -> pd.DataFrame:
    lines = workbook_lines(path) if is_workbook(path) else read_lines(path, MAX_BYTES, encoding)[0]
    notes: list[str] = []
    try:
        sheet = read_grid(lines, wanted)
        times, rows, columns = take_times(sheet, timezone, notes)
        names = [column.name or str(k) for k, column in enumerate(columns)]
        if not columns:
            raise InputError("It has no values; add a column of numbers.")
        if wanted is not None:
            name, column = _chosen(str(wanted), names, columns)
            names, columns = [name], [column]
        if twice := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"Two columns are named {twice[0]!r}; rename one.")
        values = np.array(to_numbers(columns, sheet.lines, sheet.separator))
        if unit is not None:
            values = np.array([_scaled(row, _factors(column, sheet, unit)) for row, column in zip(values, columns)])
        elif "mwh" in f"{sheet.remarks} {columns[0].units[:1]}".lower():
            notes.append("it speaks of MWh. Its numbers are returned as they are; pass unit='MWh' for prices per kWh")
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from None
    for note in notes:
        warnings.warn(f"In {os.fspath(path)}, {note}.", stacklevel=3)
    index = None if times is None else pd.Index(times, name="time")
    table = pd.DataFrame(values.T[rows], index=index, columns=names).sort_index()
    if currency := currency_in(f"{unit or ''} {columns[0].name or ''} {''.join(columns[0].units[:1])} {sheet.remarks}"):
        table.attrs["currency"] = currency
    return table


def _chosen(wanted: str, names: list[str], columns: list[Column]) -> tuple[str, Column]:
    """By its name in any letter case, with or without the unit in brackets."""
    for spell in (str, lambda name: re.sub(r"\s*[(\[].*", "", name).strip().lower()):
        if len(found := [pair for pair in zip(names, columns) if spell(pair[0]) == spell(wanted)]) == 1:
            return found[0]
    raise InputError(f"It has no column {wanted!r}; use one of: {listing(names, 20)}.")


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
    knots, values = _cover(times, values, edges, name)
    flat = values.reshape(len(values), -1)
    area = np.vstack([np.zeros(flat.shape[1]), np.cumsum(flat * np.diff(knots)[:, None], axis=0)])
    means = np.transpose([np.diff(np.interp(edges, knots, column)) / period for column in area.T])
    # A period within one step gets that step's value to the last digit.
    first = np.searchsorted(knots, edges[:-1], side="right") - 1
    within = knots[first + 1] >= edges[1:]
    means[within] = flat[first[within]]
    return means.reshape(periods, *values.shape[1:])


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
