"""One plan on its way to becoming a schedule, while the checks move the limits."""

import logging

import numpy as np

from ...problem.data import Problem
from ...problem.diagnosis import Shortfall, infeasible
from ...problem.limit import Cuts
from ...water.snapshot import HydraulicsError
from ..solution import Plan, Solution
from .copies import Simulations
from .idle import without_idle_pumps
from .iterate import Iterate
from .merit import Merit
from .polish import Polisher
from .readback import solution

_LOG = logging.getLogger(__name__)
# The polish's first trust region after the limits have moved, as a share of each drive's scale.
_SMALL_MOVE = 0.1
# With controls left on, a plan that misses limits is tried again if it misses this share of what it did before.
_PROGRESS = 0.9


class Candidate:
    """`point` is the plan as it stands under `merit`. Without a `polisher`, its settings stay as they are."""

    def __init__(self, point: Iterate, merit: Merit, simulations: Simulations, polisher: Polisher | None) -> None:
        self.point, self.merit, self.polisher = point, merit, polisher
        self._simulations, self._asked, self._missed = simulations, False, np.inf

    def solve(self, problem: Problem, cuts: list[Cuts]) -> Solution:
        """At first the plan as it is, and then as it adapts to the limits."""
        if self._asked:
            self.adapt(problem, cuts)
        self._asked = True
        self.point = without_idle_pumps(self.merit, self.point)
        merit, point = self.merit, self.point
        missed, missed_before = merit.shortfall(point), self._missed
        self._missed = missed
        # For links on their own controls the simulator has only a forecast, so EPANET decides while the miss falls.
        controls_may_help = problem.kept and merit.keeps_powers(point) and missed < _PROGRESS * missed_before
        if not (merit.holds(point) or controls_may_help):
            raise self.shortfall()
        if merit.copies.count > 1 and not point.has_derivatives:
            # Only they show whether the step keeps the copies in order, which the proof rests on.
            self.point = _simulated(merit, point.plan, point)
        return solution(merit, self.point)

    def adapt(self, problem: Problem, cuts: list[Cuts]) -> None:
        merit = Merit(self._simulations.of(problem), cuts)
        point = self.point if self.point.problem is problem else _simulated(merit, self.point.plan)
        if self.polisher is not None:
            point = self.polisher.polished(merit, point, _SMALL_MOVE)
        self.point, self.merit = point, merit
        _LOG.debug("Under the new limits: %s", merit.described(point))

    def shortfall(self) -> Shortfall:
        merit, point = self.merit, self.point
        return infeasible(merit.problem, merit.violations(point) + merit.barring(point), False, point.dispatch)


def _simulated(merit: Merit, plan: Plan, near: Iterate | None = None) -> Iterate:
    if (point := merit.copies.attempt(plan, near)) is None:
        raise HydraulicsError("The hydraulic equations did not converge.")
    return point
