"""The months, weekdays and hours in which a row of a tariff holds, however they are spelt."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ...billing.wording import DAY_NAMES, MONTH_NAMES
from ...errors import InputError
from ...settings.rates import MONTHS, WEEKDAYS
from ...settings.units import DAY
from ..tables.bands import rounded_ends

_UNTIL = r"\s*(?:[-\u2010-\u2015\u2212]|\.\.+|\b(?:to|through|thru|until|till)\b)\s*"
_AND = r"\s*(?:[,;/&+]|\band\b)\s*|\s+"
_ALWAYS = r"\*|daily|any|all|(all|every|any) ?(days?|week|months?|year( round)?|hours|times?)|year.round|always|24 ?h"
_KINDS_OF_DAY = {r"(week|work|working|business) ?days?": "mon-fri", r"week.?ends?( days?)?": "sat-sun"}
_CLOCK = re.compile(r"(\d\d?)(?:[:h]([0-5]\d)(?::([0-5]\d))?|[.,]0+)?\s*(?:h|([ap])\.?m\.?)?")
_DATE_FORMATS = ("%Y %m %d", "%m %d %Y", "%d %m %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")


def months_in(text: str) -> tuple[int, ...]:
    """'Jun-Sep', '11-3' or 'Jan, Feb'."""
    if re.search(r"\d", text) and re.search(r"\d/\d|[a-z]", re.sub(f"{_UNTIL}|and", " ", text.lower())):
        raise InputError(f"{text!r} is not a list of whole months; write one such as Jun-Sep.")
    return _listed(text, MONTHS, month_number)


def weekdays_in(text: str) -> tuple[int, ...]:
    """'Mon-Fri', 'Sat, Sun' or 'weekends'. A number could count from Sunday or Monday, and from 0 or 1."""
    if "holiday" in text.lower():
        raise InputError(f"{text!r} names holidays, which are not known. Name weekdays only.")
    for pattern, days in _KINDS_OF_DAY.items():
        text = re.sub(rf"\b{pattern}\b", days, text, flags=re.I)
    return _listed(text, WEEKDAYS, weekday_named)


def month_number(text: str) -> int:
    return _numbered(text, MONTHS, "month") or _named(text, MONTH_NAMES, "month") + 1


def weekday_number(text: str) -> int:
    """As in eeco, Monday is 0."""
    number = _numbered(text, WEEKDAYS, "weekday")
    return weekday_named(text) if number is None else number


def weekday_named(text: str) -> int:
    return _named(text, DAY_NAMES, "day")


def through(first: int, last: int, cycle: Sequence[int]) -> tuple[int, ...]:
    """Both included, and round the end of the week or the year if need be."""
    if first <= last:
        return tuple(k for k in cycle if first <= k <= last)
    return tuple(k for k in cycle if k >= first or k <= last)


def _listed(text: str, cycle: tuple[int, ...], number: Callable[[str], int]) -> tuple[int, ...]:
    if re.fullmatch(_ALWAYS, text, re.I):
        return cycle
    found: set[int] = set()
    for part in filter(None, re.split(_AND, re.sub(_UNTIL, "-", text.lower()))):
        first, _, last = part.partition("-")
        found.update(through(number(first), number(last or first), cycle))
    if not found:
        raise InputError(f"{text!r} names no day or month; write them, or All.")
    return tuple(sorted(found))


def _numbered(text: str, cycle: tuple[int, ...], what: str) -> int | None:
    if not (match := re.fullmatch(r"(\d+)(?:[.,]0+)?", text)):
        return None
    if int(match[1]) not in cycle:
        raise InputError(f"{text!r} is no {what}; they count from {cycle[0]} to {cycle[-1]}.")
    return int(match[1])


def _named(text: str, names: Sequence[str], what: str) -> int:
    word = text.lower().rstrip(".")
    matches = [k for k, name in enumerate(names) if f"{name}s".lower().startswith(word)]
    if len(matches) != 1:
        raise InputError(f"{text!r} is no {what}; write names such as {names[0][:3]}-{names[4][:3]}, or All.")
    return matches[0]


def clock_times(text: str) -> tuple[str, str]:
    """'7:00-22:00' as its two ends. One time alone has no end."""
    if re.fullmatch(_ALWAYS, text, re.I):
        return "0", "24"
    start, *end = re.split(_UNTIL, text.lower(), maxsplit=1)
    if end and end[0].rstrip(".").endswith("m") and start[-1:].isdigit():
        raise InputError(f"{text!r} has AM or PM at one end only; write it at both.")
    return start, "".join(end)


def second_of_day(text: str, decimal_hours: bool) -> int:
    """'7', '07:30', '7 pm' or '24:00'. Only with `decimal_hours` is 7.5 known not to mean 7:50."""
    word = {"noon": "12", "midday": "12", "midnight": "0"}.get(text.lower(), text.lower())
    seconds = None
    if match := _CLOCK.fullmatch(word):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4] is None:
            seconds = 3600 * hour + 60 * minute + second
        elif hour <= 12:
            seconds = 3600 * (hour % 12 + 12 * (match[4] == "p")) + 60 * minute + second
    elif decimal_hours and re.fullmatch(r"\d*[.,]\d+", word):
        seconds = 60 * round(60 * float(word.replace(",", ".")))
    if seconds is None or seconds > DAY:
        raise InputError(f"{text!r} is no time of day; write one from 00:00 to 24:00.")
    return seconds


def spans_of(start: int, end: int) -> list[tuple[int, int]]:
    """A window past midnight is the end and the beginning of each of its days."""
    end = int(rounded_ends(np.array(end)))
    if start < end:
        return [(start, end)]
    if start % DAY == end:
        return [(0, DAY)]
    return [(first, last) for first, last in ((0, end), (start, DAY)) if first < last]


def day_in(text: str) -> str:
    """As 2026-12-21; empty for none."""
    if not text:
        return ""
    words, days = " ".join(re.findall(r"[^\W_]+", re.sub(r"[ T]0?0:00(:00)?$", "", text))), set()
    for spelling in _DATE_FORMATS:
        with suppress(ValueError):
            days.add(datetime.datetime.strptime(words, spelling).date().isoformat())
    if len(days) != 1:
        raise InputError(f"{text!r} is not clearly one day; write its year first, as in 2026-12-21.")
    return days.pop()
