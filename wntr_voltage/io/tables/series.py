"""Prices and load shapes from CSV files as spreadsheets save them, and their value in each period."""

import os
import warnings

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError, clock, listing
from ..inp.units import DAY
from ..text import read_lines
from .grid import read_grid
from .numbers import to_numbers
from .times import take_times

MAX_BYTES = 8 * 2**20


def read_table(path: str | os.PathLike[str], encoding: str | None = None) -> pd.DataFrame:
    """Read a CSV file with a column for each series, such as prices by pump.

    If the file has times, the index is "time": seconds after midnight of its first day, at which each value begins
    to hold. Otherwise the rows are numbered from 0. docs/files.md has the rules.

    Parameters
    ----------
    path
        The file, of at most 8 MB.
    encoding
        Needed only for column names in a legacy code page other than Windows-1252.
    """
    lines, _ = read_lines(path, MAX_BYTES, encoding)
    try:
        grid = read_grid(lines)
        times, columns = take_times(grid)
        names = [column.name or str(k) for k, column in enumerate(columns)]
        if not columns:
            raise InputError("It has no values; add a column of numbers.")
        if twice := [name for k, name in enumerate(names) if name in names[:k]]:
            raise InputError(f"Two columns are named {twice[0]!r}; rename one.")
        values = to_numbers(columns, grid.lines, grid.separator)
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from None
    if any("mwh" in line.lower() for line in lines[: grid.lines[0]]):
        warnings.warn(f"{os.fspath(path)} speaks of MWh. It is read as it is, but prices are per kWh.", stacklevel=2)
    index = None if times is None else pd.Index(times, name="time")
    return pd.DataFrame(np.transpose(values), index=index, columns=names).sort_index()


def read_series(path: str | os.PathLike[str], encoding: str | None = None) -> pd.Series:
    """Read a CSV file with one column of values, such as a tariff or a load shape. See `read_table`."""
    table = read_table(path, encoding)
    if table.shape[1] != 1:
        raise InputError(
            f"{os.fspath(path)} has {table.shape[1]} columns of values ({listing(table.columns)}) where one is needed. "
            "Remove the others, name the column of times 'hour', or pick one with wv.read_table(path)[name]."
        )
    return table.iloc[:, 0]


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
