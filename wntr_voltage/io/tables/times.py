"""Finds a table's times: clock times, timestamps or numbered hours."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ..inp.units import DAY
from .grid import CLOCK, DATE, Column, Sheet

Seconds = NDArray[np.int64]
_STAMP = re.compile(
    rf"(?P<date>{DATE})?[ T,]*(?P<clock>{CLOCK})?(?P<until>\s*(?:-|\u2013|to)\s*(?:{CLOCK}))??"
    r"\s*(?P<zone>Z|UTC|(?(date)[-+]\d\d(?::?\d\d)?|Z))?",
    re.I,
)
_DATE_FORMATS = ["%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"]
_DATE_FORMATS += ["%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y"]
_HOURS = {"hour", "hours", "hr", "hrs", "h", "he", "stunde", "heure", "hora", "uur", "ora"}
_UNITS = dict.fromkeys(("s", "sec", "seconds"), 1) | dict.fromkeys(("min", "minute", "minutes"), 60)
_UNITS |= dict.fromkeys(_HOURS, 3600)
_FILLERS = {"time", "t", "of", "day", "in", "the", "number", "no", "start", "beginning", "end", "ending", "from"}
_ENDINGS = {"end", "ending", "he", "to", "until"}
_DATES = {"date", "datetime", "timestamp"}
_COUNTERS = {"period", "step", "interval", "index", "row", "no", "n"}


def take_times(grid: Sheet) -> tuple[Seconds | None, list[Column]]:
    """The time at which each row begins, if the table has times, and the other columns."""
    for column in grid.columns:
        if _words(column) & _DATES and not _is_stamped(column):
            raise _no_time(grid.lines[0], column.cells[0])
    stamped = [column for column in grid.columns if _is_stamped(column)]
    others = [column for column in grid.columns if column not in stamped]
    starts = [column for column in stamped if not _words(column) & _ENDINGS]
    clocks = [column for column in stamped if _part(column.cells[0], "clock") or _part(column.cells[-1], "clock")]
    clocks = [column for column in clocks if column in starts] or clocks
    dates = [column for column in clocks + stamped if _part(column.cells[0], "date")]
    if len(clocks) > 1:
        raise InputError("It has more than one column of times; keep the one at which each value begins.")
    numbered = next((column for column in others if _unit(column)), None)
    if numbered is None and not clocks and len(others) > 1 and _counts_rows(others[0]):
        first = others[0]
        if len(first.cells) == 24 and first.name != "" and not _words(first) & _COUNTERS:
            numbered = first
        elif not first.name or _words(first) & _COUNTERS:
            others = others[1:]
    others = [column for column in others if column is not numbered]
    if clocks:
        source, times = clocks[0], _clock_seconds(clocks[0], grid.lines)
    elif numbered is not None:
        source, times = numbered, _numbered_seconds(numbered, grid.lines)
    elif dates:
        source, times = dates[0], np.zeros(len(grid.lines), np.int64)
    else:
        return None, others
    whole_days = times.min() > 0 and times.max() % DAY == 0 and len(set(np.diff(np.unique([0, *times])))) == 1
    ending = bool(_words(source) & _ENDINGS) or whole_days
    if source is numbered and not ending and times.min() == 3600 and _counts_rows(source):
        raise InputError(
            f"Line {grid.lines[0]} has hour 1, which may begin at 0:00 or at 1:00. "
            "Write clock times, or name the column 'hour ending'."
        )
    times = times + _day_seconds(dates[0], grid.lines) if dates else _past_midnight(times)
    _check_order(times, source, grid.lines, bool(dates))
    if ending and len(times) > 1:
        order = np.argsort(times)
        ends = times[order]
        first_start = 2 * ends[0] - ends[1] if len(set(np.diff(ends))) == 1 else ends[-1] - DAY
        if first_start >= ends[0] or ends[0] - first_start > DAY:
            raise InputError("Its times are the ends of uneven steps; give the time at which each value begins.")
        times[order] = [first_start, *ends[:-1]]
    return times - times.min() // DAY * DAY, others


def _words(column: Column) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.name or "").lower()))


def _part(cell: str, name: str) -> str | None:
    return match[name] if (match := _STAMP.fullmatch(cell)) else None


def _is_stamped(column: Column) -> bool:
    sample = column.cells[:9]
    return 2 * sum(bool(_part(cell, "date") or _part(cell, "clock")) for cell in sample) > len(sample)


def _counts_rows(column: Column) -> bool:
    return any(column.cells == [str(k + start) for k in range(len(column.cells))] for start in (0, 1))


def _unit(column: Column) -> int | None:
    """Seconds in one unit of a column that its name marks as time."""
    words = _words(column)
    if not words or not words <= _FILLERS | set(_UNITS) or re.search(r"[\d$€£/]", column.name or ""):
        return None
    if units := words & set(_UNITS):
        return _UNITS[min(units)]
    if not words & {"time", "t"}:
        return None
    with suppress(ValueError):
        steps = np.diff([float(cell) for cell in column.cells])
        if (steps == 1).all() or (steps >= 300).all():
            return 3600 if (steps == 1).all() else 1
    raise InputError(
        f"Column {column.name!r} has {column.cells[-1]!r}, whose unit is unclear. "
        "Name the column 'hours', 'minutes' or 'seconds', or write clock times such as 13:30."
    )


def _no_time(line: int, cell: str) -> InputError:
    return InputError(f"Line {line} has {cell!r} for a time; write all times like 13:30 or 2030-07-01 13:30.")


def _numbered_seconds(column: Column, lines: list[int]) -> Seconds:
    unit = _unit(column) or 3600
    for line, cell in zip(lines, column.cells):
        if not re.fullmatch(r"\d{1,9}([.,]\d+)?", cell):
            raise _no_time(line, cell)
    return np.array([round(float(cell.replace(",", ".")) * unit) for cell in column.cells])


def _clock_seconds(column: Column, lines: list[int]) -> Seconds:
    """Offsets from UTC count only as far as they differ from the first row's, as when summer time begins."""
    seconds, offsets = [], []
    for line, cell in zip(lines, column.cells):
        if not cell or not (stamp := _STAMP.fullmatch(cell)):
            raise _no_time(line, cell)
        hour, minute, second, half, bare_hour, bare_half = re.findall(CLOCK, stamp["clock"] or "0:00", re.I)[0]
        hours, half = int(hour or bare_hour), (half or bare_half).lower()
        if half and hours > 12:
            raise _no_time(line, cell)
        hours = hours % 12 + 12 * (half == "p") if half else hours
        seconds.append(3600 * hours + 60 * int(minute or 0) + int(second or 0))
        digits = re.sub(r"\D", "", stamp["zone"] or "").ljust(4, "0")
        offsets.append((3600 * int(digits[:2]) + 60 * int(digits[2:])) * (-1 if "-" in (stamp["zone"] or "") else 1))
    return np.array(seconds) - np.array(offsets) + offsets[0]


def _day_seconds(column: Column, lines: list[int]) -> Seconds:
    """Of day-first and month-first, the reading in which no day is skipped."""
    dates = [re.sub(r"[/., ]+", "-", _part(cell, "date") or "") for cell in column.cells]
    readings, furthest = set(), 0
    for form in _DATE_FORMATS:
        days: dict[str, int] = {}
        with suppress(ValueError):
            for date in dict.fromkeys(dates):
                days[date] = datetime.strptime(date, form).toordinal()
            readings.add(tuple(days[date] - days[dates[0]] for date in dates))
        furthest = max(furthest, next((k for k, date in enumerate(dates) if date not in days), 0))
    if not readings:
        raise _no_time(lines[furthest], column.cells[furthest])
    if len(readings) > 1:
        readings = {reading for reading in readings if (np.diff(np.unique(reading)) == 1).all()}
    if len(readings) != 1:
        at = next(k for k, date in enumerate(dates) if date != dates[0])
        raise InputError(
            f"Line {lines[at]} has {column.cells[at]!r}, which may have the day or the month first. "
            "Write dates as 2030-07-01."
        )
    return DAY * np.array(readings.pop())


def _past_midnight(times: Seconds) -> Seconds:
    """Clock times that fall have passed midnight, if that makes one day or even steps of them."""
    later = times + DAY * np.cumsum(np.diff(times, prepend=times[0]) < 0)
    steps = np.diff(later)
    return later if later[-1] - later[0] <= DAY or (len(set(steps)) == 1 and steps[0] <= DAY / 2) else times


def _check_order(times: Seconds, column: Column, lines: list[int], dated: bool) -> None:
    order = np.argsort(times, kind="stable") if dated else np.arange(len(times))
    if len(faults := np.flatnonzero(np.diff(times[order]) <= 0)):
        at = order[faults[0] + 1]
        raise InputError(
            f"Line {lines[at]} has {column.cells[at]!r}, which repeats a time or is out of order. "
            "Give each time once, in rising order."
        )
