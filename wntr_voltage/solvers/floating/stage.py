"""One stage of the search: passes of the beam on one set of tables, and what they learn from each other."""

import logging
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ...problem.dispatch import DRIFT_UP, POWER
from ...problem.limit import SPARE
from ...water.duals import FAR
from ..solution import LOWER, SCHEDULED, UPPER, Plan
from .beam import Beam, Pass, Winner
from .copies import Copies, Iterate
from .merit import Merit
from .modes import OVERHEAD, ModeTables, Summary
from .readback import scheduled_speeds
from .relaxation import Band, Relaxation, relax

_LOG = logging.getLogger(__name__)

# A pass is made narrower until paths x (modes + steps) x tanks, roughly, stay below this for each day.
_MOST_PATH_WORK = 5e7
# It solves fewer new tables until tables x steps x junctions, roughly, stay below this for each day.
_MOST_TABLE_WORK = 5e5
# Once a schedule is found, no pass begins that would take the work past this, for each day. Counting work rather than
# seconds keeps a solve repeatable. It is in the tables' unit, which takes as long as this much work on paths.
_ENOUGH_WORK, _PATH_WORK = 4.5e6, 25
# With more tanks than this the beam cannot cover their levels, and must keep closer to the relaxation's.
_FEW_TANKS = 6
# After final levels were missed, all are aimed at this many metres higher, and the pull grows by this factor.
_CUSHION, _HARDER_PULL = 0.05, 2
# Metres: a winner that misses by more than this in the tables will not hold in the simulator.
HOPELESS = 0.1
# The share of the cost that counts as a gain.
GAIN = 1e-4


class Stage:
    """A series of passes on one set of tables, each guided by a relaxation about the best path so far."""

    def __init__(self, copies: Copies, tables: ModeTables) -> None:
        self._copies, self.tables, problem = copies, tables, copies.problem
        self._about = np.tile(problem.network.stores(problem.start_level), (problem.horizon.periods + 1, 1))
        self._earlier: Relaxation | None = None
        self.best: Iterate | None = None
        self._path_work = self._bias = self._passes = 0.0
        self._cushion, self._pull = np.zeros(len(problem.network.tanks)), 1.0
        self._spare_water, self.counts_on_reserve = self._cushion, True

    def summaries(self, about: Floats) -> list[list[Summary]]:
        groups = range(len(self.tables.groups))
        return [[self.tables.summary(t, g, about) for g in groups] for t in range(len(about) - 1)]

    def relaxed(self, merit: Merit) -> Relaxation:
        self._summaries = self.summaries(self._about)
        if not self.counts_on_reserve:
            self._summaries = [[replace(s, reserve_kw=0 * s.reserve_kw) for s in period] for period in self._summaries]
        band = self._band(merit.problem.may_fill)
        self._guide = relax(merit, self._summaries, self._about, band, self._earlier)
        self._earlier = self._guide
        return self._guide

    def winners(self, merit: Merit, settings: Pass, may_fill: Flags, count: int) -> tuple[list[Winner], bool]:
        """Those of a pass under the last relaxation, and whether the beam was wide enough for every path."""
        pull = settings.pull * self._pull * max(len(may_fill) / _FEW_TANKS, 1) ** 1.5
        band, settings = self._band(may_fill), self._sized(replace(settings, pull=pull))
        if self._spare_water.any():
            band = replace(band, final=replace(band, cushion=self._spare_water).low[-1])
            settings = replace(settings, slack=0)
        beam = Beam(merit, self.tables, self._summaries, self._guide, band, may_fill, settings)
        _LOG.debug("The relaxation costs %.6g and misses %.3g m. %s", self._guide.cost, self._guide.missed, settings)
        return beam.winners(count), beam.complete

    def simulate(self, merit: Merit, winners: list[Winner]) -> None:
        """Keep the best of the winners, leaving out those that the tables give no chance against the best so far."""
        near = self.best
        for place, winner in enumerate(winners):
            to_beat = self.cost(merit) + self._bias - GAIN * merit.cost_scale / 2
            if winner.cost > to_beat or (winner.missed > HOPELESS and (place or to_beat < np.inf)):
                continue
            if near := self.simulated(merit, winner, merit.problem.may_fill, near, learn=not place):
                self.keeps(merit, near, winner)

    def simulated(
        self, merit: Merit, winner: Winner, may_fill: Flags, near: Iterate | None, learn: bool
    ) -> Iterate | None:
        """The tables `learn` from their error up to where a tank fills. From there on a small one can grow quickly."""
        point = self._copies.attempt(Plan.at_speed(winner.speed, may_fill), near, False)
        _LOG.debug(
            "Tables: cost %.6g, missing %.3g m. Simulated: %s", winner.cost, winner.missed, described(merit, point)
        )
        if point is not None and learn:
            fills = [len(each.runs[SCHEDULED].time) > len(self.tables.steps(each.period)) for each in point.outcomes]
            errors = np.abs(stores_of(point, SCHEDULED) - winner.stores)[: 1 + [*fills, True].index(True)]
            self.tables.learn(float(errors.max(initial=0)))
        return point

    def cost(self, merit: Merit) -> float:
        """Of the best point so far; infinite unless that is sound."""
        return self.best.cost if self.best is not None and merit.is_sound(self.best) else np.inf

    def keeps(self, merit: Merit, point: Iterate, winner: Winner) -> bool:
        """Whether `point` is the best so far, and so what the next pass is made about."""
        if self.best is not None and merit.best(self.best, point) is self.best:
            return False
        self._bias = winner.cost - point.cost
        self.best, self._about, self.tables.reference = point, stores_of(point, SCHEDULED), winner.modes
        if self._copies.uncertain:
            self.tables.spread, self.tables.drift = spread_of(point), _drift_of(point, self._copies)
        return True

    def follow(self, point: Iterate) -> None:
        self.tables.follow(scheduled_speeds(self._copies.problem, point))
        self._earlier = None

    def aim(self, merit: Merit, winner: Winner) -> None:
        """Higher while no pass has met the final levels: with many tanks, the beam loses sight of some."""
        missed = np.maximum(self._band(merit.problem.may_fill).final - winner.stores[-1], 0)
        if self.cost(merit) < np.inf:
            self._cushion, self._pull = 0 * missed, 1.0
        elif missed.any():
            self._cushion, self._pull = self._cushion + missed + _CUSHION, self._pull * _HARDER_PULL

    def allow_for_polish(self, merit: Merit, polished: Iterate) -> None:
        """Where the polish cannot make a winner hold, the tables were too hopeful. Later ones must end with more.

        The tables also know nothing of the room that reserve takes in the tanks, which adds up over the days. If more
        than final levels is missed, later winners do without reserve where they can, and the polish buys what fits.
        """
        missed = np.maximum(self._band(merit.problem.may_fill).final - stores_of(polished, SCHEDULED)[-1], 0)
        self._spare_water = (self._spare_water + missed + _CUSHION) * (self.cost(merit) == np.inf)
        if self.counts_on_reserve and merit.problem.responds and merit.shortfall(polished) > missed.sum() + HOPELESS:
            with_reserve, self.counts_on_reserve = self._guide, False
            self.counts_on_reserve = self.relaxed(merit).missed > with_reserve.missed + SPARE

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

    def spent(self, share: float) -> bool:
        """Whether one more pass would exceed that `share` of the work allowed."""
        work = self._path_work + self.tables.work / self._copies.problem.horizon.days
        return work * (1 + 1 / self._passes) > share * _ENOUGH_WORK


def described(merit: Merit, point: Iterate | None) -> str:
    if point is None:
        return "no steady state"
    return f"cost {point.cost:.6g}, missing {merit.shortfall(point):.3g} m{', fragile' * point.fragile}"


def stores_of(point: Iterate, copy: int) -> Floats:
    """One copy's stores at the periods' boundaries."""
    runs = [outcome.runs[copy] for outcome in point.outcomes]
    return np.array([runs[0].store[0, :, 0], *(run.store[-1, :, 0] for run in runs)])


def _drift_of(point: Iterate, copies: Copies) -> Floats:
    """The share by which each drive's power strays in the copies, beyond what it does on schedule."""
    pumps, shares = copies.simulator.connected, []
    for outcome in point.outcomes:
        kw, mean = outcome.runs[SCHEDULED].pump_kw[:, pumps, 0], outcome.dispatch[POWER, :, 0]
        beyond = outcome.dispatch[DRIFT_UP, :, 0] - (kw.max(axis=0) - mean)
        shares.append(np.divide(beyond, mean, out=0 * mean, where=(mean > 0) & (kw.min(axis=0) > 0)))
    return np.maximum(np.max(shares, axis=0), 0)


def spread_of(point: Iterate) -> Floats:
    """How far the lower and the upper copy's stores lie from the scheduled ones."""
    scheduled, lower, upper = (stores_of(point, copy) for copy in (SCHEDULED, LOWER, UPPER))
    return np.maximum([scheduled - lower, upper - scheduled], 0)


def band_of(copies: Copies, may_fill: Flags, like: Iterate | None = None) -> Band:
    """The limits on the scheduled stores, with room for responses as wide as those of the point `like`."""
    below, above = np.zeros((2, copies.problem.horizon.periods + 1, len(may_fill))) if like is None else spread_of(like)
    high = np.where(may_fill, copies.brim, copies.top - SPARE / 2 - above)
    floor, final = copies.bottom + SPARE / 2 + below, copies.final(may_fill) + SPARE / 2
    floor[1:] -= FAR * (copies.empty_seconds > 0)
    # Valve and booster tanks rest in the tables, and only the polish moves them.
    told, network = list(copies.problem.network.told), copies.problem.network
    resting = network.stores(copies.problem.start_level)[told]
    floor[:, told], high[:, told], final[told] = resting - SPARE, resting + SPARE, resting - SPARE
    return Band(floor, high, final)
