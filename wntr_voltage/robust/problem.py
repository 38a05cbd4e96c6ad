"""What the solvers are given, and what they give back."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats
from ..errors import SolverError
from ..settings import Settings
from ..tariff import Tariff
from ..water.drive import Drive
from ..water.limits import Limits
from ..water.network import Network
from ..water.tank_rule import TankRule
from ..water.timetable import Horizon, Timetable
from .dispatch import Dispatch

SCHEDULED, LOWER, UPPER = range(3)
# The step is shortened until tank levels overshoot or chatter by less than this many metres.
MOST_DISORDER = 0.03


@dataclass(frozen=True)
class Problem:
    """The water side of the robust problem.

    `timetable` covers the links that no drive switches. `history` is (periods, drives): whether each ran in the
    periods before the horizon, after a first row for its state when the model starts. `available` is the same for
    the horizon: whether each may run. `may_fill` marks the tanks that are allowed to fill and shut their inlet.
    `settings` are the user's, for advice. `symmetric` asks for R_up = R_dn, as the affine policy does.
    Without `responds` both are 0.
    """

    network: Network
    horizon: Horizon
    timetable: Timetable
    drives: tuple[Drive, ...]
    limits: Limits
    tariff: Tariff
    start_level: Floats
    history: Flags
    available: Flags
    may_fill: Flags
    settings: Settings
    symmetric: bool
    responds: bool = True


@dataclass(frozen=True)
class Plan:
    """The decisions for floating tanks, each (periods, drives).

    `setting` is kW where the drive `holds` power, else speed. `down` and `up` are R_dn and R_up in kW. `may_fill` is
    (periods, tanks); the other tanks are kept below their tops.
    """

    on: Flags
    holds: Flags
    setting: Floats
    down: Floats
    up: Floats
    may_fill: Flags

    @classmethod
    def at_speed(cls, speed: Floats, may_fill: Flags) -> Plan:
        """A speed of 0 is off."""
        return cls(speed > 0, speed < 0, speed, 0 * speed, 0 * speed, np.tile(may_fill, (len(speed), 1)))

    @property
    def key(self) -> bytes:
        return b"".join(array.tobytes() for array in vars(self).values())

    def __getitem__(self, period: int) -> Plan:
        return Plan(*(array[period] for array in vars(self).values()))


@dataclass(frozen=True)
class Miss:
    """By how much a limit is missed in one period; 0 for a limit that just binds."""

    kind: str
    element: str
    period: int
    amount: float


@dataclass(frozen=True)
class Solution:
    """A schedule that meets every limit. Tables have a first axis for the scheduled value and its two bounds.

    `tank_level` is at the periods' boundaries, and the other tables are by period. `step_kw` is the scheduled mean
    power of every pump in each step. `tank_rule` and `booster_kwh`, which is (cases, tanks), are for tanks that do
    not float. `disorder` is how far, in metres, the length of the step may blur the bounds, `chatter` how far
    tanks that fill in turn may, and `swing` how far pressures may stray at an instant between two steps. Without a
    `relaxed_cost`, nothing was relaxed.
    """

    on: Flags
    holds_power: Flags
    dispatch: Dispatch
    pump_kw: Floats
    pump_flow: Floats
    pump_speed: Floats
    tank_level: Floats
    pressure: Floats
    step_kw: Floats
    peak_kw: float
    binding: tuple[Miss, ...]
    relaxed_cost: float | None = None
    disorder: float = 0.0
    chatter: float = 0.0
    swing: float = 0.0
    tank_rule: TankRule | None = None
    booster_kwh: Floats | None = None
    notes: tuple[str, ...] = ()


class OutOfTime(SolverError):
    """The user's time limit has passed."""


@dataclass(frozen=True)
class Watch:
    """The user's time limit, and where to tell of progress."""

    limit: float = np.inf
    tell: Callable[[str], None] | None = None
    began: float = field(default_factory=time.monotonic)

    def remaining(self) -> float:
        """Seconds left. Raises once there are none."""
        left = self.limit - (time.monotonic() - self.began)
        if left <= 0:
            raise OutOfTime(f"No checked schedule within the time limit of {self.limit:g} s; raise time_limit.")
        return left

    def report(self, text: str) -> None:
        if self.tell is not None:
            self.tell(text)
