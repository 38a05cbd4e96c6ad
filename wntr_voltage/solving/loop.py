"""The search where tanks float: in what order plans are tried, and when it stops. docs/search.md tells the rest."""

import itertools
import logging
import math
from collections import deque
from dataclasses import dataclass

from ..epanet.toolkit import Unsolvable
from ..errors import InfeasibleError
from ..problem.data import Problem
from ..problem.diagnosis import Shortfall
from ..schedule import Schedule
from ..solvers.floating.candidate import Candidate
from ..solvers.floating.copies import Simulations
from ..solvers.floating.idle import without_idle_pumps
from ..solvers.floating.iterate import Iterate
from ..solvers.floating.merging import merged_plans
from ..solvers.floating.merit import Merit
from ..solvers.floating.period_summary import Summary
from ..solvers.floating.polish import Polisher, adjustable
from ..solvers.floating.reach import levels_that_must_give
from ..solvers.floating.stage import GAIN, HOPELESS, Stage, relaxed_cost, stages_of
from ..solvers.solution import Plan
from ..solvers.status import Deadline, OutOfTime
from ..water.snapshot import HydraulicsError
from .initial_state import InitialState
from .kept_controls import ReviewBySampling
from .prepared import Prepared
from .review import NotConfirmed, Review
from .seeds import Seed, gap_of, seeds_of
from .study import own_plan

_LOG = logging.getLogger(__name__)

# A stage stops after so many passes in a row without a gain. The first is for one that has a plan, and whose polish
# or complete beam leaves little to chance.
_SHORT_PATIENCE, _PATIENCE = 1, 3
# Checks that keep moving the limits would otherwise never end.
_MOST_PASSES = 12
# The work that a stage may do for each drive, up to so many, and how many times that while none of its plans holds.
_WORK_PER_DRIVE, _MANY_DRIVES, _MORE_WORK = 1.5e6, 3, 6
# A cost within this share of a relaxation's leaves too little to gain.
_CLOSE = 0.002
# A replan searches anew if the earlier result's gap to the relaxed cost has grown by this share of its cost.
_FALLEN_BEHIND = 0.005
# Tanks that fill let a schedule undercut its relaxation, by up to about this share.
_UNDERCUT = 0.05


@dataclass(frozen=True)
class Incumbent:
    """The best schedule that the feeder and EPANET have confirmed. `score` is what another must beat."""

    schedule: Schedule
    score: float
    candidate: Candidate
    review: Review


class Search:
    """With `first`, any confirmed schedule will do. `cut_short` says why the search ended early, if it did."""

    def __init__(
        self,
        ready: Prepared,
        initial: InitialState,
        problem: Problem,
        deadline: Deadline,
        first: bool,
        tried: Plan | None = None,
    ) -> None:
        self._ready, self._problem, self._deadline, self._first = ready, problem, deadline, first
        self._own_run = own_plan(ready.begun.own_run, problem)
        self._seeds = seeds_of(problem, initial, self._own_run, tried)
        self._follows_a_search = tried is not None
        self.only_adjusts = any(seed.is_enough for seed in self._seeds)
        self._simulations, self._polisher = Simulations(ready.water.most_kw, deadline), Polisher()
        self._tests = itertools.count()
        self._first_merit = self._merit(self._new_review())
        self.simulator = self._first_merit.copies.simulator
        self._stages: list[Stage] = []
        self._best: Incumbent | None = None
        self._least_unpolished = math.inf
        # Why plans failed: what the nearest of them missed, and any check that refused one.
        self._nearest: tuple[float, Shortfall, Plan] | None = None
        self._objection: Exception | None = None
        self.cut_short = ""

    def run(self, is_last: bool) -> Incumbent:
        """A deadline only ends the loop, so one that is not reached changes nothing.

        It `is_last` if nothing more can be eased. Only then is a last resort worth a slow check.
        """
        try:
            self._loop(is_last)
            # 5. The incumbent with fewer set points.
            if self._best and not self._first:
                self._merge_set_points(self._best)
        except OutOfTime:
            if self._best is None:
                raise
            self.cut_short = self._deadline.note
        if self._best is None:
            raise self._refusal()
        return self._best

    def first_seed(self) -> Schedule | None:
        """In place of `run`: the first seed that is quick to check, and is confirmed."""
        for seed in self._seeds:
            candidate = self._candidate_of(seed)
            if candidate and not self._is_slow_to_check(candidate.point):
                self._offer_seed(candidate)
            if self._best:
                return self._best.schedule
        return None

    @property
    def best_plan(self) -> Plan | None:
        """The incumbent's, or else the one that came nearest to the limits."""
        if self._best is not None:
            return self._best.candidate.point.plan
        return self._nearest[2] if self._nearest else None

    def _loop(self, is_last: bool) -> None:
        # 1. The seeds. Those that are slow to check wait while the stages find plans, and a last resort until the end.
        put_off: list[Candidate] = []
        last_resorts: list[Candidate] = []
        for seed in self._seeds:
            if (candidate := self._candidate_of(seed)) is None:
                continue
            if self._is_slow_to_check(candidate.point) and not seed.is_enough:
                if not seed.is_last_resort:
                    put_off.append(candidate)
                elif is_last:
                    last_resorts.append(candidate)
                continue
            self._offer_seed(candidate)
            if self._best and (self._first or self._is_enough(seed, self._best)):
                return

        # 2. The stages take turns, a pass each. Each has its own review, so no cut or back-off of one hinders another.
        self._stages = stages_of(self._first_merit, self._own_run)
        if self._best is None and (shortfall := levels_that_must_give(self._stages[0], self._first_merit)):
            raise shortfall
        turns = deque((stage, self._new_review()) for stage in self._stages)
        if not self._problem.responds:
            # With no reserve to buy, the on/off stage goes first, as it gives an answer sooner.
            turns.reverse()
        if self._was_searched_enough():
            turns.clear()
        while turns:
            stage, review = turns.popleft()
            if self._is_worn_out(stage):
                continue
            merit = self._merit(review)
            stage.prepare(merit)
            if self._has_nothing_to_gain(stage):
                continue
            self._run_pass(stage, review, merit)
            while put_off and self._best is None:
                self._offer_seed(put_off.pop(0))
            if self._best and self._first:
                return
            if self._best is None and not stage.idle:
                # It is getting nearer to a first answer, so it keeps its turn.
                turns.appendleft((stage, review))
            else:
                turns.append((stage, review))

        # 3. The seeds that waited.
        for candidate in (*put_off, *last_resorts):
            self._offer_seed(candidate)
            if self._best and self._first:
                return

        # 4. A best plan that has not been polished yet may gain from slower speeds.
        best = self._best
        if best and not best.candidate.polisher and adjustable(self._problem) and not self._is_close(self._stages[0]):
            merit = self._merit(best.review)
            if point := merit.copies.attempt(best.candidate.point.plan):
                self._offer_winner(self._polished(point, merit), best.review)

    def _merge_set_points(self, best: Incumbent) -> None:
        """The first simpler plan that costs little more takes its place, unless an on/off plan is cheaper."""
        merit, polisher = self._merit(best.review), Polisher(tied=True)
        for plan, worth in merged_plans(best.candidate.merit, best.candidate.point):
            if (point := merit.copies.attempt(plan)) is None:
                continue
            polisher.to_beat = to_beat = min(best.score + worth, self._least_unpolished)
            point = polisher.polished(merit, point)
            _LOG.debug("With %d set points: %s", plan.set_points, merit.described(point))
            if merit.holds(point) and merit.score(point) < to_beat:
                candidate = Candidate(point, merit, self._simulations, polisher)
                self._offer(candidate, best.review, merit.surcharge(point), to_beat)
                if self._best is not best:
                    return
                merit = self._merit(best.review)

    def _is_enough(self, seed: Seed, best: Incumbent) -> bool:
        """From new levels, the earlier choice of running pumps may have become a poor one."""
        if not seed.is_enough:
            return False
        return not gap_of(best.schedule.cost, self.relaxed_cost(best)[0]) > seed.gap + _FALLEN_BEHIND

    def _was_searched_enough(self) -> bool:
        """After a search under other limits, whose best plan is a seed, the relaxation about it needs no pass."""
        if self._best is None or not self._follows_a_search:
            return False
        return math.isclose(self._best.candidate.point.cost, self.relaxed_cost(self._best)[0], rel_tol=_CLOSE)

    def _is_worn_out(self, stage: Stage) -> bool:
        """Whether its passes have stopped gaining, or one more would take it past its work."""
        is_sure = stage.holds and (stage.needs_polish or stage.complete)
        patience = _SHORT_PATIENCE if is_sure else _PATIENCE
        if stage.idle >= patience or stage.passes >= _MOST_PASSES or stage.is_stuck:
            return True
        if self._best is None or not stage.passes:
            return False
        allowed = _WORK_PER_DRIVE * min(len(self._problem.drives), _MANY_DRIVES)
        if not stage.holds:
            if stage.passes == 1:
                # What the first pass missed is only aimed at in the second.
                return False
            allowed *= _MORE_WORK
        return stage.work + stage.work / stage.passes > allowed

    def _has_nothing_to_gain(self, stage: Stage) -> bool:
        """Whether its relaxation shows that. Before a first pass, it is trusted only beside that of another stage."""
        if self._best is None:
            return False
        if stage.passes and self._is_close(stage):
            return True
        slowed = self._stages[0]
        if stage is slowed:
            return False
        misses_more = stage.least_missed > slowed.least_missed + HOPELESS
        at_best = stage.least_cost - _UNDERCUT * abs(stage.least_cost)
        return misses_more or at_best > max(slowed.least_cost, self._best.candidate.point.cost)

    def _is_close(self, stage: Stage) -> bool:
        assert self._best is not None
        return math.isclose(self._best.candidate.point.cost, stage.least_cost, rel_tol=_CLOSE)

    def _is_slow_to_check(self, point: Iterate) -> bool:
        """EPANET crawls where tanks chatter, as they may on any of the many days that test kept controls."""
        return point.chatter > 0 or (bool(self._problem.kept) and point.fills)

    def _candidate_of(self, seed: Seed) -> Candidate | None:
        """One that is taken as it is drops out at the first period that misses a limit."""
        _LOG.info("Trying %s.", seed.name)
        merit = self._first_merit
        if seed.polished:
            point = merit.copies.attempt(seed.plan)
            return self._polished(point, merit) if point else None
        point = merit.copies.attempt(seed.plan, None, False, merit.tolerates)
        if point is None or not merit.holds(point):
            return None
        return Candidate(without_idle_pumps(merit, point), merit, self._simulations, None)

    def _run_pass(self, stage: Stage, review: Review, merit: Merit) -> None:
        instants = self._simulations.instants
        if found := stage.next_plan(merit):
            winner, point = found
            if stage.needs_polish:
                candidate = self._polished(point, merit)
            else:
                candidate = Candidate(point, merit, self._simulations, None)
            refused = not self._offer_winner(candidate, review)
            if refused and candidate.merit.holds(candidate.point):
                stage.reject(winner)
            else:
                stage.learn(winner, candidate.point, candidate.merit, limits_moved=candidate.merit is not merit)
        stage.count_simulations(self._simulations.instants - instants)

    def _polished(self, point: Iterate, merit: Merit) -> Candidate:
        point = self._polisher.polished(merit, point)
        _LOG.debug("Polished: %s", merit.described(point))
        return Candidate(point, merit, self._simulations, self._polisher)

    def _offer_seed(self, candidate: Candidate) -> None:
        """A seed pays only for idling, so that no schedule is dearer than a plain way to run the pumps."""
        self._offer(candidate, self._new_review(), candidate.merit.for_idling(candidate.point), self._to_beat())

    def _offer_winner(self, candidate: Candidate, review: Review) -> bool:
        """False if a check objects to it."""
        objection = self._offer(candidate, review, candidate.merit.surcharge(candidate.point), self._to_beat())
        self._objection = objection or self._objection
        return objection is None

    def _to_beat(self) -> float:
        return self._best.score if self._best else math.inf

    def _offer(self, candidate: Candidate, review: Review, surcharge: float, to_beat: float) -> Exception | None:
        """Check a plan that may beat a score, and keep it if it then does. Returns any check's objection."""
        if not candidate.polisher and candidate.merit.holds(candidate.point):
            self._least_unpolished = min(self._least_unpolished, candidate.point.cost + surcharge)
        if candidate.point.cost + surcharge > to_beat - GAIN * candidate.merit.cost_scale:
            return None
        try:
            schedule = review.settled(candidate)
        except Shortfall as shortfall:
            missed = candidate.merit.shortfall(candidate.point)
            if self._nearest is None or missed < self._nearest[0]:
                self._nearest = missed, shortfall, candidate.point.plan
            return None
        except (NotConfirmed, InfeasibleError, HydraulicsError, Unsolvable) as objection:
            _LOG.info("%s", objection)
            return objection
        if schedule.cost + surcharge < to_beat:
            self._best = Incumbent(schedule, schedule.cost + surcharge, candidate, review)
            self._polisher.is_limited = True
            self._deadline.report(f"best cost {schedule.cost:.2f}")
            _LOG.info("The best schedule so far costs %.6g.", schedule.cost)
        return None

    def _new_review(self) -> Review:
        if self._problem.kept:
            return ReviewBySampling(self._ready, self._problem, self._deadline, self._tests)
        return Review(self._ready, self._problem, self._deadline)

    def _merit(self, review: Review) -> Merit:
        return Merit(self._simulations.of(review.backed_off), review.cuts())

    def _refusal(self) -> Exception:
        """A search that left trials out, or whose plans were refused, does not say that none meets the limits."""
        if self._objection is not None:
            return self._objection
        if self._nearest is None or self._failures():
            return HydraulicsError(f"No schedule was found, but one may have been missed. {' '.join(self.notes())}")
        return self._nearest[1]

    def _failures(self) -> int:
        return self._simulations.failures + sum(stage.tables.failures for stage in self._stages)

    def notes(self) -> list[str]:
        notes = [self.cut_short] if self.cut_short else []
        if failures := self._failures():
            notes.append(f"The hydraulic equations failed to converge in {failures} trials, which were left out.")
        return notes

    def relaxed_cost(self, best: Incumbent) -> tuple[float, list[list[Summary]]]:
        """With the summaries behind it, which a replan can reuse. It is NaN if time has run out."""
        periods, point = self._problem.horizon.periods, best.candidate.point
        summaries = self._ready.summaries[-periods:]
        try:
            if self._stages or len(summaries) < periods:
                stages = self._stages or stages_of(self._first_merit, self._own_run)
                summaries = stages[0].tables.summaries(point.volumes())
            return relaxed_cost(best.candidate.merit, summaries, point), summaries
        except OutOfTime:
            return math.nan, []
