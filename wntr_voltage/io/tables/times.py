"""The time at which each row of a table begins to hold."""

import math
import re
from dataclasses import dataclass

import numpy as np

from ...arrays import Ints
from ...errors import InputError
from ...settings.units import DAY, HOUR
from .bands import check_intervals, daily_bands, last_end
from .cells import DATE
from .choices import several_series
from .clock_changes import SHORTEST_DAY, off_the_skipped_hour, second_runs
from .days import whole_hours
from .grid import Column, Sheet
from .numbered import counted, hour_one, hour_starts, period_starts
from .stamps import Stamps, day_of, day_or_month, midnights, on_the_models_clock, read_stamps, without_skipped_days
from .time_columns import ENDINGS, STARTS, TimeColumns, words_of
from .weekdays import is_of_days

# A date in a title that has these words is the day of delivery, and not that of a tariff's start or of a download.
_OF_DELIVERY = re.compile(r"day.?ahead|delivery|market|mercado|spot", re.I)
_OTHER_DAY = re.compile(r"valid|effective|since|export|creat|generat|print|download|publi|issued", re.I)


@dataclass(frozen=True)
class Timing:
    """`rows[k]` holds from `times[k]`, in seconds after midnight of the first day. `times` is None if there are none.

    `first_days` has that day, if rows are dated, and another if day and month could be swapped. `repeated` are the
    starts of hours whose second run is left out.
    """

    times: Ints | None
    rows: Ints
    first_days: tuple[str, ...] = ()
    repeated: tuple[int, ...] = ()


def take_times(sheet: Sheet, found: TimeColumns, timezone: str | None, notes: list[str]) -> Timing:
    """What the user should be told is added to `notes`."""
    source, lines = found.source, sheet.lines
    if source is None:
        return Timing(None, np.arange(len(lines)))
    stamps = None if found.unit is not None else read_stamps(source.name, source.cells, lines)
    ends = None if stamps is None else stamps.ends
    if ends is None and found.closing is not None:
        ends = read_stamps(None, found.closing.cells, lines).clock
    if found.dates is not None:
        dated = stamps if stamps and found.dates is source else read_stamps(None, found.dates.cells, lines)
        days = without_skipped_days(midnights(dated.dates, found.dates.cells, lines), found.dates.cells, lines)
        if stamps is not None and dated is not stamps and dated.clock.any():
            # The dates are those of another clock, whose midnight is not this one's.
            days = [each + DAY * np.round((dated.clock - stamps.clock) / DAY).astype(np.int64) for each in days]
        return _dated(sheet, found, stamps, ends, days, timezone, notes)
    if stamps is not None and ends is not None and not _is_series(stamps.clock, ends):
        return Timing(*daily_bands(stamps.clock, ends, lines))
    return _undated(sheet, found, stamps, ends)


def _dated(
    sheet: Sheet,
    found: TimeColumns,
    stamps: Stamps | None,
    ends: Ints | None,
    days: list[Ints],
    timezone: str | None,
    notes: list[str],
) -> Timing:
    source, lines = found.source, sheet.lines
    assert source is not None
    if stamps is not None:
        clock = stamps.clock
    elif found.unit == HOUR:
        clock = hour_starts(source, found.within, lines, days)
    else:
        clock = counted(source, lines, found.unit) if found.unit else period_starts(source, lines, days)
    written = days[0] + clock
    is_ending = found.unit not in (0, HOUR) and ends is None and _are_ends(source, written - days[0].min(), True)
    if is_ending:
        written = _starts_from_ends(written)
    offsets = None if stamps is None else stamps.offsets
    if offsets is None and (is_ending or found.unit == HOUR):
        written = off_the_skipped_hour(written)
    local = on_the_models_clock(written, offsets, source.name, timezone, notes)
    if len(days) > 1 and (local != written).any():
        other = written + days[1] - days[0]
        if (on_the_models_clock(other, offsets, source.name, timezone, []) - other != local - written).any():
            raise day_or_month(lines[0], source.cells[0])
    order = _in_order(written if offsets is None else written - offsets)
    rows, repeated = _each_time_once(local, order, sheet, found)
    rows = rows[np.argsort(local[rows], kind="stable")]
    _check_order(local[rows], source, rows, lines)
    times = local[rows]
    if ends is not None:
        ends = (ends + local - written)[rows]
        check_intervals(times, ends, [lines[k] for k in rows])
        times, rows = _at_even_steps(times, rows, last_end(times, ends))
    midnight = times[0] // DAY * DAY
    first_days = tuple(day_of(midnight + each[0] - days[0][0]) for each in days)
    return Timing(times - midnight, rows, first_days, whole_hours(repeated - midnight))


def _undated(sheet: Sheet, found: TimeColumns, stamps: Stamps | None, ends: Ints | None) -> Timing:
    source, lines = found.source, sheet.lines
    assert source is not None
    days = _day_in_title(sheet)
    passes_midnight = stamps is not None and (np.diff(stamps.clock) < -HOUR).any()
    if days and len(lines) >= SHORTEST_DAY and not passes_midnight:
        return _dated(sheet, found, stamps, ends, days, None, [])
    rows, repeated = np.arange(len(lines)), np.zeros(0, np.int64)
    if found.unit == 0:
        times = period_starts(source, lines, [])
        rows, repeated = _each_time_once(times, rows, sheet, found)
        ending = False
    else:
        times = stamps.clock if stamps else counted(source, lines, found.unit or HOUR)
        _refuse_several_series(times, sheet, found)
        ending = ends is None and _are_ends(source, times, False)
        if found.unit and not ending and times.tolist() == [HOUR * (k + 1) for k in range(len(times))]:
            raise hour_one(lines[0])
        times = _past_midnight(times)
    times = times[rows]
    _check_order(times, source, rows, lines)
    if ends is not None:
        check_intervals(times, ends, lines)
    if ending:
        times = _starts_from_ends(times)
    return Timing(times - times.min() // DAY * DAY, rows, (), whole_hours(repeated))


def _day_in_title(sheet: Sheet) -> list[Ints]:
    """As `midnights`, if a market's title names one day."""
    if not _OF_DELIVERY.search("\n".join(sheet.titles)):
        return []
    found: dict[str, int] = {}
    for line, title in enumerate(sheet.titles, 1):
        parts = [part for part in re.split(r"[;\t|]", title) if not _OTHER_DAY.search(part)]
        # A date with a clock time says when the file was made.
        found |= {date: line for part in parts for date in re.findall(rf"\b({DATE})\b(?!\W+\d+:\d)", part, re.I)}
    if len(found) != 1:
        return []
    ((date, line),) = found.items()
    return [np.repeat(each, len(sheet.lines)) for each in midnights([date], [date], [line])]


def _are_ends(source: Column, times: Ints, dated: bool) -> bool:
    """By the column's name, or since the times run from one step after midnight to midnight."""
    words = words_of(source)
    if words & ENDINGS:
        return True
    if dated and words & STARTS:
        return False
    if dated and words == {"settlement", "date"} and (times % DAY).any():
        return True  # As Australia's market names the end of an interval.
    steps = np.diff(np.unique([0, *times]))
    if times.min() <= 0 or times.max() % DAY:
        return False
    return bool(steps[0] == np.median(steps) <= HOUR) if dated and len(steps) >= SHORTEST_DAY else len(set(steps)) == 1


def _starts_from_ends(times: Ints) -> Ints:
    ends, places = np.unique(times, return_inverse=True)
    if len(ends) == 1:
        return times
    steps = np.diff(ends)
    if len(set(steps)) == 1 or (np.median(steps) <= HOUR and len(ends) >= SHORTEST_DAY):
        return (ends - np.minimum(np.append(steps[0], steps), int(np.median(steps))))[places]
    first_start = ends[-1] - DAY
    if first_start >= ends[0]:
        raise InputError("Its times are the ends of uneven steps; give the time at which each value begins.")
    return np.append(first_start, ends[:-1])[places]


def _in_order(moments: Ints) -> Ints:
    """The rows by time. Of two with the same, the earlier is the lower one if the file runs backwards."""
    rows = np.arange(len(moments))
    if (np.diff(moments) < 0).sum() > 2 * (np.diff(moments) > 0).sum():
        rows = rows[::-1]
    return rows[np.argsort(moments[rows], kind="stable")]


def _each_time_once(times: Ints, order: Ints, sheet: Sheet, found: TimeColumns) -> tuple[Ints, Ints]:
    """`order` without the second run of each hour that the clocks repeat, and the times of those runs."""
    _refuse_several_series(times, sheet, found)
    again = second_runs(times[order])
    return np.delete(order, again), times[order][again]


def _refuse_several_series(times: Ints, sheet: Sheet, found: TimeColumns) -> None:
    """Zones in rows, say. A table without dates may instead run through several days, each of which has a name."""
    if len(np.unique(times)) == len(times):
        return
    labels = {column.name: column.cells for column in sheet.labels if column.name and not is_of_days(column)}
    codes = {
        column.name: column.cells
        for column in found.values
        if column.name and re.search(r"(?i)id\b|zone|node|area|region|name|seq|run", column.name)
    }
    if error := several_series(times.tolist(), labels | codes):
        raise error


def _at_even_steps(times: Ints, rows: Ints, end: int) -> tuple[Ints, Ints]:
    """Dated bands as even steps, which alone can say where the last one ends."""
    knots = np.append(times, end)
    lengths = np.diff(knots)
    # The row before the clocks go forward seems an hour longer.
    if len(times) > 1 and np.median(lengths) <= HOUR and lengths.max() <= 2 * HOUR:
        return times, rows
    even = np.arange(times[0], end, math.gcd(HOUR, *lengths.tolist()))
    return even, rows[np.searchsorted(times, even, side="right") - 1]


def _is_series(starts: Ints, ends: Ints) -> bool:
    """Whether rows of an hour or less follow one another evenly. They may then cover any length of time."""
    steps = set(np.diff(starts) % DAY) - {0}
    return len(steps) == 1 and min(steps) <= HOUR and (ends - starts)[0] % DAY <= HOUR


def _past_midnight(times: Ints) -> Ints:
    """Clock times that fall have passed midnight, if that makes one day or even steps of them."""
    later = times + DAY * np.cumsum(np.diff(times, prepend=times[0]) < 0)
    steps = np.diff(later)
    return later if later[-1] - later[0] <= DAY or (len(set(steps)) == 1 and steps[0] <= DAY / 2) else times


def _check_order(times: Ints, source: Column, rows: Ints, lines: list[int]) -> None:
    if len(faults := np.flatnonzero(np.diff(times) <= 0)):
        at = rows[faults[0] + 1]
        raise InputError(
            f"Line {lines[at]} has {source.cells[at]!r}, which repeats a time or is out of order. "
            "Give each time once, in rising order."
        )
