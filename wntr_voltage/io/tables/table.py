"""A file's numbers with their times: what prices, shapes and histories share."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, listing
from ...settings.units import DAY
from .choices import MOST_NAMED, named
from .grid import Column, Sheet, read_grid
from .numbers import no_number, to_numbers
from .time_columns import TimeColumns, time_columns
from .times import Timing, take_times
from .weekdays import TO_TARIFF, days_in, names_days, needs_a_tariff

# Columns that markets and suppliers leave empty.
_FOR_REMARKS = re.compile(r"bzn\||note|comment|remark|flag|status|payment|voltage|equipment|zone", re.I)


@dataclass(frozen=True)
class Table:
    """`values` is (columns, rows of the sheet), and NaN where a dated row is blank."""

    sheet: Sheet
    timing: Timing
    names: list[str]
    columns: list[Column]
    values: Floats


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[list[str]]:
    """Errors name the file, and so do the warnings that are added to the list."""
    notes: list[str] = []
    try:
        yield notes
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)}. {error}") from None
    for note in notes:
        warnings.warn(f"In {os.fspath(path)}, {note}.", stacklevel=5)


def parsed(
    text: list[str],
    column: str | None,
    time_column: str | None,
    where: Mapping[str, Any] | None,
    timezone: str | None,
    notes: list[str],
) -> Table:
    """All columns of values, or the one `column`."""
    sheet = read_grid(text, where)
    found, timing = _timed(sheet, time_column, timezone, notes)
    names, columns = _chosen(sheet, found.values, column)
    if twice := [name for k, name in enumerate(names) if name in names[:k]]:
        raise InputError(f"Two columns are named {twice[0]!r}; rename one.")
    if not timing.first_days:
        _refuse_blank_bands(sheet, found, columns)
    if sheet.footer:
        notes.append(f"line {listing(map(str, sheet.footer))} has no time, and is passed over")
    try:
        values = np.array(to_numbers(columns, sheet.lines, sheet.separator, gaps=bool(timing.first_days)))
    except InputError as error:
        raise or_another_column(error, names) from None
    return Table(sheet, timing, names, columns, values)


def _timed(sheet: Sheet, wanted: str | None, timezone: str | None, notes: list[str]) -> tuple[TimeColumns, Timing]:
    """Rows that name weekdays must be dated, be for one kind of day, or run through the days one after another."""
    days = days_in(sheet)
    found = None
    try:
        found = time_columns(sheet, wanted, timezone)
        timing = take_times(sheet, found, timezone, notes)
    except InputError:
        if days and (found is None or found.dates is None):
            raise needs_a_tariff(days) from None
        raise
    if not days or timing.first_days:
        return found, timing
    if len(days) == 1:
        notes.append(f"the rows are for {days[0]}, but are used whatever the date; tariff= knows weekdays and seasons")
    elif timing.times is not None and timing.times.max() > DAY:
        notes.append(f"{days[0]} is taken as the model's first day, whatever the date")
    else:
        raise needs_a_tariff(days)
    return found, timing


def _chosen(sheet: Sheet, columns: list[Column], wanted: str | None) -> tuple[list[str], list[Column]]:
    names = [column.name or str(k) for k, column in enumerate(columns)]
    empty = [column for column in sheet.labels if column.name and not any(column.cells)]
    if wanted is None:
        empty = [column for column in empty if not _FOR_REMARKS.match(column.name or "")]
    else:
        empty = [column for column in empty if column.name == wanted]
    if empty:
        others = f", or choose one of {listing(names, MOST_NAMED)} with column=" if names else ""
        raise InputError(f"Column {empty[0].name!r} is empty; fill or remove it{others}.")
    if not columns:
        raise InputError("It has no values; add a column of numbers.")
    if wanted is None:
        return names, columns
    k = named(str(wanted), names)
    return names[k : k + 1], columns[k : k + 1]


def _refuse_blank_bands(sheet: Sheet, found: TimeColumns, columns: list[Column]) -> None:
    """By the band's own words and times."""
    if found.source is None or found.unit is not None:
        return
    for column in columns:
        for k in (k for k, cell in enumerate(column.cells) if not cell):
            words = " ".join(label.cells[k] for label in sheet.labels if label.cells[k])
            span = "-".join(each.cells[k] for each in (found.source, found.closing) if each)
            band = f"{words} {span}".strip()
            raise InputError(f"{no_number('', sheet.lines[k], column.name)} No price is given for {band}.")


def or_another_column(error: InputError, names: list[str]) -> InputError:
    """A fault in one column of several need not be mended, if that one is not wanted."""
    if len(names) == 1:
        return error
    return InputError(f"{error} Or choose one of {listing(names, MOST_NAMED)} with column=.")


def several_columns(path: str | os.PathLike[str], names: list[str]) -> InputError:
    by_day = (
        f" {TO_TARIFF}" if any(names_days(re.sub(r"\s*[(\[].*", "", name)) and len(name) > 2 for name in names) else ""
    )
    return InputError(
        f"{os.fspath(path)} has {len(names)} columns of values ({listing(names, MOST_NAMED)}) where one is needed. "
        f"Choose one with column= in read_series, remove the others, or name the column of times 'hour'.{by_day}"
    )
