"""What happened on one day, as measured. All that a season reports is worked out from these."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..water.timetable import Timetable


@dataclass(frozen=True)
class Voltages:
    """At the watched nodes, through a day. A step that does not converge counts as beyond a limit."""

    lowest_pu: float
    highest_pu: float
    hours_beyond: float


@dataclass(frozen=True)
class DayRun:
    """EPANET's day. `kw` of every pump and `level` of every tank are by instant, the day's end included.

    `moves` has every link that can be moved, by the same instants. `supplied_m3` is net, by reservoir, and
    `stored_m3` is above the tanks' minimums, at the start and at the end.
    """

    moves: Timetable
    kw: Floats
    level: Floats
    supplied_m3: Floats
    stored_m3: Floats
    pumped_m3: float
    demand_m3: float
    lowest_pressure: float
    unbalanced: int
    step: int
    voltages: Voltages | None = None

    @property
    def time(self) -> Ints:
        return self.moves.times

    @property
    def seconds(self) -> Ints:
        """For which each instant holds."""
        return np.diff(self.time, append=self.time[-1])

    def speeds(self, pumps: list[str]) -> Floats:
        """(instants, pumps), which is 0 while a pump is off."""
        return self.moves.settings_of(pumps)


@dataclass(frozen=True)
class DayRecord:
    """The `run` under the plan, and the `own` controls' beside it. If there is a `cause`, the day had no plan."""

    run: DayRun
    own: DayRun
    cause: str = ""
    out_of_time: bool = False
    trigger_events: int = 0
    reserve_cost: float = 0.0
    cautions: tuple[str, ...] = ()
