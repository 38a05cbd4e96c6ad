"""A stage of the search: passes of the beam on one set of tables, and what each learns for the next."""

from __future__ import annotations

import logging

import numpy as np

from ...arrays import Flags, Floats
from ...problem.dispatch import DRIFT_UP, POWER
from ...problem.limit import SPARE
from ...settings.units import DAY
from ..solution import SCHEDULED, UPPER, Plan
from .band import band_of
from .beam import Beam, Pass, Winner
from .flow_controlled import steady_inflow
from .idle import without_idle_pumps
from .iterate import Iterate
from .merit import Merit, Rank
from .modes import OVERHEAD, ModeTables
from .period_summary import Summary
from .readback import scheduled_speeds
from .relaxation import Relaxation, relax
from .top_up import topped_up
from .zones import groups_of

_LOG = logging.getLogger(__name__)

# The one setting of the beam: its first width, which then doubles, and its pull towards the relaxation's levels.
_FIRST_WIDTH, _PULL = 250, 0.25
# With more tanks than this the beam cannot cover their levels, and must keep closer to the relaxation's.
_FEW_TANKS = 6
# The share of a period's pumping by which a plan may end short, where the polish can make that up.
_SLACK = 0.3
# Metres by which a tank's final level is aimed at higher, beyond what a pass has missed it by.
_CUSHION = 0.05
# The shares of its full flow at which a variable drive is tried: the first list whose tables take less work than this.
_FLOWS, _MOST_MODE_WORK = ((0.85, 0.55, 0.2), (0.75, 0.35), (0.55,)), 3e5
# A pass is made narrower until paths x (modes + steps) x tanks, roughly, stay below this for each day.
_MOST_PATH_WORK, _LEAST_WIDTH = 5e7, 50
# It solves fewer new tables until tables x steps x junctions, roughly, stay below this for each day.
_MOST_TABLE_WORK, _LEAST_NEW_TABLES, _MOST_NEW_TABLES = 5e5, 2, 16
# So much work on paths takes as long as a unit of work on tables.
_PATHS_PER_UNIT = 25
# Winners of a pass that may be simulated, in a network of up to this many junctions and in a larger one.
_WINNERS, _SMALL, _FEWER_WINNERS = 24, 100, 8
# Metres: a plan that misses by more than this in the tables will not hold in the simulator.
HOPELESS = 0.1
# A pass gains if it saves this share of the cost, or misses less than this share of what was missed before.
GAIN, _PROGRESS = 1e-4, 0.9


def stages_of(merit: Merit, own: Plan) -> list[Stage]:
    """That of the slower modes, if any drive is variable, and that with every drive off or at its own speed.

    `own` is the model's own run on whole periods.
    """
    copies, problem = merit.copies, merit.problem
    groups = groups_of(problem, copies.accounts, own.on)
    on_off = Stage(ModeTables(copies, groups, own))
    on_off.prepare(merit)
    if not any(drive.variable for drive in problem.drives):
        return [on_off]
    running = 1 - len(groups) / sum(len(group.patterns) for group in groups)
    work_of_a_flow = on_off.tables.work * running / problem.horizon.days
    flows = next((flows for flows in _FLOWS if len(flows) * work_of_a_flow < _MOST_MODE_WORK), _FLOWS[-1])
    return [Stage(on_off.tables.with_flows(flows, on_off.guide.volumes)), on_off]


def relaxed_cost(merit: Merit, summaries: list[list[Summary]], point: Iterate) -> float:
    """About the `point`, whose own periods count among the modes."""
    return relax(merit, summaries, point.volumes(), band_of(merit.copies, merit.problem.may_fill), None, point).cost


class Stage:
    """Each pass is led by a `guide`: the relaxation about the volumes of the best plan that the stage has had.

    A relaxation about full tanks can be well off, so `least_cost` and `least_missed` are the least of any so far.
    `idle` counts the passes since the last that gained, and `complete` tells that the last one dropped no path.
    """

    def __init__(self, tables: ModeTables) -> None:
        self.tables, problem = tables, tables.problem
        self.needs_polish = tables.slowed or bool(problem.network.flow_controlled)
        self.passes, self.idle, self.complete = 0, 0, False
        self._about = np.tile(problem.network.volumes(problem.start_level), (problem.horizon.periods + 1, 1))
        self._record = Rank(np.inf, np.inf)
        self._width, self._other_work = _FIRST_WIDTH, 0.0
        self._cushion = np.zeros(len(problem.network.tanks))
        self._must_fill = np.zeros(len(problem.network.tanks), dtype=bool)
        # The choices of running pumps that a check has rejected, or that the polish has made the most of.
        self._done: set[bytes] = set()
        # The most by which the tables have found a plan dearer than the simulator has.
        self._bias = 0.0
        self.least_cost, self.least_missed = np.inf, np.inf
        self._is_prepared = False
        self._last_switching, self._repeats = b"", False

    @property
    def is_stuck(self) -> bool:
        """Whether a wider beam has found the same plan again, which misses limits, as every relaxation has."""
        return self._repeats and not self.holds and self.least_missed > HOPELESS

    @property
    def holds(self) -> bool:
        """Whether one of its plans has held."""
        return not self._record.missed

    @property
    def work(self) -> float:
        """So far, for each day of the horizon. Counting work rather than seconds keeps a solve repeatable."""
        return (self.tables.work + self._other_work) / self.tables.problem.horizon.days

    def prepare(self, merit: Merit) -> None:
        """Find the guide for the next pass. The last one's shares give its slopes, unless the modes have changed."""
        if self._is_prepared:
            return
        earlier = self.guide if self.passes and not self.tables.slowed else None
        band = band_of(merit.copies, merit.problem.may_fill, self._cushion)
        self._summaries = self.tables.summaries(self._about)
        self.guide: Relaxation = relax(merit, self._summaries, self._about, band, earlier)
        self.least_cost = min(self.least_cost, self.guide.cost)
        self.least_missed = min(self.least_missed, self.guide.missed)
        self._is_prepared = True
        _LOG.debug("The relaxation costs %.6g and misses %.3g m.", self.guide.cost, self.guide.missed)

    def next_plan(self, merit: Merit) -> tuple[Winner, Iterate] | None:
        """Run a pass, and simulate its winners. None if the tables give none a chance against the stage's best."""
        may_fill = self._may_fill(merit)
        settings = self._settings(merit)
        _LOG.debug("%s", settings)
        band = band_of(merit.copies, may_fill, self._cushion)
        beam = Beam(merit, self.tables, self._summaries, self.guide, band, may_fill, settings)
        count = _WINNERS if len(merit.problem.network.junctions) <= _SMALL else _FEWER_WINNERS
        winners = [winner for winner in beam.winners(count) if _switching_of(winner) not in self._done]
        self._is_prepared = False
        self.passes += 1
        self.idle += 1
        self._width *= 2
        self.complete = beam.complete
        if not self.needs_polish:
            found = self._best_of(winners, merit, may_fill)
            if found is None or self.holds:
                return found
            return found[0], topped_up(self.tables, merit, found[1])
        # Only the polish shows what such a plan is worth, and that takes too long for more than one.
        simulated = ((winner, self._simulated(winner, merit, may_fill, None)) for winner in winners)
        return next(((winner, point) for winner, point in simulated if point is not None), None)

    def _may_fill(self, merit: Merit) -> Flags:
        """With slower modes, only the tanks that must: the polish may trip where a tank fills."""
        may_fill = merit.problem.may_fill
        if not self.tables.slowed:
            return may_fill
        ends_full = merit.copies.final(may_fill) > merit.copies.brim - 2 * SPARE
        self._must_fill |= self.guide.spills.any(axis=0) | ends_full
        return may_fill & self._must_fill

    def _settings(self, merit: Merit) -> Pass:
        """The one setting, cut down to the work that a pass may take."""
        horizon, tanks = self.tables.problem.horizon, len(merit.problem.network.tanks)
        periods, steps = min(horizon.periods, DAY / horizon.period), horizon.period // horizon.step
        stepped = 4 * steps * (1 + merit.copies.uncertain)
        work_of_a_path = periods * sum(len(group.on) + stepped for group in self._summaries[0]) * (tanks + 10)
        work_of_a_table = periods * steps * sum(len(group.zone.junctions) + OVERHEAD for group in self.tables.groups)
        width = min(self._width, int(max(_MOST_PATH_WORK / work_of_a_path, _LEAST_WIDTH)))
        new_tables = int(np.clip(_MOST_TABLE_WORK / work_of_a_table, _LEAST_NEW_TABLES, _MOST_NEW_TABLES))
        self._other_work += width * work_of_a_path * horizon.days / _PATHS_PER_UNIT
        pull = _PULL * max(tanks / _FEW_TANKS, 1) ** 1.5
        # Once the polish has failed to make up a final level, plans must reach it by themselves.
        slack = _SLACK if self.tables.slowed and not self._cushion.any() else 0.0
        return Pass(width, new_tables, pull, slack)

    def _best_of(self, winners: list[Winner], merit: Merit, may_fill: Flags) -> tuple[Winner, Iterate] | None:
        """Those are simulated that the tables give a chance. While no plan holds, the first is in any case."""
        found: list[tuple[Winner, Iterate]] = []
        to_beat = self._record
        for place, winner in enumerate(winners):
            too_dear = winner.cost - self._bias > to_beat.score - GAIN * merit.cost_scale / 2
            if not to_beat.missed and (too_dear or winner.missed > HOPELESS):
                continue
            if place and winner.missed > HOPELESS:
                continue
            if point := self._simulated(winner, merit, may_fill, found[-1][1] if found else None):
                found.append((winner, point))
                to_beat = min(to_beat, merit.rank(point))
                self._bias = max(self._bias, winner.cost - point.cost)
        return min(found, key=lambda pair: merit.rank(pair[1]), default=None)

    def _simulated(self, winner: Winner, merit: Merit, may_fill: Flags, near: Iterate | None) -> Iterate | None:
        """The tables learn their error from a pass's first, up to where a tank fills: from there it may grow fast."""
        plan = Plan.at_speed(winner.speed, may_fill, winner.valves_open)
        flow_controlled = list(merit.problem.network.flow_controlled)
        plan.tank_flow[:, 0, flow_controlled] = steady_inflow(merit.problem)
        point = merit.copies.attempt(plan, near, False)
        if point is None:
            return None
        if not self.needs_polish:
            point = without_idle_pumps(merit, point)
        _LOG.debug(
            "Tables: cost %.6g, missing %.3g m. Simulated: %s", winner.cost, winner.missed, merit.described(point)
        )
        if near is None:
            runs = [outcome.runs[SCHEDULED] for outcome in point.outcomes]
            first_fill = next((t for t, run in enumerate(runs) if len(run.time) > len(run.at_steps)), len(runs))
            errors = np.delete(np.abs(point.volumes() - winner.volumes)[: 1 + first_fill], flow_controlled, axis=1)
            self.tables.learn(float(errors.max(initial=0)))
        return point

    def count_simulations(self, instants: int) -> None:
        """An instant of a simulation takes about half as long as one that is made into a table."""
        self._other_work += instants * (OVERHEAD + len(self.tables.problem.network.junctions)) / 2

    def reject(self, winner: Winner) -> None:
        """The checks did not confirm it, and no limit answers for that."""
        self._done.add(_switching_of(winner))

    def learn(self, winner: Winner, point: Iterate, merit: Merit, limits_moved: bool) -> None:
        """From the `point` that the `winner` has become, under the `merit` that the checks have left."""
        rank = merit.rank(point)
        is_the_same = _switching_of(winner) == self._last_switching and not limits_moved
        self._repeats = is_the_same and not self._gains(rank, merit)
        self._last_switching = _switching_of(winner)
        if rank.missed and limits_moved:
            # The pass aimed at limits that are no longer the true ones, so it is repeated.
            self.idle -= 1
            self._width //= 2
            if not self.holds:
                self._record = Rank(np.inf, np.inf)
        if rank.missed and merit.problem is not self.tables.problem:
            self.tables = self.tables.renewed(merit.copies)
        if self.needs_polish and not rank.missed:
            self._done.add(_switching_of(winner))
        if self._gains(rank, merit):
            self.idle = 0
        if rank < self._record:
            self._centre_on(winner, point, merit)
        self._must_fill |= (point.volumes(UPPER) > merit.copies.brim).any(axis=0)
        missed = np.maximum(band_of(merit.copies, merit.problem.may_fill).final - point.volumes()[-1], 0)
        if self.holds:
            self._cushion = np.zeros_like(missed)
        else:
            self._cushion = self._cushion + np.where(missed > 0, missed + _CUSHION, 0)

    def _gains(self, rank: Rank, merit: Merit) -> bool:
        if self.holds:
            return not rank.missed and rank.score < self._record.score - GAIN * merit.cost_scale
        return rank.missed < _PROGRESS * self._record.missed

    def _centre_on(self, winner: Winner, point: Iterate, merit: Merit) -> None:
        self._record, self._about = merit.rank(point), point.volumes()
        self.tables.reference = winner.modes
        if merit.copies.uncertain:
            self.tables.drift = _drift_of(point)
        if self.tables.slowed:
            self.tables.follow(scheduled_speeds(merit.problem, point))


def _switching_of(winner: Winner) -> bytes:
    return (winner.speed > 0).tobytes() + winner.valves_open.tobytes()


def _drift_of(point: Iterate) -> Floats:
    """The share by which each drive's power strays in the copies, beyond what it does on schedule."""
    pumps, shares = [drive.index for drive in point.problem.drives], []
    for outcome in point.outcomes:
        kw, mean = outcome.runs[SCHEDULED].pump_kw[:, pumps, 0], outcome.dispatch[POWER, :, 0]
        beyond = outcome.dispatch[DRIFT_UP, :, 0] - (kw.max(axis=0) - mean)
        shares.append(np.divide(beyond, mean, out=np.zeros_like(mean), where=(mean > 0) & (kw.min(axis=0) > 0)))
    return np.maximum(np.max(shares, axis=0), 0)
