"""What a family of limits must tell the solvers, the diagnosis and the report."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import unknown_name
from ..water.drive import Drive
from ..water.duals import FAR
from ..water.laws import Expression
from ..water.network import Network, Tank
from .data import Problem
from .dispatch import DRIFT_DOWN, DRIFT_UP, POWER, POWER_IN_METRES
from .terms import Sum

# Metres. The solvers keep every margin this far above 0, since EPANET's levels differ from ours by about a millimetre.
SPARE = 0.002
# Metres. A limit taken from the model's own run is set this far below it, as that run meets it with nothing to spare.
ALLOWANCE = 0.02


class Limit(Enum):
    """A family is an enum of its kinds of limit. Each has the key that files keep, its words, and its unit.

    A kind states its equation in one of the six methods that follow, and every solver then keeps it.
    """

    def __init__(self, key: str, words: str, element: str, unit: str) -> None:
        self.key, self.words, self.element, self.unit = key, words, element, unit

    def bound(self, problem: Problem) -> Bound | None:
        """Its equation, if it limits levels or pressures."""
        return None

    def cuts(self, problem: Problem, t: int) -> Cuts | None:
        """Its equation in period `t`, if it limits the pumps' powers."""
        return None

    def feeder_cuts(self, found: Cuts) -> Cuts | None:
        """Its equation, if only the feeder can state it: its part of the cuts `found` there so far."""
        return None

    def narrowed(self, problem: Problem, drive: Drive) -> Drive:
        """Its equation, if it limits a pump's speeds or flows: the drive that keeps it."""
        return drive

    def tank_heads(self, tank: Tank, volume: Expression) -> tuple[Expression, Expression] | None:
        """Its equation, if it limits a valve tank: the least head that fills it, and the most that empties it."""
        return None

    def budgets(self, problem: Problem) -> list[Budget]:
        """Its equations, if it limits sums over the horizon."""
        return []

    @property
    def least_margin_m(self) -> float:
        """How low the margin may go where no schedule has its `SPARE`: at most a quarter of validation's tolerance."""
        return 0.0

    @property
    def checks(self) -> tuple[str, ...]:
        """The rows of validation that tighten it when they fail in EPANET."""
        return (self.key,)

    def moves(self, problem: Problem, elements: Sequence[str]) -> Floats:
        """How far such failures have tightened it at each of `elements`."""
        return np.array([problem.backoff.moves.get((self.key, name), 0.0) for name in elements])

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        """What would relax it, of the settings that can still be changed that way."""
        return [f"relax {self.key}"]

    def defaults(self, problem: Problem) -> list[str]:
        """What a proof that it cannot be met has assumed, without the user having said so."""
        return []

    def notes(self, problem: Problem) -> list[str]:
        """What a result should say about it."""
        return []


class Quantity(Enum):
    LEVEL = "by tank, in every step and response; upper bounds spare the tanks of `Problem.may_fill`"
    PERIOD_LEVEL = "by period and tank, from the period's start to its end, in every response"
    FINAL_LEVEL = "by tank, at the end and on schedule"
    PRESSURE = "by junction, at every instant and in every response"


@dataclass(frozen=True)
class Bound:
    """``sign * (quantity - value) >= 0``, in metres. An element without a limit has an infinite `value`."""

    limit: Limit
    network: Network
    quantity: Quantity
    sign: int
    value: Floats

    @cached_property
    def places(self) -> Ints:
        return np.flatnonzero(np.isfinite(np.atleast_2d(self.value)).any(axis=0))

    @cached_property
    def names(self) -> list[str]:
        first = 0 if self.quantity is Quantity.PRESSURE else self.network.tank_nodes.start
        return [self.network.nodes[first + k] for k in self.places]

    @cached_property
    def threshold(self) -> Floats:
        """`value` as the solvers count: a head, or a tank's volume."""
        if self.quantity is Quantity.PRESSURE:
            return self.network.elevation + self.value / self.network.specific_gravity
        if self.quantity is Quantity.PERIOD_LEVEL:
            bottom, top = np.array([(tank.min_level, tank.max_level) for tank in self.network.tanks]).T
            return np.array([self.network.volumes(row) for row in self.value]).clip(bottom - FAR, top + FAR)
        return self.network.volumes(self.value)

    def threshold_at(self, periods: Ints | int, is_its_end: Flags) -> Floats:
        """(instants, elements), for instants in those `periods`."""
        if self.quantity is not Quantity.PERIOD_LEVEL:
            return np.tile(self.threshold, (len(is_its_end), 1))
        return np.where(is_its_end[:, None], at_the_ends(self.threshold, self.sign)[periods], self.threshold[periods])

    def margins(self, lowest: Floats, highest: Floats) -> Floats:
        """For the least and the most of the quantity, with the elements on the last axis; levels at periods' ends."""
        value = at_the_ends(self.value, self.sign) if self.quantity is Quantity.PERIOD_LEVEL else self.value
        return lowest - value if self.sign > 0 else value - highest


def at_the_ends(by_period: Floats, sign: int) -> Floats:
    """Where one period ends the next begins, so the stricter of their limits holds."""
    following = np.vstack([by_period[1:], by_period[-1:]])
    return sign * np.maximum(sign * by_period, sign * following)


def strictest(bounds: list[Bound], quantity: Quantity, sign: int) -> Floats:
    """The thresholds that keep all `bounds` on one side of a quantity."""
    return sign * np.max([sign * b.threshold for b in bounds if (b.quantity, b.sign) == (quantity, sign)], axis=0)


@dataclass(frozen=True)
class Cuts:
    """Linear limits on one period's dispatch, each with its kind and the element that it mainly protects.

    `constant` is (cuts,) in that kind's unit, and `slope` is (cuts, 5, pumps) per kW. Its rows are those of
    `dispatch.py`: scheduled power, the reserves down and up, and the drifts down and up. `at_rest` is added to a
    margin while every pump that it depends on is off.
    """

    constant: Floats
    slope: Floats
    limits: tuple[Limit, ...]
    elements: tuple[str, ...]
    at_rest: Floats | float = 0.0

    @classmethod
    def none(cls, pumps: int) -> Cuts:
        return cls(np.zeros(0), np.zeros((0, 5, pumps)), (), ())

    @classmethod
    def joined(cls, parts: list[Cuts]) -> Cuts:
        constant, slope, limits, elements, _ = zip(*(vars(part).values() for part in parts))
        at_rest = np.concatenate([part.at_rest + 0 * part.constant for part in parts])
        return cls(np.concatenate(constant), np.concatenate(slope), sum(limits, ()), sum(elements, ()), at_rest)

    def of(self, limit: Limit) -> Cuts:
        """Those of one kind."""
        own = np.array([kind is limit for kind in self.limits], dtype=bool)
        at_rest = np.broadcast_to(self.at_rest, own.shape)[own]
        elements = tuple(itertools.compress(self.elements, own))
        return Cuts(self.constant[own], self.slope[own], (limit,) * len(elements), elements, at_rest)

    def constant_with(self, on: Flags) -> Floats:
        """`constant`, for (..., pumps) that are `on`."""
        return self.constant + self.at_rest * ~(on @ (self.slope[:, POWER] != 0).T)

    def with_drift(self, share: float) -> Cuts:
        """The cuts for pumps that may stray by a further `share` of their power."""
        slope = self.slope.copy()
        slope[:, POWER] += share * (slope[:, DRIFT_DOWN] + slope[:, DRIFT_UP])
        return replace(self, slope=slope)

    def margin(self, stacked: Floats) -> Floats:
        """Each must be at least 0 for a (5, pumps) dispatch."""
        return self.constant_with(stacked[POWER] > 0) + np.tensordot(self.slope, stacked, axes=2)

    def per_metre(self, most_kw: Floats) -> Floats:
        """How much of each margin counts as a metre. A cut that power hardly moves is taken to move by 1e-5."""
        return np.maximum(np.abs(self.slope[:, POWER]) @ most_kw, 1e-5) / POWER_IN_METRES


@dataclass(frozen=True)
class Budget:
    """``total of the sums <= most``, on schedule. Negative weights and a negative `most` make it a least total.

    `per_metre` is how much of it the solvers weigh like a metre of a level, if not the usual share.
    """

    limit: Limit
    element: str
    sums: list[Sum]
    most: float
    per_metre: float | None = None


@dataclass(frozen=True)
class Violation:
    """By how much a limit is missed in one period, in its unit; 0 if it just binds."""

    limit: Limit
    element: str
    period: int
    amount: float


def by_element(values: Mapping[str, Any], others: Floats, names: Sequence[str], kind: str) -> Floats:
    """A setting's `values` in the order of `names`, and `others` for the names that it leaves out."""
    for name in values.keys() - set(names):
        raise unknown_name(kind, name, names)
    return np.array([values.get(name, other) for name, other in zip(names, others)])
