"""Some intervals of a calendar in words, for refusals."""

import numpy as np

from ..arrays import Flags
from ..errors import clock, listing
from ..settings.rates import MONTHS
from .calendar import Calendar

DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def in_words(calendar: Calendar, marked: Flags) -> str:
    """Such as '7:00-22:00 on Saturday, Sunday'. Days and months with the same hours are named together."""
    months_of: dict[tuple[str, int], set[int]] = {}
    for day in np.unique(calendar.day[marked]):
        within = np.flatnonzero(marked & (calendar.day == day))
        key = _spans(calendar, within.tolist()), int(calendar.weekday[within[0]])
        months_of.setdefault(key, set()).add(int(calendar.month_of_year[within[0]]))
    weekdays_of: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    for (spans, weekday), months in months_of.items():
        weekdays_of.setdefault((spans, tuple(sorted(months))), []).append(weekday)
    phrases = []
    for (spans, in_months), weekdays in weekdays_of.items():
        days = "every day" if len(weekdays) == 7 else "on " + ", ".join(DAY_NAMES[k] for k in sorted(weekdays))
        season = "" if in_months == MONTHS else " in " + ", ".join(MONTH_NAMES[k - 1] for k in in_months)
        phrases.append(f"{spans} {days}{season}")
    return "; ".join(phrases[:3]) + ("; and more" if len(phrases) > 3 else "")


def _spans(calendar: Calendar, intervals: list[int]) -> str:
    spans: list[list[float]] = []
    for k in intervals:
        start = float(calendar.second_of_day[k])
        end = start + 3600 * calendar.hours[k]
        if k - 1 in intervals:
            spans[-1][1] = end
        else:
            spans.append([start, end])
    return listing(f"{clock(start)}-{clock(end)}" for start, end in spans)
