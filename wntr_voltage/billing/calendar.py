"""Where the instants of a run fall in the calendar, and which rates hold at them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Ints
from ..errors import InputError
from ..settings.rates import MONTHS, WEEKDAYS, Rate
from ..settings.units import DAY

# A run with no date begins a month of 30 days.
_UNDATED = "2001-04-01"
# NumPy counts days from a Thursday.
_FIRST_WEEKDAY = 3


@dataclass(frozen=True)
class Calendar:
    """The intervals between `edges`, in seconds since `origin`. None spans midnight, or a change of rate."""

    origin: np.datetime64
    edges: Floats

    @classmethod
    def of(cls, origin: np.datetime64, times: Floats | Ints, rates: Iterable[Rate]) -> Calendar:
        """From the first of `times` to the last, cut at each of them too."""
        clock = (origin - origin.astype("datetime64[D]")).astype(int)
        midnights = DAY * np.arange((times[0] + clock) // DAY, (times[-1] + clock) // DAY + 1) - clock
        cuts = np.add.outer(midnights, changes_of(rates)).ravel()
        return cls(origin, np.union1d(times, cuts[(cuts > times[0]) & (cuts < times[-1])]).astype(float))

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / 3600

    @cached_property
    def stamp(self) -> NDArray[np.datetime64]:
        return self.origin + np.floor(self.edges[:-1]).astype("timedelta64[s]")

    @cached_property
    def day(self) -> NDArray[np.datetime64]:
        return self.stamp.astype("datetime64[D]")

    @cached_property
    def month(self) -> NDArray[np.datetime64]:
        return self.stamp.astype("datetime64[M]")

    @property
    def month_of_origin(self) -> np.datetime64:
        return self.origin.astype("datetime64[M]")

    @cached_property
    def month_of_year(self) -> Ints:
        return self.month.astype(int) % 12 + 1

    @cached_property
    def weekday(self) -> Ints:
        return (self.day.astype(int) + _FIRST_WEEKDAY) % 7

    @cached_property
    def second_of_day(self) -> Ints:
        return (self.stamp - self.day).astype(int)

    def in_force(self, rate: Rate) -> Flags:
        """For each interval."""
        holds = np.isin(self.month_of_year, rate.months) & np.isin(self.weekday, rate.weekdays)
        holds &= (rate.start <= self.second_of_day) & (self.second_of_day < rate.end)
        if rate.first:
            holds &= self.day >= np.datetime64(rate.first)
        if rate.last:
            holds &= self.day <= np.datetime64(rate.last)
        return holds

    def billing_period(self, daily: bool) -> NDArray[np.datetime64]:
        return self.day if daily else self.month

    def to_end_of_month(self, rates: Iterable[Rate]) -> Calendar:
        """The same, from the midnight before it to the end of its last month."""
        ends = [(instant - self.origin).astype(float) for instant in (self.day[0], self.month[-1] + 1)]
        return Calendar.of(self.origin, np.union1d(self.edges, ends), rates)


def changes_of(rates: Iterable[Rate]) -> list[int]:
    """The seconds of the day at which a rate may begin or end."""
    return sorted({0, *(second % DAY for rate in rates for second in (rate.start, rate.end))})


def origin_of(date: str | None, clock: int, rates: Iterable[Rate]) -> np.datetime64:
    """The instant of the model's start."""
    if date is None and any(map(_depends_on_the_day, rates)):
        raise InputError(
            "The tariff depends on the weekday or the month, and the day is not known. Set date to the day of the "
            "model's start, such as 2026-12-21."
        )
    return np.datetime64(date or _UNDATED, "s") + clock


def _depends_on_the_day(rate: Rate) -> bool:
    return set(rate.months) != set(MONTHS) or set(rate.weekdays) != set(WEEKDAYS) or bool(rate.first or rate.last)
