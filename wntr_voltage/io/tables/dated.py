"""A long dated history, such as a year of demand."""

import os
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...errors import InputError
from .cells import file_lines, unit_in_brackets
from .stamps import day_of, midnight_of
from .table import parsed, reading, several_columns

MAX_BYTES = 64 * 2**20


def read_dated(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    time_column: str | None = None,
    where: Mapping[str, Any] | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """The file's only series, or its `column`, by the time on the model's clock at which each value begins.

    A blank cell is NaN, and a row that is missing stays so. ``attrs["unit"]`` is the unit that the header names.
    """
    text = file_lines(path, MAX_BYTES, encoding)
    with reading(path) as notes:
        table = parsed(text, column, time_column, where, timezone, notes)
        timing = table.timing
        if timing.times is None or not timing.first_days:
            raise InputError("Its rows have no dates; give each a time such as 2030-07-01 13:30.")
        if len(timing.first_days) > 1:
            raise InputError(
                f"It begins on {' or '.join(timing.first_days)}, as its dates may have the day or the month first. "
                "Write dates as 2030-07-01."
            )
        midnight = midnight_of(timing.first_days[0])
        for time in timing.repeated:
            notes.append(f"an hour is repeated in the night of {day_of(midnight + time)}; its first values are used")
    if len(table.names) > 1:
        raise several_columns(path, table.names)
    index = pd.DatetimeIndex(pd.to_datetime(midnight + timing.times, unit="s"), name="time")
    series = pd.Series(table.values[0, timing.rows], index, name=table.names[0])
    beside = [cell for label in table.sheet.labels if _is_unit(label.name) for cell in label.cells]
    if unit := _unit(table.names[0], [*beside, *table.columns[0].units]):
        series.attrs["unit"] = unit
    return series


def _is_unit(name: str | None) -> bool:
    return (name or "").lower() in ("unit", "units", "uom", "einheit")


def _unit(name: str, cells: list[str]) -> str | None:
    """In brackets in the column's name; or in `cells` of units; or at the name's end, as in 'flow_m3/h'."""
    if in_brackets := unit_in_brackets(name):
        return in_brackets.strip()
    units = sorted({cell.strip("()[]") for cell in cells} - {"", "-"})
    if len(units) > 1:
        raise InputError(f"The rows of {name!r} are in several units ({', '.join(units)}); give them all in one.")
    at_end = re.search(
        r"(?i)(?:^|[\s_])((?:m3|m³|[km]?l)[/_](?:s|min|h|hr|d|day)|lps|lpm|gpm|mgd|cfs|cm[hds]|mld)$", name
    )
    return units[0] if units else at_end and at_end[1].replace("_", "/")
