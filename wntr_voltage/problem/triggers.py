"""Trigger levels: the feedback that stands under a plan. Levels are in metres above a tank's floor."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from ..arrays import Floats
from ..water.timetable import Position

# Seconds between two tests of the triggers in EPANET, unless the model's own rules are kept.
RULE_STEP = 60


class Action(StrEnum):
    """A start overrides either stop."""

    START = "start"
    CUT_OUT = "cut out"
    STOP = "stop"

    @property
    def sign(self) -> int:
        """1 for those that fire below their level: the pump that feeds a tank starts, and one that draws cuts out."""
        return -1 if self is Action.STOP else 1


@dataclass(frozen=True)
class Trigger:
    """By period: the `level` at which it fires, NaN while it is not armed; that at which the pump `returns` to the
    plan; and the `speed` at which the pump then runs.
    """

    pump: str
    tank: str
    action: Action
    level: Floats
    returns: Floats
    speed: Floats


@dataclass(frozen=True)
class Interlock:
    """A link that stands in one position while any of its `pumps` runs, and else in the other."""

    link: str
    pumps: tuple[str, ...]
    running: Position
    idle: Position


@dataclass(frozen=True)
class Standby:
    """One of `on_call`, with the `speed` of each connected pump while it is called."""

    first: int
    last: int
    duration: int
    max_kw: float
    speed: Floats


@dataclass(frozen=True)
class Triggers:
    """`surge` is the rise in demand that EPANET has found them to cope with, up to `demand_surge`."""

    levels: tuple[Trigger, ...]
    interlocks: tuple[Interlock, ...]
    standby: tuple[Standby, ...]
    surge: float = 0.0

    def first_to_fire(self, sign: int, tanks: list[str], periods: int) -> Floats:
        """(periods, tanks): the floor for a `sign` of 1, and else the ceiling. It is infinite where there is none."""
        found = np.full((periods, len(tanks)), -np.inf)
        for trigger in (trigger for trigger in self.levels if trigger.action.sign == sign):
            k = tanks.index(trigger.tank)
            found[:, k] = np.fmax(found[:, k], sign * trigger.level)
        return sign * found
