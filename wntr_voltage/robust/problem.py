"""What the solvers are given, and what they give back."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats
from ..errors import SolverError
from ..tariff import Tariff
from ..water.drive import Drive
from ..water.limits import Limits
from ..water.network import Network
from ..water.tank_rule import TankRule
from ..water.timetable import Horizon, Timetable
from .dispatch import Dispatch

SCHEDULED, LOWER, UPPER = range(3)


@dataclass(frozen=True)
class Problem:
    """The water side of the robust problem.

    `timetable` covers the links that no drive switches. `history` is (periods, drives): whether each ran in the
    periods before the horizon, after a first row for its state when the model starts. `may_fill` marks the tanks
    that are allowed to fill and shut their inlet. `symmetric` asks for R_up = R_dn, as the affine policy does.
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
    may_fill: Flags
    symmetric: bool
    responds: bool = True


@dataclass(frozen=True)
class Plan:
    """The decisions for floating tanks, each (periods, drives).

    `setting` is kW for a drive that holds power, else speed. `down` and `up` are R_dn and R_up in kW.
    """

    on: Flags
    setting: Floats
    down: Floats
    up: Floats

    @classmethod
    def without_reserve(cls, on: Flags, setting: Floats) -> Plan:
        return cls(on, setting * on, np.zeros(on.shape), np.zeros(on.shape))

    def arrays(self) -> tuple[Flags, Floats, Floats, Floats]:
        return self.on, self.setting, self.down, self.up

    def __getitem__(self, periods: int | slice) -> Plan:
        return Plan(self.on[periods], self.setting[periods], self.down[periods], self.up[periods])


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
    not float. `disorder` is how far, in metres, the length of the step may blur the bounds, and
    `swing` how far pressures may stray at an instant between two steps.
    """

    on: Flags
    dispatch: Dispatch
    pump_kw: Floats
    pump_flow: Floats
    pump_speed: Floats
    tank_level: Floats
    pressure: Floats
    step_kw: Floats
    peak_kw: float
    binding: tuple[Miss, ...]
    disorder: float = 0.0
    swing: float = 0.0
    tank_rule: TankRule | None = None
    booster_kwh: Floats | None = None
    notes: tuple[str, ...] = ()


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
            raise SolverError(f"No checked schedule within the time limit of {self.limit:g} s; raise time_limit.")
        return left

    def report(self, text: str) -> None:
        if self.tell is not None:
            self.tell(text)
