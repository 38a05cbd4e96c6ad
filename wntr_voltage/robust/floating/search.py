"""The search for floating tanks: tabulate the modes, relax, run the beam, simulate the winners, and repeat."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ..problem import LOWER, SCHEDULED, UPPER, Plan
from .beam import Beam, Pass, Winner
from .copies import SPARE, Copies, Point
from .merit import Merit
from .modes import OVERHEAD, ModeTables, Summary
from .polish import Polisher
from .readback import scheduled_speeds
from .relaxation import Band, Relaxation, relax
from .zones import groups_of

_LOG = logging.getLogger(__name__)

# The passes with every drive at its own speed. No one setting is best for all networks, so they vary.
_SWITCHED = (
    Pass(300, pull=0.5, starts=1),
    Pass(1000, pull=0.1, starts=1),
    Pass(2000, pull=1),
    Pass(2000, pull=0.1, crowd=3),
    Pass(2000, pull=2, starts=1, thrift=0),
    Pass(4000, pull=0.3),
)
# Those with slower modes too. They can be narrow, since the polish moves the speeds anyway. Most keep tanks from
# filling: a drive cannot hold power against a shut inlet, and the polish may trip where a tank fills.
_SLOWED = (
    Pass(200, pull=1, starts=1, fills=False, slack=0.3),
    Pass(200, pull=0.2, fills=False, slack=0.3),
    Pass(400, pull=1),
    Pass(400, pull=0.1, starts=1, fills=False, slack=0.1),
    Pass(1000, pull=0.5, fills=False),
    Pass(1000, pull=0.05, fills=False, slack=0.1),
)
# The shares of its full flow at which a variable drive is tried: the first list whose tables take less work than this.
_FLOWS = ((0.85, 0.55, 0.2), (0.75, 0.35), (0.55,))
_MOST_MODE_WORK = 3e5
# A pass is made narrower until paths x (modes + steps) x tanks, roughly, stay below this for each day.
_MOST_PATH_WORK = 5e7
# It solves fewer new tables until tables x steps x junctions, roughly, stay below this for each day.
_MOST_TABLE_WORK = 5e5
# Once a schedule is found, no pass begins that would take the work past this, for each day. Counting work rather than
# seconds keeps a solve repeatable. It is in the tables' unit, which takes as long as this much work on paths.
_ENOUGH_WORK, _PATH_WORK = 4.5e6, 25
# Shares of the cost: a gap to the relaxation at which the search stops, and a gain that counts as one.
_CLOSE, _GAIN = 2e-3, 1e-4
# Tanks that fill let a schedule undercut the relaxation, by up to about this share.
_UNDERCUT = 0.05
# Passes without a gain after which the search stops.
_IDLE_PASSES = 3
_WINNERS = 8
# With more tanks than this the beam cannot cover their levels, and must keep closer to the relaxation's.
_FEW_TANKS = 6
# After final levels were missed, all are aimed at this many metres higher, and the pull grows by this factor.
_CUSHION, _HARDER_PULL = 0.05, 2
# Metres: a winner that misses by more than this in the tables will not hold in the simulator.
_HOPELESS = 0.1


class _Stage:
    """A series of passes on one set of tables, each guided by a relaxation about the best path so far."""

    def __init__(self, copies: Copies, tables: ModeTables) -> None:
        self._copies, self.tables, problem = copies, tables, copies.problem
        self._about = np.tile(problem.network.stores(problem.start_level), (problem.horizon.periods + 1, 1))
        self._shares: list[list[Floats]] | None = None
        self.best: Point | None = None
        self._path_work = self._bias = self._passes = 0.0
        self._cushion, self._pull = (
            np.zeros(len(problem.network.tanks)),
            max(len(problem.network.tanks) / _FEW_TANKS, 1) ** 1.5,
        )

    def summaries(self, about: Floats) -> list[list[Summary]]:
        groups = range(len(self.tables.groups))
        return [[self.tables.summary(t, g, about) for g in groups] for t in range(len(about) - 1)]

    def relaxed(self, merit: Merit) -> Relaxation:
        self._summaries = self.summaries(self._about)
        band = self._band(merit.problem.may_fill)
        self._guide = relax(merit, self._summaries, self._about, band, self._shares)
        self._shares = self._guide.shares
        return self._guide

    def winners(self, merit: Merit, settings: Pass, may_fill: Flags, count: int) -> tuple[list[Winner], bool]:
        """Those of a pass under the last relaxation, and whether the beam was wide enough for every path."""
        band, settings = self._band(may_fill), self._sized(replace(settings, pull=settings.pull * self._pull))
        beam = Beam(merit, self.tables, self._summaries, self._guide, band, may_fill, settings)
        _LOG.debug("The relaxation costs %.6g and misses %.3g m. %s", self._guide.cost, self._guide.missed, settings)
        return beam.winners(count), beam.complete

    def simulate(self, merit: Merit, winners: list[Winner]) -> None:
        """Keep the best of the winners, leaving out those that the tables give no chance against the best so far."""
        near = self.best
        for place, winner in enumerate(winners):
            to_beat = self.cost(merit) + self._bias - _GAIN * merit.cost_scale / 2
            if winner.cost > to_beat or (winner.missed > _HOPELESS and (place or to_beat < np.inf)):
                continue
            if near := self.simulated(merit, winner, merit.problem.may_fill, near, learn=not place):
                self.keeps(merit, near, winner)

    def simulated(self, merit: Merit, winner: Winner, may_fill: Flags, near: Point | None, learn: bool) -> Point | None:
        """The tables `learn` from their error up to where a tank fills. From there on a small one can grow quickly."""
        point = self._copies.attempt(Plan.at_speed(winner.speed, may_fill), near, False)
        _LOG.debug("Tables: cost %.6g, missing %.3g m. Simulated: %s", winner.cost, winner.missed, _told(merit, point))
        if point is not None and learn:
            fills = [len(each.runs[SCHEDULED].time) > len(self.tables.steps(each.period)) for each in point.outcomes]
            errors = np.abs(stores_of(point, SCHEDULED) - winner.stores)[: 1 + [*fills, True].index(True)]
            self.tables.learn(float(errors.max(initial=0)))
        return point

    def cost(self, merit: Merit) -> float:
        """Of the best point so far; infinite unless that is sound."""
        return self.best.cost if self.best is not None and merit.is_sound(self.best) else np.inf

    def keeps(self, merit: Merit, point: Point, winner: Winner) -> bool:
        """Whether `point` is the best so far, and so what the next pass is made about."""
        if self.best is not None and merit.best(self.best, point) is self.best:
            return False
        self._bias = winner.cost - point.cost
        self.best, self._about, self.tables.reference = point, stores_of(point, SCHEDULED), winner.modes
        return True

    def follow(self, point: Point) -> None:
        self.tables.follow(scheduled_speeds(self._copies.problem, point))
        self._shares = None

    def aim_higher(self, winner: Winner) -> None:
        """After a pass that missed final levels in its own tables: with many tanks, the beam loses sight of some."""
        if (missed := np.maximum(self._band(self._copies.problem.may_fill).final - winner.stores[-1], 0)).any():
            self._cushion = self._cushion + missed + _CUSHION
            self._pull *= _HARDER_PULL

    def _band(self, may_fill: Flags) -> Band:
        return replace(band_of(self._copies, may_fill, self.best), cushion=self._cushion)

    def _sized(self, settings: Pass) -> Pass:
        horizon, tanks = self._copies.problem.horizon, len(self._copies.problem.network.tanks)
        periods, steps = min(horizon.periods, 86400 / horizon.period), horizon.period // horizon.step
        a_path = periods * sum(len(group.on) + 4 * steps for group in self._summaries[0]) * (tanks + 10)
        a_table = periods * steps * sum(len(group.zone.junctions) + OVERHEAD for group in self.tables.groups)
        width, new_tables = max(_MOST_PATH_WORK / a_path, 50), max(_MOST_TABLE_WORK / a_table, 2)
        settings = replace(settings, width=min(settings.width, int(width)), new_tables=min(16, int(new_tables)))
        self._passes += 1
        self._path_work += settings.width * a_path / _PATH_WORK
        return settings

    @property
    def spent(self) -> bool:
        horizon = self._copies.problem.horizon
        work = self._path_work + self.tables.work / max((horizon.end - horizon.start) / 86400, 1)
        return work * (1 + 1 / self._passes) > _ENOUGH_WORK


class Search:
    """`merit` gives the present one, as the voltage cuts change between passes. `own_on` is (periods, drives):
    which ran in the model's own run.
    """

    def __init__(self, copies: Copies, own_on: Flags, polisher: Polisher, merit: Callable[[], Merit]) -> None:
        self._copies, self._problem, self._polisher, self._merit = copies, copies.problem, polisher, merit
        groups = groups_of(copies.problem, own_on)
        self._switched = self._widest = _Stage(copies, ModeTables(copies, groups, own_on))
        if any(drive.variable for drive in self._problem.drives):
            about = self._switched.relaxed(merit()).stores
            days = max((self._problem.horizon.end - self._problem.horizon.start) / 86400, 1)
            a_flow = (
                self._switched.tables.work * (1 - len(groups) / sum(len(group.patterns) for group in groups)) / days
            )
            flows = next((flows for flows in _FLOWS if len(flows) * a_flow < _MOST_MODE_WORK), _FLOWS[-1])
            self._widest = _Stage(copies, self._switched.tables.with_flows(flows, about))
            self._switched = _Stage(copies, self._switched.tables)

    @property
    def failures(self) -> int:
        return sum(stage.tables.failures for stage in {self._switched, self._widest})

    def summaries(self, about: Floats) -> list[list[Summary]]:
        """Of every mode that the drives have."""
        return self._widest.summaries(about)

    def points(self, to_beat: Callable[[], float]) -> Iterator[Point]:
        """Ever better points of each stage, feasible or not. `to_beat` gives the least cost of a schedule so far.

        Unless the relaxation shows that it is no use, variable drives get every pass that fixed ones would.
        """
        self._switched.best = self._widest.best = None
        if self._widest is not self._switched:
            yield from self._slowed_passes()
        yield from self._switched_passes(to_beat)
        merit, best = self._merit(), self._switched.best
        if (
            best is not None
            and self._widest is not self._switched
            and best.cost <= to_beat() + _CLOSE * merit.cost_scale
        ):
            yield self._polisher.polished(merit, best, 0.1)

    def _switched_passes(self, to_beat: Callable[[], float]) -> Iterator[Point]:
        stage, idle = self._switched, 0
        for settings in _SWITCHED:
            merit, before = self._merit(), stage.best
            guide = stage.relaxed(merit)
            no_use = guide.cost - _UNDERCUT * abs(guide.cost) > to_beat() or guide.missed > _HOPELESS
            if stage is not self._widest and no_use and to_beat() < np.inf:
                return
            winners, complete = stage.winners(merit, settings, self._problem.may_fill, _WINNERS)
            stage.simulate(merit, winners)
            if stage.cost(merit) == np.inf:
                stage.aim_higher(winners[0])
            if stage.best is not None and stage.best is not before:
                yield stage.best
            idle = 0 if _gained(merit, before, stage.best) else idle + 1
            close = abs(stage.cost(merit) - guide.cost) < _CLOSE * merit.cost_scale
            if idle >= (1 if complete or close else _IDLE_PASSES) or (stage.spent and to_beat() < np.inf):
                return

    def _slowed_passes(self) -> Iterator[Point]:
        stage, tried, idle = self._widest, set(), 0
        for settings in _SLOWED:
            merit, before = self._merit(), stage.best
            guide = stage.relaxed(merit)
            ends_full = self._copies.final(self._problem.may_fill) > self._copies.brim - 2 * SPARE
            may_fill = self._problem.may_fill & (guide.spills | ends_full | settings.fills)
            (winner,), _ = stage.winners(merit, settings, may_fill, 1)
            key = (winner.speed > 0).tobytes() + may_fill.tobytes()
            if key not in tried and (point := stage.simulated(merit, winner, may_fill, before, learn=True)):
                tried.add(key)
                if before is None and np.isfinite(merit.watch.limit):
                    yield point
                point = self._polisher.polished(merit, point, 0.25)
                _LOG.debug("Polished: %s", _told(merit, point))
                if stage.keeps(merit, point, winner):
                    stage.follow(point)
                    yield point
            idle, cost = 0 if _gained(merit, before, stage.best) else idle + 1, stage.cost(merit)
            close = before is not None and cost < guide.cost + 5 * _CLOSE * merit.cost_scale
            if cost < np.inf and (stage.spent or idle >= (1 if close else _IDLE_PASSES)):
                return


def _told(merit: Merit, point: Point | None) -> str:
    if point is None:
        return "no steady state"
    return f"cost {point.cost:.6g}, missing {merit.shortfall(point):.3g} m{', fragile' * point.fragile}"


def _gained(merit: Merit, before: Point | None, after: Point | None) -> bool:
    if before is None or after is None or after is before:
        return after is not before
    if missed := merit.shortfall(before):
        return merit.shortfall(after) < 0.9 * missed
    return before.fragile or after.cost < before.cost - _GAIN * merit.cost_scale


def stores_of(point: Point, copy: int) -> Floats:
    """One copy's stores at the periods' boundaries."""
    runs = [outcome.runs[copy] for outcome in point.outcomes]
    return np.array([runs[0].store[0, :, 0], *(run.store[-1, :, 0] for run in runs)])


def band_of(copies: Copies, may_fill: Flags, like: Point | None = None) -> Band:
    """The limits on the scheduled stores, with room for responses as wide as those of the point `like`."""
    below = above = np.zeros((copies.problem.horizon.periods + 1, len(may_fill)))
    if like is not None:
        scheduled, lower, upper = (stores_of(like, copy) for copy in (SCHEDULED, LOWER, UPPER))
        below, above = np.maximum(scheduled - lower, 0), np.maximum(upper - scheduled, 0)
    high = np.where(may_fill, copies.brim, copies.top - SPARE / 2 - above)
    return Band(copies.bottom + SPARE / 2 + below, high, copies.final(may_fill) + SPARE / 2)
