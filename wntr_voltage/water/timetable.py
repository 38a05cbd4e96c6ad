"""Time: the periods and steps of a study, and what the links that are not scheduled do in them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, hours
from ..settings.units import DAY


class Status(IntEnum):
    """What a link is told to do. A pump is SET to a speed, and a valve to its setting."""

    CLOSED = 0
    OPEN = 1
    SET = 2


class Position(NamedTuple):
    """A link's status, and its SI setting if that is SET."""

    status: Status
    setting: float = 0.0


SHUT, WIDE_OPEN = Position(Status.CLOSED), Position(Status.OPEN)


@dataclass(frozen=True)
class Horizon:
    """Seconds since the start of the model. `step` is the hydraulic step, and divides `period`.

    `clock` is the time of day at time 0.
    """

    start: int
    end: int
    period: int
    step: int
    clock: int = 0

    def hours(self, starts: Iterable[float]) -> str:
        """The periods that begin at `starts`, in words."""
        return hours(starts, self.period, self.clock)

    @property
    def times(self) -> Ints:
        """The start of each period."""
        return np.arange(self.start, self.end, self.period)

    @property
    def boundaries(self) -> Ints:
        """The start of each period, and the last instant."""
        return np.arange(self.start, self.end + 1, self.period)

    @property
    def steps(self) -> Ints:
        return np.arange(self.start, self.end, self.step)

    @property
    def periods(self) -> int:
        return (self.end - self.start) // self.period

    @property
    def days(self) -> float:
        """At least 1. Allowances of work are by the day."""
        return max((self.end - self.start) / DAY, 1)

    def check_count(self, setting: str, values: object) -> None:
        """A tuple must have a value for each period since time 0."""
        if isinstance(values, tuple) and len(values) != (periods := self.end // self.period):
            raise InputError(
                f"{setting} has {len(values)} values, but the horizon has {periods} periods of {self.period} s; "
                "give one number, or one for each period."
            )

    def periods_around(self, times: Ints) -> Ints:
        """(2, times): the period just before each and the one just after, which differ at a boundary."""
        return (np.array([times - 1, times]).clip(self.start, self.end - 1) - self.start) // self.period

    def step_at(self, times: Ints | Floats) -> Ints:
        """The number of the step in which each of `times` falls. The last instant belongs to the last step."""
        return (np.minimum(times, self.end - 1) - self.start).astype(np.int64) // self.step


@dataclass(frozen=True)
class Timetable:
    """Status and SI setting, as (times, links), from each of `times` until the next.

    It lists every pump and valve, and each pipe that is closed at some time. Other pipes are open.
    """

    links: tuple[str, ...]
    times: Ints
    status: Ints
    setting: Floats

    def row(self, time: float) -> int:
        return int(np.searchsorted(self.times, time, side="right")) - 1

    def position(self, row: int, link: str) -> Position:
        if link not in self.links:
            return WIDE_OPEN
        column = self.links.index(link)
        return Position(Status(self.status[row, column]), float(self.setting[row, column]))

    def settings_of(self, links: list[str]) -> Floats:
        """(times, those links). A pump's is its speed, and 0 while it is off."""
        return self.setting[:, [self.links.index(name) for name in links]]

    def without(self, links: set[str]) -> Timetable:
        """The timetable of the other links, with only the times at which one of them changes."""
        keep = [k for k, name in enumerate(self.links) if name not in links]
        status, setting = self.status[:, keep], self.setting[:, keep]
        changes = np.r_[True, (np.diff(status, axis=0) != 0).any(axis=1) | (np.diff(setting, axis=0) != 0).any(axis=1)]
        names = tuple(self.links[k] for k in keep)
        return replace(self, links=names, times=self.times[changes], status=status[changes], setting=setting[changes])

    def with_position(self, time: int, link: str, position: Position) -> Timetable:
        """With that link put so at `time`, until its next change."""
        times, k = np.union1d(self.times, [time]), self.links.index(link)
        rows = [self.row(each) for each in times]
        status, setting = self.status[rows], self.setting[rows]
        before = self.position(self.row(time), link)
        for row in range(int(np.searchsorted(times, time)), len(times)):
            if (status[row, k], setting[row, k]) != before:
                break
            status[row, k], setting[row, k] = position
        return replace(self, times=times, status=status, setting=setting)

    def breaks(self, start: int, end: int, step: int) -> Ints:
        """Every multiple of `step` and every change from `start` to `end`, both included."""
        changes = self.times[(self.times > start) & (self.times < end)]
        return np.union1d(np.arange(start, end + 1, step), changes)
