"""Dates, clock times and zones, as the cells of a table spell them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...arrays import Ints
from ...errors import InputError
from ...settings.units import DAY
from .cells import CLOCK, DATE, UNTIL, name_words

_NAMED_ZONE = r"(?:\s*\([A-Z/]+\)|\s+(?!GMT)[A-Z]{2,3}T)?"
_STAMP = re.compile(
    rf"(?P<date>{DATE})?[ T,]*(?P<clock>{CLOCK})?{_NAMED_ZONE}"
    rf"(?:\s*(?:{UNTIL})\s*(?:(?:{DATE})[ T]+)?(?P<end>{CLOCK}))??"
    rf"\s*(?P<zone>(?(date)(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|Z)|Z|UTC|GMT)?{_NAMED_ZONE}",
    re.I,
)
_CLOCK = re.compile(CLOCK, re.I)
_YEAR_FIRST = ["%Y-%m-%d", "%Y%m%d"]
_DAY_FIRST = ["%d-%m-%Y", "%d-%m-%y", "%d-%b-%Y", "%d-%b-%y"]
_MONTH_FIRST = ["%m-%d-%Y", "%m-%d-%y", "%b-%d-%Y"]
# The clocks that markets name in a header.
_MARKET_CLOCKS = {
    "cet": "Europe/Brussels",
    "cest": "Europe/Brussels",
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "ppt": "America/Los_Angeles",
    "aest": "Australia/Brisbane",
}
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Stamps:
    """The parts of a column of times. `clock` and `ends` are seconds after midnight; `offsets` are from UTC."""

    dates: list[str]
    clock: Ints
    ends: Ints | None
    offsets: Ints | None


def stamp_part(cell: str, name: str) -> str | None:
    """The 'date', 'clock', 'end' or 'zone' of a cell that is a time."""
    match = _STAMP.fullmatch(cell)
    return match[name] if match else None


def is_time(cell: str) -> bool:
    """Whether it has a date or a time of day."""
    return bool(stamp_part(cell, "date") or stamp_part(cell, "clock"))


def no_time(line: int, cell: str) -> InputError:
    return InputError(f"Line {line} has {cell!r} for a time; write all times like 13:30 or 2030-07-01 13:30.")


def read_stamps(name: str | None, cells: list[str], lines: list[int]) -> Stamps:
    """The column's `name` may give the zone of all its cells."""
    in_name = re.search(r"(?:utc|gmt)\s*([-+]\d[\d:]*)", name or "", re.I)
    usual_zone = in_name[1] if in_name else "Z" if name_words(name) & {"utc", "gmt"} else None
    dates, clocks, ends, zones = [], [], [], []
    for line, cell in zip(lines, cells):
        stamp = _STAMP.fullmatch(cell)
        if not stamp or not (stamp["date"] or stamp["clock"]):
            raise no_time(line, cell)
        dates.append(stamp["date"] or "")
        clocks.append(_seconds(stamp["clock"] or "0:00", line, cell))
        if stamp["end"]:
            ends.append(_seconds(stamp["end"], line, cell))
        if zone := stamp["zone"] or usual_zone:
            zones.append(_offset(zone))
        if zones and len(zones) != len(dates):
            raise InputError(
                f"Line {line} has {cell!r}, and of the times up to it only some have a zone. Give all one."
            )
    return Stamps(
        dates, np.array(clocks), np.array(ends) if len(ends) == len(cells) else None, np.array(zones) if zones else None
    )


def _seconds(text: str, line: int, cell: str) -> int:
    hour, minute, second, half, bare_hour, bare_half = _CLOCK.findall(text)[0]
    hours = int(hour or bare_hour)
    if half := (half or bare_half).lower():
        if hours > 12:
            raise no_time(line, cell)
        hours = hours % 12 + 12 * (half == "p")
    return 3600 * hours + 60 * int(minute or 0) + int(second or 0)


def _offset(zone: str) -> int:
    found = re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)
    if found is None:
        return 0
    seconds = 3600 * int(found[2]) + 60 * int(found[3] or 0)
    return -seconds if found[1] == "-" else seconds


def midnights(dates: list[str], cells: list[str], lines: list[int]) -> list[Ints]:
    """Seconds from 1970 to each date: once, or twice if either the day or the month may be first."""
    spelt = {text: _hyphenated(text) for text in dict.fromkeys(dates)}
    readings: list[dict[str, int]] = []
    understood: dict[str, int] = {}
    for forms in (_YEAR_FIRST + _DAY_FIRST, _YEAR_FIRST + _MONTH_FIRST):
        days = {text: day for text, plain in spelt.items() if (day := _midnight(plain, forms)) is not None}
        understood = max(understood, days, key=len)
        if len(days) == len(spelt) and days not in readings:
            readings.append(days)
    if not readings:
        at = next(k for k, text in enumerate(dates) if text not in understood)
        raise no_time(lines[at], cells[at])
    if all("." in text for text in spelt):
        # Where dates are written with points, the day is first.
        readings = readings[:1]
    return [np.array([days[text] for text in dates]) for days in readings]


def _hyphenated(text: str) -> str:
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b", "", text)
    return re.sub(r"[-/., ]+", "-", re.sub(r"(?i)([a-z]{3})[a-z]+", r"\1", text))


def _midnight(text: str, forms: list[str]) -> int | None:
    for form in forms:
        with suppress(ValueError):
            return midnight_of(datetime.strptime(text, form).date().isoformat())
    return None


def without_skipped_days(readings: list[Ints], cells: list[str], lines: list[int]) -> list[Ints]:
    """Of two readings of the dates, that in which no day is skipped; both, if they differ only in their first day."""
    if len(readings) == 1 or len(set(readings[0] - readings[1])) == 1:
        return readings
    whole = [days for days in readings if (np.diff(np.unique(days)) == DAY).all()]
    if len(whole) != 1:
        at = int(np.argmax(readings[0] != readings[0][0]))
        raise day_or_month(lines[at], cells[at])
    return whole


def day_or_month(line: int, cell: str) -> InputError:
    return InputError(
        f"Line {line} has {cell!r}, which may have the day or the month first. Write dates as 2030-07-01."
    )


def midnight_of(day: str) -> int:
    """Seconds from 1970 to an ISO date."""
    return DAY * (date.fromisoformat(day) - _EPOCH).days


def day_of(seconds: float) -> str:
    """The ISO date, from seconds since 1970."""
    return date.fromordinal(_EPOCH.toordinal() + int(seconds // DAY)).isoformat()


def on_the_models_clock(
    times: Ints, offsets: Ints | None, name: str | None, timezone: str | None, notes: list[str]
) -> Ints:
    """Times whose zone is known, moved to the clock of `timezone`. Without one they stay as they are written."""
    if timezone is None:
        if offsets is not None and not offsets.any():
            notes.append("its times are UTC, and are taken as the model's clock; pass timezone= if that is another")
        return times
    try:
        zone = ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise InputError(f"There is no timezone {timezone!r}; give a name such as 'Europe/Berlin'.") from None
    if offsets is not None:
        moments = pd.to_datetime(times - offsets, unit="s", utc=True)
    elif markets := sorted(name_words(name) & set(_MARKET_CLOCKS)):
        written = pd.to_datetime(times, unit="s")
        market = ZoneInfo(_MARKET_CLOCKS[markets[0]])
        moments = written.tz_localize(market, ambiguous=~written.duplicated(), nonexistent=pd.Timedelta(hours=1))
        # An hour that the market's clocks skip has no moment, and must not take that of the next.
        skipped = seconds_of(moments) - times
        return seconds_of(moments.tz_convert(zone)) - skipped
    else:
        return times
    return seconds_of(moments.tz_convert(zone))


def seconds_of(index: pd.DatetimeIndex) -> Ints:
    """Since 1970, by the index's own clock."""
    return index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.int64)
