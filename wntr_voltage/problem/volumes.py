"""Limits on volumes of water, from the origin to the end and on schedule. The last two are safeguards.

least <= what a reservoir supplies, net <= most                         as `source_limits` says
what a reservoir supplies, net <= what it does in the own run           if it takes in water there
what pressure-driven demands get >= 99.5 % of the own run's
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..settings.sources import TODAY
from .data import OwnWater, Problem
from .limit import SPARE, Budget, Limit
from .terms import Measure, Sum

LEAST_DELIVERED = 0.995
# Under "today", a reservoir's share of the supply may move by this much.
SHARE_MOVES = 0.05
# This share of a volume's turnover weighs like a metre: so much that a search gives up a safeguard before a level.
_PER_METRE = 0.5
SPARE_SHARE = SPARE * _PER_METRE
# The share of the turnover that leaks through shut links, so that a limit of 0 can be met.
_LEAKS = 1e-5


@dataclass(frozen=True)
class VolumeLimit:
    """``weights @ m3 <= most``, for the horizon's m3 in the columns of `Measure.WATER`. `turnover` is its scale."""

    kind: str
    element: str
    weights: Floats
    most: float
    turnover: float


class Volume(Limit):
    LEAST = "least_supply", "the least supply of", "reservoir", "m3"
    MOST = "most_supply", "the most supply of", "reservoir", "m3"
    STORAGE = "storage", "the water left in", "reservoir", "m3"
    DELIVERED = "delivered", "the water delivered to", "all", "m3"

    def budgets(self, problem: Problem) -> list[Budget]:
        found = []
        for row in self.rows(problem):
            most = row.most - self.moves(problem, [row.element])[0]
            found.append(Budget(self, row.element, [Sum(Measure.WATER, row.weights)], most, _PER_METRE * row.turnover))
        return found

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["widen source_limits"] if self in (Volume.LEAST, Volume.MOST) else []

    def rows(self, problem: Problem) -> Iterator[VolumeLimit]:
        """For what is left of the horizon, and as far as a safeguard has been eased."""
        uncounted, counted = np.split(problem.water_before, [problem.origin // problem.horizon.period])
        own = replace(problem.own_water, total=problem.own_water.total - uncounted.sum(axis=0))
        for element, weights, most in self._from_the_origin(problem, own):
            turnover = float(np.abs(weights) @ problem.own_water.turnover)
            most += _LEAKS * turnover - weights @ counted.sum(axis=0)
            most += problem.eased.get((self.key, element), 0.0)
            if self is Volume.STORAGE:
                # The own run would meet it with nothing to spare.
                most += SPARE_SHARE * turnover
            if np.isfinite(most):
                yield VolumeLimit(self.key, element, weights, float(most), turnover)

    def _from_the_origin(self, problem: Problem, own: OwnWater) -> Iterator[tuple[str, Floats, float]]:
        reservoirs = problem.network.reservoirs
        alone, given = np.eye(len(own.total)), problem.settings.source_limits or {}
        limits = given if isinstance(given, dict) else dict.fromkeys(reservoirs, TODAY)
        if self is Volume.DELIVERED:
            if problem.network.pressure_driven is not None:
                yield "consumers", -alone[-1], -LEAST_DELIVERED * own.total[-1]
            return
        sign = -1 if self is Volume.LEAST else 1
        for k, name in enumerate(reservoirs):
            limit = limits.get(name)
            if self is Volume.STORAGE:
                # Volumes that the user has stated take its place.
                if own.is_storage[k] and not isinstance(limit, tuple):
                    yield name, alone[k], own.total[k]
            elif isinstance(limit, tuple):
                if (end := limit[self is Volume.MOST]) is not None:
                    yield name, sign * alone[k], sign * end
            elif limit == TODAY and len(reservoirs) > 1 and (supply := own.total[:-1].sum()) > 0:
                share = own.total[k] / supply + sign * SHARE_MOVES
                yield name, sign * (alone[k] - share * alone[:-1].sum(axis=0)), 0.0


def volume_limits(problem: Problem) -> tuple[VolumeLimit, ...]:
    return tuple(row for limit in Volume for row in limit.rows(problem))
