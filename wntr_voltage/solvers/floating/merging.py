"""Plans with fewer set points, for the operator who has to enter them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..solution import Plan
from .iterate import Iterate
from .merit import Merit
from .readback import scheduled_speeds

# Periods share a set point if their powers lie within such a share of the drive's size. The widest is tried first.
_SPREADS = (0.16, 0.08, 0.03)
# The share of the cost that one set point fewer is worth, and all of them together.
_WORTH_OF_ONE, _MOST_WORTH = 5e-4, 5e-3


def merged_plans(merit: Merit, point: Iterate) -> Iterator[tuple[Plan, float]]:
    """Each with how much more it may cost. The first has the fewest set points."""
    kw, speed = point.dispatch.scheduled_kw, scheduled_speeds(merit.problem, point)
    before, tried = point.plan.set_points, 0
    for spread in _SPREADS:
        plan = _merged(merit, point.plan, kw, speed, spread)
        if tried < plan.set_points < before:
            tried = plan.set_points
            yield plan, abs(point.cost) * min(_WORTH_OF_ONE * (before - tried), _MOST_WORTH)


def _merged(merit: Merit, plan: Plan, kw: Floats, speed: Floats, spread: float) -> Plan:
    """A stretch holds a power if some of it has reserve, or all of it holds a power already."""
    holds, setting = plan.holds.copy(), plan.setting.copy()
    for k, drive in enumerate(merit.problem.drives):
        for stretch in _stretches(np.where(plan.on[:, k], kw[:, k], np.nan), spread * merit.copies.most_kw[k]):
            if np.ptp(plan.setting[stretch, k]):
                has_reserve = (plan.down[stretch, k] + plan.up[stretch, k]).any()
                holds[stretch, k] = by_power = has_reserve or plan.holds[stretch, k].all()
                mean_speed = np.clip(speed[stretch, k].mean(), *drive.speed_range)
                setting[stretch, k] = kw[stretch, k].mean() if by_power else mean_speed
    return replace(plan, holds=holds, setting=setting)


def _stretches(kw: Floats, spread: float) -> list[slice]:
    """Neighbours are joined, the most alike first, while each stretch spans at most `spread`. NaN joins nothing."""
    edges = list(range(len(kw) + 1))
    while len(edges) > 2:
        spans = np.nan_to_num([np.ptp(kw[first:end]) for first, end in zip(edges, edges[2:])], nan=np.inf)
        if spans.min() > spread:
            break
        del edges[1 + spans.argmin()]
    return [slice(first, end) for first, end in itertools.pairwise(edges) if end - first > 1]
