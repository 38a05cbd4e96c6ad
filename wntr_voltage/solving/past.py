"""What an earlier result tells of the time before a plan: levels, the pumps' runs and the water supplied."""

import datetime

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError, clock
from ..problem.data import Problem
from ..schedule import Schedule
from ..settings.units import DAY
from ..water.timetable import Horizon, Timetable


class Past:
    """Times are those of the model that starts on `date`. A result of another date is counted from its own."""

    def __init__(self, earlier: Schedule, date: str | None) -> None:
        self._earlier, self._operation, self._date = earlier, earlier.operation, date
        self._shift = 0
        if date and earlier.settings.date:
            days = datetime.date.fromisoformat(date) - datetime.date.fromisoformat(earlier.settings.date)
            self._shift = int(days.total_seconds())

    def check(self, problem: Problem, time: int) -> None:
        """A result of an earlier day may have ended before `time`."""
        earlier, before = self._earlier, self._operation.horizon
        pumps, tanks = [drive.name for drive in problem.drives], [tank.name for tank in problem.network.tanks]
        if not self.is_of(pumps, tanks, problem.horizon.period):
            raise InputError("warm_start has other connected pumps, tanks or periods than this model; leave it out.")
        if time + self._shift < before.start or (time > before.end and not self._shift):
            then, today = (f" of {earlier.settings.date}", f" of {self._date}") if self._shift else ("", "")
            raise InputError(
                f"warm_start covers {clock(before.start)}-{clock(before.end)}{then}, which leaves out "
                f"{clock(time)}{today}."
            )

    def is_of(self, pumps: list[str], tanks: list[str], period: int) -> bool:
        earlier = self._earlier
        theirs = earlier.connected, list(earlier.scheduled.tank_level), self._operation.horizon.period
        return theirs == (pumps, tanks, period)

    def leads_up_to(self, time: int) -> bool:
        """It begins before that time, and ends less than a day before it."""
        horizon = self._operation.horizon
        return horizon.start < time + self._shift < horizon.end + DAY * bool(self._shift) + 1

    def covers(self, horizon: Horizon) -> bool:
        return not self._shift and self._operation.horizon.end >= horizon.end

    def levels(self, time: int) -> pd.Series:
        """Those that it expects; its last, if it has ended."""
        levels = self._earlier.scheduled.tank_level
        return levels.iloc[min(levels.index.searchsorted(time + self._shift), len(levels) - 1)]

    def history(self, time: int) -> Flags:
        """That of `Problem`, from a day before time 0 at the most. After its end, the pumps stay as they were."""
        operation, horizon = self._operation, self._operation.horizon
        periods = np.arange((time + self._shift - horizon.start) // horizon.period)
        history = np.vstack([operation.history, operation.on[periods.clip(max=horizon.periods - 1)]])
        return history[-1 - (time + DAY) // horizon.period :]

    def water(self, problem: Problem, own: Floats) -> Floats:
        """By period since time 0. Where it does not say, the `own` run's stands."""
        if self._shift or list(self._operation.reservoirs) != list(problem.network.reservoirs):
            return own
        known = self._operation.water[: len(own)]
        return np.where(np.isnan(known), own, known)

    def timetable(self, problem: Problem) -> Timetable:
        """Its forecast of the kept links, if it has one to the same end."""
        operation = self._operation
        same_end = not self._shift and operation.horizon.end == problem.horizon.end
        if problem.kept and operation.kept == problem.kept and same_end:
            return operation.timetable.without(problem.switched)
        return problem.timetable
