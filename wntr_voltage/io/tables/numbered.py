"""Times that are numbers: hours, minutes, seconds, or a market's periods."""

import re

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...settings.units import DAY, HOUR
from .clock_changes import changing_hours
from .grid import Column
from .stamps import no_time
from .time_columns import ENDINGS, words_of


def counted(column: Column, lines: list[int], unit: int) -> Ints:
    """The numbers times `unit`."""
    for line, cell in zip(lines, column.cells):
        if not re.fullmatch(r"\d{1,9}([.,]\d+)?", cell):
            raise no_time(line, cell)
    return np.array([round(float(cell.replace(",", ".")) * unit) for cell in column.cells])


def hour_one(line: int) -> InputError:
    return InputError(
        f"Line {line} has hour 1, which may begin at 0:00 or at 1:00. "
        "Write clock times, or name the column 'hour ending'."
    )


def period_starts(column: Column, lines: list[int], days: list[Ints]) -> Ints:
    """Seconds after midnight, for periods of 15, 30 or 60 minutes that count from 1. `days` are from `midnights`."""
    numbers = counted(column, lines, 1)
    if numbers.min() < 1 or numbers.max() > 100:
        at = int(np.argmax((numbers < 1) | (numbers > 100)))
        raise InputError(f"Line {lines[at]} has period {numbers[at]}; number a day's periods from 1, or write times.")
    step = 900 if numbers.max() > 50 else HOUR if 23 <= numbers.max() <= 25 else 1800
    return _by_the_clock((numbers - 1) * step, step, days)


def hour_starts(column: Column, within: Column | None, lines: list[int], days: list[Ints]) -> Ints:
    """Seconds after midnight, for the hours of dated rows, which count from 0 or from 1."""
    seconds = counted(column, lines, HOUR)
    ends = bool(words_of(column) & ENDINGS) or (seconds.min() > 0 and seconds.max() >= DAY)
    if not ends and seconds.min() == HOUR:
        if seconds.max() != DAY - HOUR or not any(changing_hours(int(each[0]), True) for each in days):
            raise hour_one(lines[0])
        ends = True
    if ends:
        seconds = seconds - HOUR
        extra = np.flatnonzero(seconds == DAY)
        # California numbers its repeated hour 25, and the others as on any day.
        if len(extra) and ("opr" in words_of(column) or _is_in_the_night(seconds, extra)):
            seconds[extra] = HOUR
        seconds = _by_the_clock(seconds, HOUR, days)
    return seconds if within is None else seconds + _after_the_hour(within)


def _is_in_the_night(seconds: Ints, extra: Ints) -> bool:
    """Whether the 25th hour stands right after the second."""
    return bool(extra[0] > 0 and seconds[extra[0] - 1] == HOUR)


def _after_the_hour(column: Column) -> Ints:
    numbers = np.array(column.cells, dtype=np.int64)
    if not words_of(column) & {"interval", "quarter"}:
        return 60 * numbers
    if numbers.max() == 0:
        return numbers
    if numbers.min() != 1 or numbers.max() not in (1, 2, 4, 12):
        raise InputError(f"Column {column.name!r} must count the 2, 4 or 12 parts of each hour from 1; or write times.")
    return (numbers - 1) * (HOUR // numbers.max())


def _by_the_clock(elapsed: Ints, step: int, days: list[Ints]) -> Ints:
    """From the time since midnight. A day on which the clocks change has an hour's worth of periods more or fewer."""
    seconds = elapsed.copy()
    by_day = days[0] if days else np.zeros_like(elapsed)
    for day in np.unique(by_day):
        rows = by_day == day
        extra = elapsed[rows].max() + step - DAY
        if abs(extra) != HOUR:
            continue
        hours = set().union(*(changing_hours(int(each[rows][0]), bool(extra < 0)) for each in days))
        if days and not hours and extra < 0:
            continue  # Its last hour is missing.
        # Half-hours are Britain's, whose clocks change at 1:00. Most others change at 2:00.
        usual = [1, 2] if step == 1800 else [2, 1]
        hour = next((hour for hour in (*usual, *sorted(hours)) if hour in hours), usual[0])
        seconds[rows & (elapsed >= HOUR * hour + max(extra, 0))] -= extra
    return seconds
