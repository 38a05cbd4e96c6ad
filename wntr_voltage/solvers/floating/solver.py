"""The solver for floating tanks, as the coordinating loop sees it."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from enum import Enum

import numpy as np

from ...arrays import Floats
from ...problem.data import Problem
from ...problem.diagnosis import infeasible
from ...problem.limit import Cuts
from ...problem.switching import Switching
from ...water.snapshot import HydraulicsError
from ..solution import MOST_OVERSHOOT_M, SCHEDULED, Plan, Solution
from ..status import Deadline
from .copies import Copies, Iterate, PeriodResult
from .merit import Merit
from .modes import Summary
from .polish import Polisher
from .readback import solution
from .relaxation import relax
from .search import Search
from .stage import HOPELESS, band_of, stores_of

_LOG = logging.getLogger(__name__)
# A schedule must save this share of the cost to be worth checking.
_WORTH_A_CHECK = 1e-4
# With controls left on, a plan that misses limits is tried in EPANET if it misses this share of what the last did.
_PROGRESS = 0.9


class Effort(Enum):
    """What a solver does with the plans that it starts from."""

    CHECK = "takes them as they are, or not at all"
    SWITCH = "has none, and searches with every drive off or at its own speed"
    ADJUST = "polishes them, and searches only if none holds"
    SEARCH = "polishes them, and searches for a cheaper one"


class FloatingSolver:
    """Proposes schedules that hold in the simulator, each cheaper than `to_beat`, the last one that was accepted.

    It tries the plans in `starts` first. `own_speed` is the model's own run on whole periods.
    `summaries` are those of an earlier search, by period, which spare a new one where only the relaxed cost is needed.
    """

    def __init__(
        self,
        problem: Problem,
        most_kw: Floats,
        deadline: Deadline,
        starts: list[Plan],
        own_speed: Floats,
        effort: Effort,
        summaries: list[list[Summary]] | None = None,
    ) -> None:
        self._most_kw, self._deadline, self._own_speed, self._effort = most_kw, deadline, own_speed, effort
        self._starts, self.summaries, self._polisher = starts, summaries, Polisher()
        self.to_beat, self._failed_before, self._last_doubt = np.inf, 0, np.inf
        self.proposal: Iterate | None = None
        self._rejected: set[bytes] = set()
        self.copies = Copies(problem, most_kw, deadline)
        self._search: Search | None = None
        self._points: Iterator[Iterate] | None = None
        self._found: list[Iterate] = []

    def _begin_again(self) -> None:
        """Under the problem as it is now. The tables are kept if they are of that problem."""
        self._points = None
        if self._search is not None and self._search.copies is not self.copies:
            self._failed_before, self._search = self._failed_before + self._search.failures, None

    def successor(self, problem: Problem, plans: list[Plan], effort: Effort) -> FloatingSolver:
        """A solver that tries to beat this one's best."""
        other = FloatingSolver(problem, self._most_kw, self._deadline, plans, self._own_speed, effort, self.summaries)
        other.to_beat = self.to_beat
        return other

    def revise(self, problem: Problem) -> None:
        """Go on from the last proposal, with a shorter step, tighter limits or another timetable.

        Where the polish can move every drive, the search goes on as it was, and only its best plan is polished anew.
        """
        assert self.proposal is not None
        self._last_doubt = np.inf if self.merit.holds(self.proposal) else self.merit.shortfall(self.proposal)
        self._failed_before += self.copies.failures
        self.copies, self._found = Copies(problem, self._most_kw, self._deadline), []
        self.proposal = self.copies.attempt(self.proposal.plan)
        if problem.kept and self._effort is Effort.SEARCH:
            # Each plan brings its own timetable, so searching again under this one's would never end.
            self._effort = Effort.ADJUST
        if problem.kept or self.proposal is None or not all(drive.variable for drive in problem.drives):
            self._begin_again()

    def accept(self) -> None:
        assert self.proposal is not None
        self.to_beat, self.proposal = self.proposal.cost, None

    def reject(self) -> None:
        assert self.proposal is not None
        self._rejected.add(self.proposal.plan.key)
        self.proposal, self._found = None, [point for point in self._found if point.plan.key not in self._rejected]
        if np.isinf(self.to_beat):
            self._begin_again()

    def solve(self, cuts: list[Cuts]) -> Solution | None:
        """The last proposal as the `cuts` now allow it, or else the next. None once there is no cheaper one."""
        self.merit = merit = Merit(self.copies, cuts, rejected=self._rejected)
        if self.proposal is not None:
            self.proposal = self._polisher.polished(merit, self.proposal, 0.1)
            if not merit.holds(self.proposal) and not self._in_doubt(self.proposal):
                _LOG.info("The schedule does not hold under the new limits, so the search begins again.")
                self._begin_again()
            self._found.append(self.proposal)
            if not self._worth_proposing(self.proposal):
                self.proposal = None
        self.proposal = self.proposal or self._next()
        if self.proposal is not None:
            return solution(merit, self.proposal, self._relaxed_cost(self.proposal))
        if np.isfinite(self.to_beat) or self._rejected or self._effort in (Effort.CHECK, Effort.SWITCH):
            return None
        if (nearest := self._nearest) is None:
            raise HydraulicsError("The hydraulic equations did not converge for any schedule.")
        # Looser cuts may follow, and then the search goes on from its best attempt.
        self.proposal = nearest
        self._begin_again()
        raise infeasible(merit.problem, merit.violations(nearest) + merit.barring(nearest), False, nearest.dispatch)

    def _worth_proposing(self, point: Iterate) -> bool:
        cheaper = point.cost < self.to_beat - _WORTH_A_CHECK * self.merit.cost_scale
        return cheaper and point.plan.key not in self._rejected and (self.merit.holds(point) or self._in_doubt(point))

    def _in_doubt(self, point: Iterate) -> bool:
        """Whether controls that stay on may make up what a point misses. EPANET decides, while that keeps falling."""
        if not self.merit.problem.kept or self.to_beat < np.inf or not self.merit.shortfall(point):
            return False
        return self.merit.keeps_powers(point) and self.merit.shortfall(point) < _PROGRESS * self._last_doubt

    def _next(self) -> Iterate | None:
        """The first schedule is checked at once unless that is a long test, and each better one if time may run out."""
        merit = self.merit
        eager = (np.isinf(self.to_beat) and not merit.problem.kept) or np.isfinite(self._deadline.limit)
        self._points = self._points or self._up_to_date(self._candidates())
        for point in self._points:
            if point.plan.key not in self._rejected:
                self._found.append(point)
                cost = self._best_cost()
                self._deadline.report(f"best cost {cost:.2f}" if cost < np.inf else "seeking a feasible schedule")
                doubtful = cost == np.inf and self._in_doubt(point)
                will_do = merit.is_sound(point) or (merit.problem.settings.no_worse and np.isinf(self.to_beat))
                if (doubtful or (eager and will_do)) and self._worth_proposing(point):
                    return point
        nearest = self._nearest
        return nearest if nearest is not None and self._worth_proposing(nearest) else None

    @property
    def _nearest(self) -> Iterate | None:
        """The best of the points so far, under the present cuts."""
        return self.merit.best(*self._found) if self._found else None

    def _best_cost(self) -> float:
        nearest = self._nearest
        return min(self.to_beat, nearest.cost if nearest is not None and self.merit.is_sound(nearest) else np.inf)

    def _up_to_date(self, points: Iterator[Iterate]) -> Iterator[Iterate]:
        """Of the `points` that were made before a revision, the best is polished under the present problem."""
        waiting: list[Iterate] = []
        for point in itertools.chain(points, [None]):
            if point is not None and point.problem is self.copies.problem:
                yield point
            elif point is not None and self._search_merit().is_sound(point):
                waiting.append(point)
            if waiting and (point is None or np.isfinite(self._deadline.limit)):
                best, waiting = min(waiting, key=lambda each: each.cost), []
                if best.cost < self.to_beat - _WORTH_A_CHECK * self.merit.cost_scale and (
                    again := self.copies.attempt(best.plan)
                ):
                    yield self._polisher.polished(self.merit, again, 0.05)

    def _search_merit(self) -> Merit:
        """The present cuts, for the problem that the search began with."""
        copies = self._search.copies if self._search else self.copies
        return self.merit if copies is self.copies else Merit(copies, self.merit.cuts, rejected=self._rejected)

    def _candidates(self) -> Iterator[Iterate]:
        starts, self._starts = self._starts, self._starts * (self._effort is Effort.CHECK)
        for plan in (plan for plan in starts if Switching(self.copies.problem).permits(plan.on)):
            if self._effort is Effort.CHECK:
                yield from filter(None, [self.copies.attempt(plan, None, False, self._may_win)])
            elif point := self.copies.attempt(plan):
                yield self._polisher.polished(self.merit, point, 0.1)
        if self._effort is Effort.SWITCH:
            yield from self._searched().switched_points(self._best_cost)
        if self._effort is Effort.SEARCH or (self._effort is Effort.ADJUST and np.isinf(self.to_beat)):
            # Limits taken from the model's own run may leave little else, so that comes first.
            if self.copies.problem.settings.no_worse and (own := self._own_run()):
                yield own
            points = self._searched().points(self._best_cost)
            yield from itertools.islice(points, 1)
            if self._best_cost() == np.inf and self._nearest and self.merit.shortfall(self._nearest) < HOPELESS:
                yield from itertools.islice(points, 1)
            # Where few of many pumps are connected, the tables can be far off while the model's own run is close.
            if self._best_cost() == np.inf and (own := self._own_run()) and own.chatter <= MOST_OVERSHOOT_M:
                _LOG.info("The first passes gave no schedule, so the model's own run is polished.")
                yield self._polisher.polished(self.merit, own, 0.25)
            yield from points

    def _own_run(self) -> Iterate | None:
        problem = self.copies.problem
        plan = Plan.at_speed(self._own_speed * problem.available, problem.may_fill)
        return self.copies.attempt(plan) if Switching(problem).permits(plan.on) else None

    def _may_win(self, outcomes: list[PeriodResult]) -> bool:
        """Whether a plan that begins so can still hold and be the cheapest. Only a negative price lowers a cost."""
        return self.merit.tolerates(outcomes[-1])

    def _searched(self) -> Search:
        self._search = self._search or Search(self.copies, self._own_speed > 0, self._polisher, self._search_merit)
        return self._search

    def _relaxed_cost(self, point: Iterate) -> float:
        band, about = band_of(self.copies, self.copies.problem.may_fill), stores_of(point, SCHEDULED)
        if self._search is not None or self.summaries is None:
            self.summaries = self._searched().summaries(about)
        return min(relax(self.merit, self.summaries, about, band, None, point).cost, point.cost)

    @property
    def failures(self) -> int:
        """How often no steady state was found, for a mode or for a plan, which was then left out."""
        return self._failed_before + self.copies.failures + (self._search.failures if self._search else 0)
