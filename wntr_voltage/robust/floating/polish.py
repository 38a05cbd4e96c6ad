"""The best settings for a given choice of running pumps, by successive linear programs."""

from __future__ import annotations

import numpy as np

from ...arrays import Floats
from ...water.snapshot import HydraulicsError
from .copies import Point
from .step import Step, Stepper

# A step that promises less than this share of the cost ends the search.
_SMALL_GAIN = 1e-4
_SMALL_RADIUS = 1e-5


def polish(stepper: Stepper, point: Point, radius: float, iterations: int, gain: float = _SMALL_GAIN) -> Point:
    """Improve `point`. Returns the cheapest feasible point met, or else the one nearest to feasible.

    The optimum is seldom at a vertex, so each step also measures the curvature for the next. The trust region
    deals with the kinks, where a tank fills or a valve changes state.
    """
    best = point
    radii = np.full(point.plan.setting.shape, radius)
    if not np.subtract(*stepper.bounds(point.plan, radii)).any():
        return point
    # Curvature that was measured under a penalty would hold back every later step.
    stepper.curvature = min(stepper.curvature, 1.0)
    last_move, price = np.zeros_like(radii), 0.0
    for iteration in range(2 * iterations):
        if iteration >= iterations and not stepper.shortfall(best):
            break
        step = stepper.step(point, radii)
        if step is None:
            break
        price = min(max(2 * max(prices.max() for prices in step.prices), price / 2, 1e-3), stepper.penalty)
        weight, shortfall = price * stepper.cost_scale, stepper.shortfall(point, 0)
        promised = point.cost - step.cost - step.bend + weight * (shortfall - step.shortfall)
        settled = promised < gain * (stepper.cost_scale + 50 * weight * step.shortfall)
        if settled and (not stepper.shortfall(point) or step.shortfall > 0.9 * shortfall):
            break
        move = (step.plan.setting - point.plan.setting) / stepper.scale
        try:
            trial = stepper.copies.evaluate(step.plan, point)
            achieved = point.cost - trial.cost + weight * (shortfall - stepper.shortfall(trial, 0))
            best = better(stepper, best, trial)
            _measure_curvature(stepper, step, trial, move)
        except HydraulicsError:
            achieved = -np.inf
        if achieved > 0:
            point = trial
            at_edge = np.abs(move) > 0.9 * radii
            grows = np.where(achieved > 0.5 * promised, 1.6, 1)
            radii = radii * np.where(at_edge, np.where(move * last_move < 0, 0.5, grows), 1)
            last_move = move
        if achieved < 0.1 * promised or settled or iteration >= iterations:
            radii = 0.5 * np.minimum(radii, max(np.abs(move).max(), radii.max() / 4))
        if radii[point.plan.on].max() < _SMALL_RADIUS:
            break
    return best


def _measure_curvature(stepper: Stepper, step: Step, trial: Point, move: Floats) -> None:
    """From how far the Lagrangian at `trial` lies above the linear model's."""
    error = (trial.cost - step.cost) / stepper.cost_scale
    for prices, predicted, actual in zip(step.prices, step.margins, stepper.values(trial)):
        error += float(prices @ (predicted - actual))
    if (length := float(np.sum(move**2))) > 0:
        stepper.curvature = max(2 * error / length, stepper.curvature / 4)


def better(stepper: Stepper, first: Point, second: Point) -> Point:
    """The point that misses the limits by less, and of two feasible ones the cheaper; `first` on a tie."""
    return min(first, second, key=lambda point: (round(stepper.shortfall(point), 9), point.cost))
