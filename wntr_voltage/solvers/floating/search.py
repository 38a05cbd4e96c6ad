"""The search for floating tanks: tabulate the modes, relax, run the beam, simulate the winners, and repeat."""

import logging
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Flags, Floats
from ...problem.limit import SPARE
from .beam import Pass
from .copies import Copies, Iterate
from .merit import Merit
from .modes import ModeTables, Summary
from .polish import Polisher
from .relaxation import Relaxation
from .repair import repaired
from .stage import GAIN, HOPELESS, Stage, described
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
# The gap to the relaxation, as a share of the cost, at which the search stops.
_CLOSE = 2e-3
# Tanks that fill let a schedule undercut the relaxation, by up to about this share.
_UNDERCUT = 0.05
# With fewer drives than this there is less to choose, and the passes with slower modes get a share of their work.
_MANY_DRIVES = 3
# Passes without a gain after which the search stops. One over several days tries its settings on each of them.
_IDLE_PASSES = 3
# Winners of a pass that may be simulated, in a network of up to this many junctions and in a larger one.
_WINNERS, _SMALL, _FEWER_WINNERS = 24, 100, 8


class Search:
    """`merit` gives the present one, as the voltage cuts change between passes. `own_on` is (periods, drives):
    which ran in the model's own run.
    """

    def __init__(self, copies: Copies, own_on: Flags, polisher: Polisher, merit: Callable[[], Merit]) -> None:
        self.copies, self._problem, self._polisher, self._merit = copies, copies.problem, polisher, merit
        groups = groups_of(copies.problem, copies.accounts, own_on)
        self._switched = self._widest = Stage(copies, ModeTables(copies, groups, own_on))
        if any(drive.variable for drive in self._problem.drives):
            about = self._switched.relaxed(merit()).stores
            running = 1 - len(groups) / sum(len(group.patterns) for group in groups)
            a_flow = self._switched.tables.work * running / self._problem.horizon.days
            flows = next((flows for flows in _FLOWS if len(flows) * a_flow < _MOST_MODE_WORK), _FLOWS[-1])
            self._widest = Stage(copies, self._switched.tables.with_flows(flows, about))
            self._switched = Stage(copies, self._switched.tables)

    @property
    def failures(self) -> int:
        return sum(stage.tables.failures for stage in {self._switched, self._widest})

    def summaries(self, about: Floats) -> list[list[Summary]]:
        """Of every mode that the drives have."""
        return self._widest.summaries(about)

    def switched_points(self, to_beat: Callable[[], float]) -> Iterator[Iterate]:
        """Only those in which every drive is off or at its own speed."""
        self._switched.best = None
        return self._switched_passes(to_beat)

    def points(self, to_beat: Callable[[], float]) -> Iterator[Iterate]:
        """Ever better points of each stage, feasible or not. `to_beat` gives the least cost of a schedule so far.

        Unless the relaxation shows that it is no use, variable drives get every pass that fixed ones would.
        """
        self._switched.best = self._widest.best = None
        if self._widest is not self._switched:
            yield from self._slowed_passes(to_beat)
        yield from self._switched_passes(to_beat)
        merit, best = self._merit(), self._switched.best
        adjustable = self._widest is not self._switched or self._problem.network.told
        if best and adjustable and best.cost <= to_beat() + _CLOSE * merit.cost_scale:
            yield self._polisher.polished(merit, best, 0.1)

    def _may_fill(self, guide: Relaxation, freely: bool) -> Flags:
        """The tanks that may fill in a pass: unless `freely`, only those that must."""
        ends_full = self.copies.final(self._problem.may_fill) > self.copies.brim - 2 * SPARE
        return self._problem.may_fill & (guide.spills.any(axis=0) | ends_full | freely)

    def _switched_passes(self, to_beat: Callable[[], float]) -> Iterator[Iterate]:
        stage, idle, fills = self._switched, 0, True
        count = _WINNERS if len(self._problem.network.junctions) <= _SMALL else _FEWER_WINNERS
        for settings in _SWITCHED:
            merit, before = self._merit(), stage.best
            guide = stage.relaxed(merit)
            no_use = guide.cost - _UNDERCUT * abs(guide.cost) > to_beat() or guide.missed > HOPELESS
            if stage is not self._widest and no_use and to_beat() < np.inf:
                return
            # The tables' cuts know nothing of the power that a pump loses when its tank fills.
            fills = fills and (before is None or merit.keeps_powers(before))
            winners, complete = stage.winners(merit, settings, self._may_fill(guide, fills), count)
            stage.simulate(merit, winners)
            stage.aim(merit, winners[0])
            if stage.best is not None and stage.best is not before:
                yield stage.best
            idle = 0 if _gained(merit, before, stage.best) else idle + 1
            close = abs(stage.cost(merit) - guide.cost) < _CLOSE * merit.cost_scale
            if idle >= (1 if complete or close else _IDLE_PASSES) or (stage.spent(1) and to_beat() < np.inf):
                break
        if to_beat() == np.inf:
            yield from repaired(stage, self._merit())

    def _slowed_passes(self, to_beat: Callable[[], float]) -> Iterator[Iterate]:
        stage, tried, idle, found = self._widest, set(), 0, False
        effort = min(len(self._problem.drives) / _MANY_DRIVES, 1)
        for number, settings in enumerate(_SLOWED, 1):
            merit, before = self._merit(), stage.best
            guide = stage.relaxed(merit)
            if found and _gap(merit, guide, to_beat()) < _CLOSE:
                return
            may_fill = self._may_fill(guide, settings.fills)
            (winner,), _ = stage.winners(merit, settings, may_fill, 1)
            key = (winner.speed > 0).tobytes() + may_fill.tobytes()
            if key not in tried and (point := stage.simulated(merit, winner, may_fill, before, learn=True)):
                tried.add(key)
                if before is None and np.isfinite(merit.deadline.limit):
                    yield point
                    merit = self._merit()
                point = self._polisher.polished(merit, point, 0.25)
                _LOG.debug("Polished: %s", described(merit, point))
                kept = stage.keeps(merit, point, winner)
                stage.allow_for_polish(merit, point)
                if kept:
                    stage.follow(point)
                    yield point
            idle, found = 0 if _gained(merit, before, stage.best) else idle + 1, found or stage.cost(merit) < np.inf
            cost = min(stage.cost(merit), to_beat())
            little_left = _gap(merit, guide, cost) < 5 * _CLOSE or not stage.counts_on_reserve
            done = stage.spent(effort) or idle >= (1 if little_left else _IDLE_PASSES / self._problem.horizon.days)
            # A schedule from elsewhere may be far dearer than one that these passes have only just missed.
            if done and cost < np.inf and (found or number > _IDLE_PASSES or stage.spent(1)):
                return


def _gap(merit: Merit, guide: Relaxation, cost: float) -> float:
    """As a share of the cost. A relaxation that misses limits, or lies far above a schedule, is no measure of it."""
    return abs(cost - guide.cost) / merit.cost_scale if guide.missed < HOPELESS else np.inf


def _gained(merit: Merit, before: Iterate | None, after: Iterate | None) -> bool:
    if before is None or after is None or after is before:
        return after is not before
    if missed := merit.shortfall(before):
        return merit.shortfall(after) < 0.9 * missed
    return before.fragile or after.cost < before.cost - GAIN * merit.cost_scale
