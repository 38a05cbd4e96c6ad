"""Turns a table whose times run across the sheet, so that they run down."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .cells import MOST_TITLES, VALUE, Rows, cell_at, check_width
from .choices import rows_where, several_series
from .stamps import stamp_part

_NUMBERED = re.compile(r"(?:(?:he|h|hr|hour|hora|hour ending|sp|period)[ _]?)?(\d{1,3})|h(\d\d?)q([1-4])", re.I)
_HOUR_BAND = re.compile(r"\d\d?\s*[-\u2013]\s*\d\d?")
_PERIODS_IN_A_DAY = {23, 24, 25, 46, 48, 50, 92, 96, 100}
_PERIOD = "settlement period"
# With fewer, a row that has its start and end both in UTC and by the clock would pass for a header.
_FEWEST_TIMES = 4


@dataclass(frozen=True)
class Turned:
    """`line` is that of the times. `remarks` are the words before the rows that were chosen."""

    header: list[str] | None
    data: Rows
    line: int
    remarks: list[str]


def upright(rows: Rows, where: Mapping[str, Any]) -> Turned | None:
    """Each row that `where` leaves becomes a column, but rows for different days become one. None if times run down."""
    for at, (line, cells) in enumerate(rows[: min(MOST_TITLES, len(rows) - 1)]):
        first, name, times = _times_in(cells)
        below = rows[at + 1 :]
        if times and not _has_times_down(below, first):
            check_width(below, len(cells))
            below, _ = rows_where(cells[:first], below, where)
            return _turned(line, cells[:first], name, times, below)
    if len(rows) == 1 and len(rows[0][1]) > 2 and not where:
        line, cells = rows[0]
        is_named = not VALUE.fullmatch(cells[0])
        return Turned(cells[:1] if is_named else None, [(line, [cell]) for cell in cells[is_named:]], line, cells[:1])
    return None


def _times_in(cells: list[str]) -> tuple[int, str, list[str]]:
    """Where a row's times begin, a name for their column, and the times."""
    is_time = [bool(stamp_part(cell, "clock") or _HOUR_BAND.fullmatch(cell)) for cell in cells]
    first, last = _first_run(is_time)
    if last - first >= (_FEWEST_TIMES if last == len(cells) else min(_PERIODS_IN_A_DAY)):
        return first, cells[0] if first == 1 else "time", cells[first:last]
    numbers = [_number(cell) for cell in cells]
    first, last = _first_run([number is not None for number in numbers])
    count = last - first
    if count in _PERIODS_IN_A_DAY and numbers[first:last] == list(range(1, count + 1)):
        return first, _PERIOD, [str(number) for number in numbers[first:last]]
    if numbers[first:last] == list(range(24)):
        return first, "hour", [str(number) for number in range(24)]
    return 0, "", []


def _first_run(flags: list[bool]) -> tuple[int, int]:
    first = [*flags, True].index(True)
    return first, [*flags, False, False].index(False, first)


def _number(cell: str) -> int | None:
    """Of an hour, or of a quarter such as H2Q1."""
    found = _NUMBERED.fullmatch(cell)
    if found is None:
        return None
    return int(found[1]) if found[1] else 4 * (int(found[2]) - 1) + int(found[3])


def _has_times_down(below: Rows, first: int) -> bool:
    """Whether the header names pumps, such as 1 to 24, and no times."""
    if len(below) == 1:
        return False
    labels = [cells[:first] for _, cells in below]
    has_clock = any(len({stamp_part(cell, "clock") for cell in column}) > 2 for column in zip(*labels))
    counts = len(below) >= min(_PERIODS_IN_A_DAY) and all(cell.isdigit() for cells in labels for cell in cells)
    return not first or has_clock or counts


def _turned(line: int, heads: list[str], name: str, times: list[str], below: Rows) -> Turned:
    first = len(heads)
    labels = [[cell_at(cells, k) for _, cells in below] for k in range(first)]
    dates = next((column for column in labels if all(stamp_part(cell, "date") for cell in column)), None)
    words = {head or str(k): column for k, (head, column) in enumerate(zip(heads, labels)) if column is not dates}
    days = [stamp_part(cell, "date") or "" for cell in dates] if dates else [""] * len(below)
    varying = [column for column in words.values() if len(set(column)) > 1]
    if len(varying) > 1 and (error := several_series(days, words)):
        raise error
    naming = varying or list(words.values())
    names = [" ".join(column[k] for column in naming).strip() for k in range(len(below))]
    by_day: dict[str, dict[str, list[str]]] = {}
    lines: dict[str, int] = {}
    for day, series, (its_line, cells) in zip(days, names, below):
        if series in by_day.setdefault(day, {}):
            raise InputError(f"Line {its_line} repeats the row {f'{day} {series}'.strip()!r}; remove or rename one.")
        by_day[day][series] = cells[first:]
        lines.setdefault(day, its_line)
    columns = list(dict.fromkeys(names))
    data: Rows = []
    for day, rows in by_day.items():
        values = [[cell_at(rows.get(series, []), k) for series in columns] for k in range(len(times))]
        # The last numbered periods are empty on all but the longest day of the year.
        while name == _PERIOD and values and not any(values[-1]) and (dates or len(values) % 24):
            values.pop()
        stamps = [[day, time] if dates else [time] for time in times]
        data += [(lines[day], [*stamp, *cells]) for stamp, cells in zip(stamps, values)]
    if not data:
        raise InputError(f"It has no values under the times on line {line}; add a row of numbers.")
    header = [name, *columns]
    remarks = [*heads, *(column[0] for column in words.values() if column not in varying)]
    return Turned(["date", *header] if dates else header, data, line, remarks)
