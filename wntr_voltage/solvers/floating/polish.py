"""The best settings and reserves for a given choice of running pumps, by successive linear programs."""

import logging
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ...problem.data import Problem
from ...problem.limit import SPARE
from ..solution import SCHEDULED, Plan
from .idle import without_trickles
from .iterate import Iterate
from .merit import Merit
from .step import Step, TrustRegionModel

_LOG = logging.getLogger(__name__)
# The polish ends at a step that promises this share of the cost, or may move only this share of a drive's scale.
_SMALL_GAIN, _SMALL_RADIUS = 1e-4, 1e-5
# A drive goes from holding a speed to holding a power if its kW vary by less than this share within the period.
# At an end of its speeds it could not follow even that, and they must vary by less than a twentieth of it.
_STEADY = 0.02
# A speed this near an end of its range is at it; a power this share outside its range is so by rounding.
_AT_AN_END, _ROUNDING = 0.005, 1e-3
# The share of the cost that a simpler plan is worth: one whose drives hold powers all day, and whose pumps never idle.
_PREFERENCE = 5e-4
# How much dearer a miss becomes where the usual penalty leaves one, and for misses of up to how many metres.
_HARDER, _NEARLY = 30, 0.5
# Steps of one descent, and of a tied one, which starts near its optimum.
_ITERATIONS, _TIED_ITERATIONS = 25, 6
# Steady states that one polish may simulate for each day, once there is a schedule. Only short steps come near it.
_MOST_INSTANTS = 10_000


def adjustable(problem: Problem) -> bool:
    """Whether the polish has anything to move."""
    return bool(problem.network.flow_controlled) or any(drive.variable for drive in problem.drives)


class Polisher:
    """It remembers the problem's curvature from one call to the next.

    A `tied` one adds no set point: periods in a row that have the same one keep it in common.
    One that `is_limited` stops after a fixed amount of work. Any stops once it has no hope of a cost `to_beat`.
    """

    def __init__(self, tied: bool = False) -> None:
        self._curvature, self._tied = 0.02, tied
        self.is_limited = tied
        self.to_beat, self._last_instant = np.inf, np.inf

    def polished(self, merit: Merit, point: Iterate, radius: float = 0.25) -> Iterate:
        """The best point met from `point`, with drives holding powers where that serves."""
        if not (
            merit.problem.network.flow_controlled
            or (point.plan.on & [drive.variable for drive in merit.problem.drives]).any()
        ):
            return point
        if self.is_limited:
            self._last_instant = merit.copies.instants + _MOST_INSTANTS * merit.problem.horizon.days
        if self._tied:
            start = merit.copies.attempt(point.plan, point)
            return self._descend(merit, start, radius, _TIED_ITERATIONS) if start else point
        start = merit.copies.attempt(_holding_power(merit, point), point)
        found = self._descend(merit, start, radius, _ITERATIONS) if start else point
        # A drive that holds a speed may have come up against a voltage limit, past which it can go only by responding.
        held = _holding_power(merit, found)
        if (held.holds & ~found.plan.holds).any() and (again := merit.copies.attempt(held, found)):
            found = _preferred(merit, self._descend(merit, again, radius, _ITERATIONS), found)
        if 0 < merit.shortfall(found) < _NEARLY and start:
            _LOG.debug("The polish just misses a limit, and goes on under a higher penalty.")
            found = self._descend(Merit(merit.copies, merit.cuts, _HARDER * merit.penalty), found, 0.1, 10)
        if (plan := without_trickles(merit, found)) and (rested := merit.copies.attempt(plan, found)):
            found = _preferred(merit, self._descend(merit, rested, 0.05, _ITERATIONS // 3), found)
        return _preferred(merit, found, point)

    def _descend(self, merit: Merit, point: Iterate, radius: float, iterations: int) -> Iterate:
        """The optimum is seldom at a vertex, so each step also measures the curvature for the next. The trust region
        deals with the kinks, where a tank fills or a valve changes state.
        """
        best, model = point, TrustRegionModel(merit, point.plan, self._tied)
        radii = np.full(model.scale.shape, radius)
        # Curvature that was measured under a penalty would hold back every later step.
        self._curvature = min(self._curvature, 1.0)
        last_move, price = np.zeros_like(radii), 0.0
        for iteration in range(2 * iterations):
            if iteration >= iterations and not 0 < merit.shortfall(best) < _NEARLY:
                break
            if merit.copies.instants > self._last_instant:
                break
            step = model.step(point, radii, self._curvature)
            price = min(max(2 * max(prices.max(initial=0) for prices in step.prices), price / 2, 1e-3), merit.penalty)
            weight, shortfall = price * merit.cost_scale, merit.shortfall(point, 0)
            promised = point.cost - step.cost - step.bend + weight * (shortfall - step.shortfall)
            settled = promised < _SMALL_GAIN * (merit.cost_scale + 50 * weight * step.shortfall)
            if settled and (not merit.shortfall(point) or step.shortfall > 0.9 * shortfall):
                break
            # Later steps gain less than this one.
            at_best = step.cost - max(iterations - iteration, 0) * max(point.cost - step.cost, 0)
            if iteration and at_best > self.to_beat:
                break
            move, achieved = (model.levers(step.plan) - model.levers(point.plan)) / model.scale, -np.inf
            if trial := merit.copies.attempt(step.plan, point):
                achieved = point.cost - trial.cost + weight * (shortfall - merit.shortfall(trial, 0))
                best = merit.best(best, trial)
                self._measure_curvature(merit, step, trial, move)
            if trial and achieved > 0:
                point = trial
                at_edge = np.abs(move) > 0.9 * radii
                grows = np.where(achieved > 0.5 * promised, 1.6, 1)
                radii = radii * np.where(at_edge, np.where(move * last_move < 0, 0.5, grows), 1)
                last_move = move
            if achieved < 0.1 * promised or settled or iteration >= iterations:
                radii = 0.5 * np.minimum(radii, max(np.abs(move).max(), radii.max() / 4))
            if radii[model.active].max() < _SMALL_RADIUS:
                break
        return best

    def _measure_curvature(self, merit: Merit, step: Step, trial: Iterate, move: Floats) -> None:
        """From how far the Lagrangian at `trial` lies above the linear model's."""
        error = (trial.cost - step.cost) / merit.cost_scale
        for prices, predicted, actual in zip(
            step.prices, step.margins, [*merit.values(trial), merit.budget_margins(trial)]
        ):
            error += float(prices @ (predicted - actual))
        if (length := float(np.sum(move**2))) > 0:
            self._curvature = max(2 * error / length, self._curvature / 4)


def _preferred(merit: Merit, simpler: Iterate, other: Iterate) -> Iterate:
    if merit.holds(simpler) and merit.score(simpler) < merit.score(other) + _PREFERENCE * merit.cost_scale:
        return simpler
    return merit.best(simpler, other)


def _power_matters(merit: Merit) -> Flags:
    """By drive: whether the feeder, a cut or a charge on peaks sees its power. If none does, a speed is simpler."""
    in_cuts = np.any([cuts.slope.any(axis=(0, 1)) for cuts in merit.cuts], axis=0)
    metered = merit.copies.accounts.meters[:, merit.copies.simulator.connected].any(axis=0)
    return in_cuts | metered | merit.problem.settings.on_feeder


def _holding_power(merit: Merit, point: Iterate) -> Plan:
    """The plan with a power in place of a speed wherever the drive may have to respond, or loses nothing by it."""
    copies, plan, network = merit.copies, point.plan, merit.problem.network
    holds, setting = plan.holds.copy(), plan.setting.copy()
    for t, k in np.argwhere(plan.on & ~plan.holds & copies.can_hold_power & _power_matters(merit)).tolist():
        drive, run = merit.problem.drives[k], point.outcomes[t].runs[SCHEDULED]
        kw, link = point.outcomes[t].dispatch[0, k, 0], network.first_pump + drive.index
        at_stake = merit.values(point)[t][len(copies.rows) :] < SPARE
        responds = merit.problem.responds and (merit.cuts[t].slope[at_stake, 1:3, k] > 0).any()
        at_an_end = np.abs(setting[t, k] - np.array(drive.speed_range)).min() < _AT_AN_END
        lifts = run.head[:, network.end[link], 0] - run.head[:, network.start[link], 0]
        least, most = copies.drive_limits[k].power_range(float(lifts.mean()))
        runs = point.outcomes[t].runs if copies.uncertain else [run]
        varies = np.ptp(np.concatenate([each.pump_kw[:, drive.index, 0] for each in runs]))
        steady = varies < kw * _STEADY / (20 if at_an_end else 1)
        if responds or (steady and (1 - _ROUNDING) * least <= kw <= (1 + _ROUNDING) * most):
            holds[t, k], setting[t, k] = True, min(max(kw, least), most)
    return replace(plan, holds=holds, setting=setting)
