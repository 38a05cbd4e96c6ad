"""An on/off plan that misses levels, mended by changing one group's mode in one period at a time.

Among many tanks the beam cannot keep a path for every combination of levels, so each pass leaves a few of them short.
The tables rank the changes, and the simulator judges them. A booster mends one tank at the cost of another, so each
level has a weight, which grows while no change helps it. That is the breakout method of Morris (1993).
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ...problem.accounts import COST
from ...problem.switching import Switching
from ...problem.tank_levels import TankLevel
from ..solution import LOWER, Plan
from .band import band_of
from .iterate import Iterate
from .merit import Merit
from .mode_cuts import cut_constants, cut_cost, cut_terms
from .modes import ModeTables
from .period_summary import Summary

_LOG = logging.getLogger(__name__)
# Simulations for each tank in all, and of the best changes before the weights grow.
_TRIALS_PER_TANK, _TRIALS_IN_A_ROW = 12, 4
# The first weight of a metre, as a share of the cost, and its growth. It ends at the penalty on a miss.
_FIRST_WEIGHT, _GROWTH = 0.05, 2
# The share of the cost that a change must promise. Far pumps each give a short tank a millimetre, and use up trials.
_LEAST_RELIEF = 1e-3
# Metres that are added to any miss, so that the last millimetre is worth mending.
_ANY_MISS = 0.05


def topped_up(tables: ModeTables, merit: Merit, point: Iterate) -> Iterate:
    """The best plan that is met."""
    if not any(found.amount and found.limit in (TankLevel.MIN, TankLevel.FINAL) for found in merit.violations(point)):
        return point
    summaries = tables.summaries(point.volumes())
    best, changes, tried = point, _Changes(tables, summaries, merit, point), {point.plan.key}
    weights = np.full(changes.short.shape, _FIRST_WEIGHT)
    while not merit.holds(point) and len(tried) <= _TRIALS_PER_TANK * len(merit.problem.network.tanks):
        better = None
        untried = (plan for plan in changes.promising(weights) if plan.key not in tried)
        for _, plan in zip(range(_TRIALS_IN_A_ROW), untried):
            tried.add(plan.key)
            trial = merit.copies.attempt(plan, point, False)
            if trial and (merit.holds(trial) or _weighed(merit, trial, weights) < _weighed(merit, point, weights)):
                better = trial
                break
        if better:
            point, best = better, merit.best(best, better)
            changes = _Changes(tables, summaries, merit, point)
            _LOG.debug("Topped up: %s", merit.described(point))
            continue
        before, weights = weights, _reweighted(weights, changes.short > 0, merit.penalty)
        if (weights == before).all():
            break
    return best


def _reweighted(weights: Floats, missed: Flags, most: float) -> Floats:
    """Those of the levels that are `missed` grow. Once they are at the `most`, the others shrink."""
    if (weights[missed] < most).any():
        return np.where(missed, np.minimum(weights * _GROWTH, most), weights)
    return np.where(missed, weights, np.maximum(weights / _GROWTH, _FIRST_WEIGHT))


def _counted(short: Floats) -> Floats:
    return np.where(short > 0, short + _ANY_MISS, 0)


def _short(merit: Merit, point: Iterate) -> Floats:
    """(periods, tanks): the metres by which each ends the period too low; negative where it has some to spare."""
    band = band_of(merit.copies, merit.problem.may_fill)
    return np.maximum(band.low - point.volumes(), band.floor - point.volumes(LOWER))[1:]


def _weighed(merit: Merit, point: Iterate, weights: Floats) -> float:
    """As a share of the cost. Whatever else it misses pays the whole penalty."""
    short = _short(merit, point)
    other_misses = max(merit.shortfall(point) - np.maximum(short, 0).sum(), 0)
    return float(point.cost / merit.cost_scale + np.sum(weights * _counted(short)) + merit.penalty * other_misses)


class _Changes:
    """Each other mode of each group in each period of a `point`, with its price and its effect on the later volumes."""

    def __init__(self, tables: ModeTables, summaries: list[list[Summary]], merit: Merit, point: Iterate) -> None:
        self._tables, self._merit, self._plan, self._volumes = tables, merit, point.plan, point.volumes()
        self.short = _short(merit, point)
        periods, tanks = self.short.shape
        self._now = np.array([[group.pattern_like(point.plan[t]) for group in tables.groups] for t in range(periods)])
        self._changes: list[tuple[int, int, int]] = []
        prices, effect, short_after = [], np.zeros((0, tanks)), []
        for t, period in enumerate(summaries):
            slopes = np.sum([group.rise[now, :, 1:] for group, now in zip(period, self._now[t])], axis=0)
            x, effects = np.r_[1, self._volumes[t]], [effect + effect @ slopes.T]
            for g, modes in enumerate(self._other_modes(t, period)):
                group, now = period[g], self._now[t, g]
                self._changes += [(t, g, mode) for mode in modes]
                prices.append((group.sums[modes, COST] - group.sums[now, COST]) @ x / merit.cost_scale)
                effects.append((group.rise[modes] - group.rise[now]) @ x)
            # A full tank takes no more.
            effect = np.minimum(np.vstack(effects), merit.copies.brim - self._volumes[t + 1])
            short_after.append(_counted(self.short[t] - effect) - _counted(self.short[t]))
        self._prices, self._shorter = np.concatenate(prices), short_after

    def _other_modes(self, t: int, period: list[Summary]) -> Iterator[list[int]]:
        """For each group, those that miss the pressures and the cuts by no more than the plan's own does."""
        x, terms = np.r_[1, self._volumes[t]], [cut_terms(self._merit, t, group) for group in period]
        cuts = cut_constants(self._merit, t) + sum(each[now] for each, now in zip(terms, self._now[t]))
        for group, each, now in zip(period, terms, self._now[t]):
            missed = np.maximum(-group.margin @ x, 0).max(axis=1) + cut_cost(cuts + each - each[now])[1]
            yield [mode for mode in np.flatnonzero(group.usable & (missed <= missed[now])).tolist() if mode != now]

    def promising(self, weights: Floats) -> Iterator[Plan]:
        """Those that should miss less by more than they cost, the best first, within the limits on switching."""
        relief = np.zeros(len(self._changes))
        for shorter, weight in zip(self._shorter, weights):
            relief[: len(shorter)] -= shorter @ weight
        switching = Switching(self._merit.problem)
        helps = np.flatnonzero(relief > np.maximum(self._prices, 0) + _LEAST_RELIEF)
        for k in helps[np.argsort((self._prices - relief)[helps], kind="stable")]:
            if switching.permits((plan := self._with(*self._changes[k])).on):
                yield plan

    def _with(self, t: int, g: int, mode: int) -> Plan:
        group, speed, modes = self._tables.groups[g], self._plan.setting.copy(), self._now.copy()
        speed[t, group.drives], modes[t, g] = self._tables.speeds(t, g)[mode] * group.patterns[mode], mode
        return replace(self._plan, on=speed > 0, setting=speed, valves_open=self._tables.valves_open(modes))
