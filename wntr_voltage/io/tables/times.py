"""Finds a table's times: clock times, timestamps or numbered hours."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Ints
from ...errors import InputError, clock
from ..inp.units import DAY
from .bands import check_intervals, daily_bands
from .grid import CLOCK, DATE, UNTIL, Column, Sheet

Seconds = NDArray[np.int64]
_ZONE = r"\s*(?P<zone>Z|UTC|GMT|(?(date)[-+]\d\d(?::?\d\d)?|Z))?(?:\s*\([A-Z/]+\))?"
_STAMP = re.compile(
    rf"(?P<date>{DATE})?[ T,]*(?P<clock>{CLOCK})?(?:\s*\([A-Z]+\))?"
    rf"(?:\s*(?:{UNTIL})\s*(?:(?:{DATE})[ T]+)?(?P<end>{CLOCK}))??{_ZONE}",
    re.I,
)
_HOUR_BAND = re.compile(rf"(\d\d?)\s*(?:{UNTIL})\s*(\d\d?)\s*(?:h|uhr)?", re.I)
_DATE_FORMATS = ["%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"]
_DATE_FORMATS += ["%d-%b-%Y", "%d-%B-%Y", "%d-%b-%y", "%b-%d-%Y", "%B-%d-%Y"]
_HOURS = {"hour", "hours", "hr", "hrs", "h", "he", "stunde", "heure", "hora", "uur", "ora"}
_UNITS = dict.fromkeys(("s", "sec", "seconds"), 1) | dict.fromkeys(("min", "minute", "minutes"), 60)
_UNITS |= dict.fromkeys(_HOURS, 3600)
_FILLERS = {"time", "t", "of", "day", "in", "the", "number", "no", "start", "beginning", "end", "ending", "from"}
_ENDINGS = {"end", "ending", "he", "to", "until", "bis", "ende", "fin", "stop"}
_STARTS = {"from", "start", "begin", "von", "ab"}
_SETTLEMENT = {"settlement", "sp", "isp", "ptu"}
_DATES = {"date", "datetime", "timestamp"}
_COUNTERS = {"period", "step", "interval", "index", "row", "no", "n"}


def take_times(grid: Sheet, timezone: str | None, notes: list[str]) -> tuple[Seconds | None, Ints, list[Column]]:
    """The times at which values begin, if the table has any; the row that holds from each; and the other columns.

    What the user should be told is added to `notes`.
    """
    grid = replace(grid, columns=[_with_clock_times(column) for column in grid.columns])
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
    settlement = next((c for c in others if _words(c) & _SETTLEMENT and all(map(str.isdigit, c.cells))), None)
    numbered = settlement or next((column for column in others if _unit(column)), None)
    if numbered is None and not clocks and len(others) > 1 and _counts_rows(others[0]):
        first = others[0]
        if len(first.cells) == 24 and first.name != "" and not _words(first) & _COUNTERS:
            numbered = first
        elif not first.name or _words(first) & _COUNTERS:
            others = others[1:]
    others = [column for column in others if column is not numbered]
    if clocks:
        source, times = clocks[0], _clock_seconds(clocks[0], grid.lines)
    elif settlement is not None:
        source, times = settlement, _settlement_seconds(settlement, dates[0].cells if dates else None)
    elif numbered is not None:
        source, times = numbered, _numbered_seconds(numbered, grid.lines)
    elif dates:
        source, times = dates[0], np.zeros(len(grid.lines), np.int64)
    else:
        return None, np.arange(len(grid.lines)), others
    ends = _ends(source, [column for column in stamped if column is not source], grid.lines)
    if ends is not None and not dates and not _is_series(times, ends):
        return *daily_bands(times, ends, grid.lines), others
    whole_days = (
        ends is None and times.min() > 0 and times.max() % DAY == 0 and len(set(np.diff(np.unique([0, *times])))) == 1
    )
    ending = bool(_words(source) & _ENDINGS) or whole_days
    if source is numbered and settlement is None and not ending and times.min() == 3600 and _counts_rows(source):
        raise InputError(
            f"Line {grid.lines[0]} has hour 1, which may begin at 0:00 or at 1:00. "
            "Write clock times, or name the column 'hour ending'."
        )
    times = times + _day_seconds(dates[0], grid.lines) if dates else times if settlement else _past_midnight(times)
    local = _by_the_clock(times, source, timezone, notes) if dates else times
    rows = _without_repeated_hour(local, notes) if dates or settlement else np.arange(len(times))
    lines = [grid.lines[k] for k in rows]
    _check_order(local[rows], replace(source, cells=[source.cells[k] for k in rows]), lines, bool(dates))
    if ends is not None:
        check_intervals(local[rows], (ends + local - times)[rows], lines)
    times = local[rows]
    if ending and len(times) > 1:
        order = np.argsort(times)
        last = times[order]
        first_start = 2 * last[0] - last[1] if len(set(np.diff(last))) == 1 else last[-1] - DAY
        if first_start >= last[0] or last[0] - first_start > DAY:
            raise InputError("Its times are the ends of uneven steps; give the time at which each value begins.")
        times[order] = [first_start, *last[:-1]]
    return times - times.min() // DAY * DAY, rows, others


def _with_clock_times(column: Column) -> Column:
    """'7-22', and whole hours under 'from' or 'to', as clock times."""
    if all(map(_HOUR_BAND.fullmatch, column.cells)):
        return replace(column, cells=[_HOUR_BAND.sub(r"\1:00-\2:00", cell) for cell in column.cells])
    words = _words(column) - _HOURS - {"time"}
    is_edge = len(words) == 1 and words <= _STARTS | {"to", "until", "bis", "end"}
    if is_edge and not _unit(column) and all(cell.isdigit() and int(cell) <= 24 for cell in column.cells):
        return replace(column, cells=[f"{cell}:00" for cell in column.cells])
    return column


def _ends(source: Column, other_stamps: list[Column], lines: list[int]) -> Seconds | None:
    """The time of day at which each row ends, if the table says."""
    if all(_part(cell, "end") for cell in source.cells):
        return _clock_seconds(replace(source, cells=[_part(cell, "end") or "" for cell in source.cells]), lines)
    closing = [column for column in other_stamps if _words(column) & _ENDINGS and _part(column.cells[0], "clock")]
    return _clock_seconds(closing[0], lines) if closing and not _words(source) & _ENDINGS else None


def _is_series(starts: Seconds, ends: Seconds) -> bool:
    """Whether rows of an hour or less follow one another evenly. They may then cover any length of time."""
    steps = set(np.diff(starts) % DAY)
    return len(steps) == 1 and 0 < min(steps) <= 3600 and (ends - starts)[0] % DAY <= 3600


def _settlement_seconds(column: Column, dates: list[str] | None) -> Seconds:
    """Periods count from 1 at midnight. A day on which the clocks change has an hour's worth more or fewer."""
    numbers, days = np.array(column.cells, dtype=np.int64), np.array(dates or [""] * len(column.cells))
    step = 900 if numbers.max() > 50 else 3600 if 23 <= numbers.max() <= 25 else 1800
    seconds = (numbers - 1) * step
    for day in set(days):
        if abs(extra := numbers[days == day].max() * step - DAY) == 3600:
            # Half-hours are Britain's, whose clocks change an hour earlier than the continent's.
            change = (3600 if step == 1800 else 7200) + max(extra, 0)
            seconds[(days == day) & (seconds >= change)] -= extra
    return seconds


def _by_the_clock(times: Seconds, column: Column, timezone: str | None, notes: list[str]) -> Seconds:
    """Stamps with an offset, moved to the clock of `timezone`; without one they stay as they are written."""
    zones = [(_part(cell, "zone") or "UTC" * bool(_words(column) & {"utc", "gmt"})).upper() for cell in column.cells]
    digits = [re.sub(r"\D", "", zone).ljust(4, "0") for zone in zones]
    offsets = np.array([(3600 * int(d[:2]) + 60 * int(d[2:])) * (-1 if "-" in z else 1) for d, z in zip(digits, zones)])
    if not all(zones):
        return times
    if timezone is None:
        if not offsets.any():
            notes.append("its times are UTC, and are taken as the model's clock; pass timezone= if that is another")
        return times
    moments = pd.to_datetime(times - offsets - DAY * datetime(1970, 1, 1).toordinal(), unit="s", utc=True)
    try:
        return (
            times
            - offsets
            + np.array([int(at.utcoffset().total_seconds()) for at in moments.tz_convert(ZoneInfo(timezone))])
        )
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"There is no timezone {timezone!r}; give a name such as 'Europe/Berlin'.") from None


def _without_repeated_hour(times: Seconds, notes: list[str]) -> Ints:
    """The rows but for the second run of an hour of the night, which the clocks repeat when they go back."""
    again = np.flatnonzero(pd.Index(times).duplicated())
    step = np.diff(np.unique(times)).min(initial=DAY)
    if (
        not len(again)
        or len(again) * step != 3600
        or np.ptp(times[again]) >= 3600
        or times[again[0]] % DAY not in (3600, 7200)
    ):
        return np.arange(len(times))
    notes.append(
        f"the clocks go back, so the hour from {clock(times[again[0]] % DAY)} is repeated; its first prices are used"
    )
    return np.delete(np.arange(len(times)), again)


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
    seconds = []
    for line, cell in zip(lines, column.cells):
        if not cell or not (stamp := _STAMP.fullmatch(cell)):
            raise _no_time(line, cell)
        hour, minute, second, half, bare_hour, bare_half = re.findall(CLOCK, stamp["clock"] or "0:00", re.I)[0]
        hours, half = int(hour or bare_hour), (half or bare_half).lower()
        if half and hours > 12:
            raise _no_time(line, cell)
        hours = hours % 12 + 12 * (half == "p") if half else hours
        seconds.append(3600 * hours + 60 * int(minute or 0) + int(second or 0))
    return np.array(seconds)


def _day_seconds(column: Column, lines: list[int]) -> Seconds:
    """Of day-first and month-first, the reading in which no day is skipped."""
    dates = [re.sub(r"[/., ]+", "-", _part(cell, "date") or "") for cell in column.cells]
    readings: dict[tuple[int, ...], list[int]] = {}
    furthest = 0
    for form in _DATE_FORMATS:
        days: dict[str, int] = {}
        with suppress(ValueError):
            for date in dict.fromkeys(dates):
                days[date] = datetime.strptime(date, form).toordinal()
            readings.setdefault(tuple(days[date] - days[dates[0]] for date in dates), [days[date] for date in dates])
        furthest = max(furthest, next((k for k, date in enumerate(dates) if date not in days), 0))
    if not readings:
        raise _no_time(lines[furthest], column.cells[furthest])
    if len(readings) > 1:
        readings = {reading: each for reading, each in readings.items() if (np.diff(np.unique(reading)) == 1).all()}
    if len(readings) != 1:
        at = next(k for k, date in enumerate(dates) if date != dates[0])
        raise InputError(
            f"Line {lines[at]} has {column.cells[at]!r}, which may have the day or the month first. "
            "Write dates as 2030-07-01."
        )
    return DAY * np.array(next(iter(readings.values())))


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
