"""Which point of a shape holds when. A time series takes the nearest, so an hourly value holds from half past."""

import itertools
import math
from collections.abc import Collection

import numpy as np

from ..arrays import Floats
from .circuit import Shape

# Seconds. Halfway between two points, rounding by less than this decides which is the nearest.
_TIE = 1e-3

Points = tuple[tuple[float, int], ...]
"""For each spacing that a shape has, the index of the point that holds."""


def nearest_points(spacings: Collection[float], clock: float) -> Points:
    return tuple((spacing, round(clock / spacing) - 1) for spacing in spacings)


def points_between(spacings: Collection[float], start: float, end: float) -> list[Points]:
    """All that hold together at some instant from `start` to `end`, both included."""
    clocks = {start, end}
    for spacing in spacings:
        halfway = spacing * (np.arange(math.floor(start / spacing), math.ceil(end / spacing)) + 0.5)
        clocks.update(clock for clock in halfway.tolist() if start <= clock <= end)
    found: dict[Points, None] = {}
    for clock in sorted(clocks):
        before, after = (nearest_points(spacings, clock + nudge) for nudge in (-_TIE, _TIE))
        found.update(dict.fromkeys(itertools.product(*map(dict.fromkeys, zip(before, after)))))
    return list(found)


def value_at(shape: Shape, points: Points) -> Floats:
    """The multipliers of kW and kvar."""
    return shape.values[:, dict(points)[shape.step] % shape.values.shape[1]]


def mean_value(shape: Shape, start: float, duration: float) -> Floats:
    """The same over a span of time, if each value lasts for the whole step that ends at its point."""
    points = np.arange(math.floor(start / shape.step), math.ceil((start + duration) / shape.step))
    overlap = np.minimum((points + 1) * shape.step, start + duration) - np.maximum(points * shape.step, start)
    return shape.values[:, points % shape.values.shape[1]] @ (overlap / duration)
