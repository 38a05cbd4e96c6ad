"""The solver for floating tanks, as the coordinating loop sees it."""

from __future__ import annotations

import contextlib

import numpy as np

from ...arrays import Flags
from ...water.snapshot import HydraulicsError
from ..diagnosis import infeasible
from ..dispatch import Cuts
from ..problem import Plan, Solution
from .copies import SPARE, Point
from .search import Search
from .step import Stepper
from .tables import misses, solution

_MOST_FILLINGS = 3


class FloatingSolver:
    """Each call of `solve` starts from the last one's answer. `can_fill` marks the tanks that may fill if they must."""

    def __init__(self, search: Search, plan: Plan, can_fill: Flags, thorough: bool) -> None:
        self.search, self._can_fill, self._thorough = search, can_fill, thorough
        self._fresh = thorough
        self.point = search.copies.evaluate(plan)

    def solve(self, cuts: list[Cuts]) -> Solution:
        start, self._fresh = self.search.switched_first(self.point, cuts) if self._fresh else self.point, False
        point, stepper = self.search.improve(start, cuts, self._thorough)
        tried = [self.search.problem.may_fill]
        while len(tried) <= _MOST_FILLINGS and (may_fill := self._other_filling(stepper, point, tried)) is not None:
            tried.append(may_fill)
            search = self.search.changed(may_fill=may_fill)
            with contextlib.suppress(HydraulicsError):
                other, its_stepper = search.improve(search.copies.evaluate(point.plan), cuts, self._thorough)
                if its_stepper.shortfall(other) < stepper.shortfall(point):
                    self.search, point, stepper = search, other, its_stepper
        self.point = point
        if stepper.shortfall(point):
            raise infeasible(self.search.problem, misses(stepper, point, SPARE), False, point.dispatch)
        self._thorough = False
        return solution(stepper, point)

    def _other_filling(self, stepper: Stepper, point: Point, tried: list[Flags]) -> Flags | None:
        """Let tanks fill if their tops are in the way; forbid it if a drive may be pushing against a shut inlet."""
        if not stepper.shortfall(point):
            return None
        may_fill, found = self.search.problem.may_fill, misses(stepper, point, SPARE)
        tanks = [tank.name for tank in self.search.problem.network.tanks]
        missed = {miss.element for miss in found if miss.kind == "max_level" and miss.amount}
        touched = {miss.element for miss in found if miss.kind == "max_level"}
        in_the_way = self._can_fill & np.isin(tanks, list(missed or touched))
        blocked = may_fill.any() and any(miss.kind.endswith("power") and miss.amount for miss in found)
        others = [may_fill | in_the_way, may_fill & (not blocked)]
        return next((other for other in others if not any(np.array_equal(other, old) for old in tried)), None)
