"""What the water side's solvers decide, and give back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Flags, Floats
from ..problem.data import Problem
from ..problem.dispatch import Dispatch
from ..problem.limit import Cuts, Violation
from ..problem.terms import Usage
from ..water.tank_rule import TankRule

SCHEDULED, LOWER, UPPER = range(3)
# For `Network.demand_at`: the lower copy takes the most demand, and the upper copy the least.
DEMAND_SIDE = (0, 1, -1)
# The step is shortened until tank levels overshoot or chatter by less than this, which validation's 0.05 m covers.
MOST_OVERSHOOT_M = 0.03
# A reserve below this share of the drive's power is a solver's rounding.
NO_RESERVE = 1e-7


@dataclass(frozen=True)
class Plan:
    """The decisions for floating tanks, each (periods, drives).

    `setting` is kW where the drive `holds` power, else speed. `down` and `up` are R_dn and R_up in kW. `may_fill` is
    (periods, tanks); the other tanks are kept below their tops. `tank_flow` is (periods, in or out, tanks) in m3/s,
    for valve and booster tanks. `valves_open` is (periods, scheduled valves).
    """

    on: Flags
    holds: Flags
    setting: Floats
    down: Floats
    up: Floats
    may_fill: Flags
    tank_flow: Floats
    valves_open: Flags

    @classmethod
    def at_speed(cls, speed: Floats, may_fill: Flags, valves_open: Flags) -> Plan:
        """A speed of 0 is off."""
        fills, at_rest = np.tile(may_fill, (len(speed), 1)), np.zeros((len(speed), 2, len(may_fill)))
        return cls(speed > 0, speed < 0, speed, 0 * speed, 0 * speed, fills, at_rest, valves_open)

    @property
    def key(self) -> bytes:
        return b"".join(array.tobytes() for array in vars(self).values())

    @property
    def as_before(self) -> Flags:
        """Where a pump runs on at the set point of the period before."""
        same = np.zeros_like(self.on)
        same[1:] = self.on[1:] & (self.holds[1:] == self.holds[:-1]) & (self.setting[1:] == self.setting[:-1])
        return same

    @property
    def set_points(self) -> int:
        """How many an operator must enter."""
        return int((self.on & ~self.as_before).sum())

    def with_off(self, off: Flags) -> Plan:
        on = self.on & ~off
        return replace(
            self, on=on, holds=self.holds & on, setting=self.setting * on, down=self.down * on, up=self.up * on
        )

    def __getitem__(self, period: int) -> Plan:
        return Plan(*(array[period] for array in vars(self).values()))


@dataclass(frozen=True)
class Solution:
    """A schedule that meets every limit. Tables have a first axis for the scheduled value and its two bounds.

    `tank_level` is at the periods' boundaries, and the other tables are by period. `usage` is what its costs are
    counted on. `tank_rule` and `booster_kwh`, which is (cases, tanks), are for tanks that do
    not float. `step_overshoot_m` is how far the length of the step may carry levels beyond their bounds, `chatter`
    how far tanks that fill in turn may, and `swing` how far pressures may stray at an instant between two steps, all
    in metres. Among floating tanks, `tank_flow` is (periods, tanks)
    for the others, and `level_range` is (least or most, periods, tanks) over every instant and response.
    """

    on: Flags
    holds_power: Flags
    valves_open: Flags
    dispatch: Dispatch
    pump_kw: Floats
    pump_flow: Floats
    pump_speed: Floats
    tank_level: Floats
    pressure: Floats
    usage: Usage
    binding: tuple[Violation, ...]
    step_overshoot_m: float = 0.0
    chatter: float = 0.0
    swing: float = 0.0
    tank_rule: TankRule | None = None
    booster_kwh: Floats | None = None
    tank_flow: Floats | None = None
    level_range: Floats | None = None
    notes: tuple[str, ...] = ()


class WaterSolver(Protocol):
    def solve(self, problem: Problem, cuts: list[Cuts]) -> Solution:
        """The best that it can do under limits that may have moved since its last answer. Raises `Shortfall`."""
