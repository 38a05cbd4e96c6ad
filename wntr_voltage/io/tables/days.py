"""Dated prices: which rows a date chooses, and what holds where there are none.

A dated series has seconds after the midnight of its first day as its index, named "time". Its `attrs` have that
``date``; ``or_date``, if day and month could be swapped; ``chosen``, if the user chose it; and the starts of the
hours that the clocks have ``repeated``.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...errors import InputError, listing, on_the_calendar
from ...settings.units import DAY, HOUR
from .clock_changes import is_skipped_hour, second_runs
from .stamps import day_of, midnight_of, seconds_of

# Rows follow at even steps, and are no list of changes, if this share of their steps are the same.
_EVEN_SHARE = 0.75


@dataclass(frozen=True)
class DatedSteps:
    """`values[k]` holds from `knots[k]` to `knots[k + 1]`, in seconds since 1970. It is NaN where there is none.

    `origin` is the midnight from which the table's own times count.
    """

    knots: Ints
    values: Floats
    skipped: tuple[int, ...]
    repeated: tuple[int, ...] = ()
    origin: int = 0

    def holds(self, first: int, last: int) -> bool:
        """Whether it has any value in that span."""
        return bool(np.isfinite(self.values[(self.knots[1:] > first) & (self.knots[:-1] < last)]).any())

    @property
    def days(self) -> str:
        """In words."""
        known = np.isfinite(self.values)
        spans: list[list[int]] = []
        for first, last in zip(self.knots[:-1][known] // DAY, (self.knots[1:][known] - 1) // DAY):
            if spans and first <= spans[-1][1] + 1:
                spans[-1][1] = last
            else:
                spans.append([first, last])
        return listing(_in_words(first, last) for first, last in spans)


def _in_words(first: int, last: int) -> str:
    if last - first < 3:
        return ", ".join(day_of(DAY * day) for day in range(first, last + 1))
    return f"{day_of(DAY * first)} to {day_of(DAY * last)}"


def is_dated(table: pd.Series) -> bool:
    has_stamps = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    return has_stamps or (table.index.name == "time" and "date" in table.attrs)


def first_midnights(table: pd.Series | pd.DataFrame) -> list[int]:
    """That of its first day, and of the other day that its first date may mean."""
    return [midnight_of(table.attrs[key]) for key in ("date", "or_date") if key in table.attrs]


def dated_steps(table: pd.Series, name: str, date: str | None, clock_start: int) -> tuple[DatedSteps, str]:
    """The steps, and the day of the model's start: `date`, or else the first on which that start has a value."""
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        table = _by_seconds(table, name)
    try:
        values, times = table.to_numpy(dtype=float), table.index.to_numpy(dtype=np.int64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, with times in seconds.") from None
    if np.isinf(values).any() or np.isnan(values).all():
        raise InputError(f"{name} is infinite, or has no number at all; give finite numbers.")
    if (np.diff(times) <= 0).any():
        raise InputError(f"The times of {name} must rise from row to row.")
    first_days = first_midnights(table)
    readings = []
    for midnight in first_days:
        steps = _steps(midnight + times, values, tuple(other - midnight for other in first_days))
        repeated = tuple(midnight + time for time in table.attrs.get("repeated", ()))
        readings.append(replace(steps, repeated=repeated, origin=midnight))
    if date is None and table.attrs.get("chosen"):
        date = table.attrs["date"]
    if date is None:
        steps = readings[0]
        first_day = -DAY * ((clock_start - steps.knots[0]) // DAY)
        return steps, day_of(min(max(first_day, steps.origin), steps.knots[-1] - 1))
    start = midnight_of(date) + clock_start
    for steps in readings:
        if steps.holds(start, start + DAY):
            return steps, date
    raise InputError(
        f"{name} has no prices for {date}, but for {' or '.join(steps.days for steps in readings)}. "
        "Set date to one of those, or give that day's file."
    )


def from_day(table: pd.DataFrame, date: str) -> pd.DataFrame:
    """The last rows of a dated table, from that which holds at the start of `date`. Times then count from there."""
    has_value = table.iloc[:, 0].where(table.isna().all(axis=1), 0.0)
    has_value.attrs = table.attrs
    steps, _ = dated_steps(has_value, "It", date, 0)
    times = table.index.to_numpy()
    shift = midnight_of(date) - steps.origin
    kept = table[_row_ends(times) > shift]
    kept = kept.set_axis(pd.Index(np.maximum(kept.index - shift, 0), name="time"))
    others = {key: value for key, value in table.attrs.items() if key not in ("or_date", "repeated")}
    kept.attrs = {**others, "date": date, "chosen": True}
    if repeated := tuple(time - shift for time in table.attrs.get("repeated", ()) if time >= shift):
        kept.attrs["repeated"] = repeated
    return kept


def _by_seconds(table: pd.Series, name: str) -> pd.Series:
    """One with a zone keeps to the clock of that zone."""
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if table.index.hasnans or table.empty:
        raise InputError(f"{name} is empty, or has a row with no time; give each row one.")
    if str(table.index.tz).upper() == "UTC":
        warnings.warn(
            f"The times of {name} are UTC, and are taken as the model's clock; use tz_convert if that is another.",
            stacklevel=7,
        )
    table = table.sort_index(kind="stable")
    times = seconds_of(table.index)
    again = second_runs(times)
    rows = np.delete(np.arange(len(times)), again)
    if (twice := pd.Index(times[rows]).duplicated()).any():
        raise InputError(f"{name} has the time {table.index[rows][twice][0]} twice; give each time once.")
    midnight = times.min() // DAY * DAY
    result = pd.Series(table.to_numpy()[rows], pd.Index(times[rows] - midnight, name="time"))
    result.attrs = {"date": day_of(midnight), "repeated": whole_hours(times[again] - midnight)}
    return result


def whole_hours(times: Ints) -> tuple[int, ...]:
    return tuple(np.unique(times // HOUR * HOUR).tolist())


def _steps(times: Ints, values: Floats, shifts: tuple[int, ...]) -> DatedSteps:
    ends = _row_ends(times)
    known = np.isfinite(values)
    times, ends, values = times[known], ends[known], values[known]
    gaps = np.flatnonzero(ends[:-1] < times[1:])
    skipped = np.array([is_skipped_hour(ends[k], times[k + 1], shifts) for k in gaps], dtype=bool)
    # What is planned for the hour that the clocks skip takes place after it.
    in_gaps = np.where(skipped, values[gaps + 1], np.nan)
    knots = np.append(np.insert(times, gaps + 1, ends[gaps]), ends[-1])
    return DatedSteps(knots, np.insert(values, gaps + 1, in_gaps), tuple(ends[gaps][skipped].tolist()))


def _has_even_steps(times: Ints) -> bool:
    """Whether rising times are those of a market's intervals, some of which may be missing."""
    steps = np.diff(times)
    if not len(steps):
        return False
    usual = np.median(steps)
    return bool(usual <= HOUR or (len(steps) > 1 and usual <= DAY and np.mean(steps == usual) >= _EVEN_SHARE))


def _row_ends(times: Ints) -> Ints:
    """At even steps a row holds for one step. In a list of changes it holds until the next, or the end of its day."""
    if not _has_even_steps(times):
        return np.append(times[1:], times[0] + DAY * ((times[-1] - times[0]) // DAY + 1))
    steps = pd.Series(np.diff(times))
    longest = max(steps.median(), HOUR)
    of_the_day = steps.groupby(times[:-1] // DAY).transform("median").clip(upper=longest)
    # A market that changes its step need not do so at midnight.
    run = steps.groupby((steps != steps.shift()).cumsum()).transform("size")
    lengths = steps.where((steps <= of_the_day) | ((steps <= HOUR) & (run > 2)), of_the_day).to_numpy(dtype=np.int64)
    return times + np.append(lengths, lengths[-1])


def covering(steps: DatedSteps, first: int, last: int, name: str) -> tuple[Ints, Floats]:
    """The knots and values from `first` to `last`. Its last day repeats, and its first value holds before it."""
    knots, values = steps.knots, steps.values
    end = knots[-1]
    if last > end:
        if end - knots[0] < DAY:
            raise InputError(
                f"{name} has no price for {_span(max(end, first), last)}, and no whole day to stand in. Add those "
                "rows, or shorten horizon."
            )
        last_day = np.flatnonzero(knots[1:] > end - DAY)
        days = DAY * np.arange(1, (last - end - 1) // DAY + 2)
        knots = np.append(knots, np.add.outer(days, knots[1:][last_day]))
        values = np.append(values, np.tile(values[last_day], len(days)))
    used = np.flatnonzero((knots[1:] > first) & (knots[:-1] < last))
    if not len(used):
        return np.array([first, last]), values[:1]
    knots, values = np.r_[first, knots[used[1:]], last], values[used]
    if len(gaps := np.flatnonzero(np.isnan(values))):
        spans = listing((_span(knots[k], knots[k + 1]) for k in gaps), 4)
        raise InputError(f"There is a gap: {name} has no price for {spans}. Add those rows.")
    return knots, values


def _span(first: int, last: int) -> str:
    return on_the_calendar(first, last, 0, day_of(0))
