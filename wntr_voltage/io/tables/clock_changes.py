"""The hour that the clocks skip in spring, and the one that they repeat in autumn. Times are seconds since 1970."""

from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...settings.units import DAY, HOUR

# Hours. Fewer rows than this are no market's day.
SHORTEST_DAY = 23
# Clocks change in the first hours of a day.
_NIGHT_HOURS = 4


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in sorted(available_timezones())]


@cache
def changing_hours(midnight: int, forward: bool) -> frozenset[int]:
    """The hours of that day which the clocks of some country skip, or else repeat."""
    hours = set()
    for hour in range(_NIGHT_HOURS):
        time = datetime(1970, 1, 1) + timedelta(seconds=midnight + hour * HOUR)
        shifts = (zone.utcoffset(time.replace(fold=1)) - zone.utcoffset(time) for zone in _zones())  # type: ignore[operator]
        if timedelta(hours=1 if forward else -1) in shifts:
            hours.add(hour)
    return frozenset(hours)


def is_skipped_hour(first: int, last: int, shifts: tuple[int, ...] = (0,)) -> bool:
    """Whether a span with no rows is an hour of a night on which clocks go forward.

    `shifts` lead to the other days that its date may mean.
    """
    if last - first != HOUR or first % HOUR or first % DAY >= _NIGHT_HOURS * HOUR:
        return False
    return any(changing_hours(int(first - first % DAY + shift), True) for shift in shifts)


def off_the_skipped_hour(times: Ints) -> Ints:
    """A row that is named by its end may seem to begin in the hour that the clocks skip. It began an hour before."""
    known = np.unique(times)
    steps = np.diff(known)
    moved = times.copy()
    for time in known[1:][steps == steps.min(initial=DAY) + HOUR].tolist():
        hour = time % DAY // HOUR
        skipped = changing_hours(time - time % DAY, True) if hour < _NIGHT_HOURS else frozenset()
        if hour in skipped and hour - 1 not in skipped:
            moved[times == time] -= HOUR
    return moved


def second_runs(times: Ints) -> Ints:
    """The rows that go through a whole hour of the night for the second time."""
    again = np.flatnonzero(pd.Index(times).duplicated())
    rows: list[int] = []
    for midnight in np.unique(times[again] // DAY * DAY):
        twice = again[times[again] // DAY * DAY == midnight]
        begin = times[twice].min()
        within = np.unique(times[(times >= begin) & (times < begin + HOUR)])
        at_night = begin % HOUR == 0 and begin - midnight < _NIGHT_HOURS * HOUR
        if at_night and np.array_equal(np.sort(times[twice]), within) and len(times) > 2 * len(twice):
            rows += twice.tolist()
    return np.array(rows, dtype=np.int64)
