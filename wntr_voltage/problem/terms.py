"""The two kinds of term that every cost is made of: a weighted sum over the horizon, and a price on a peak."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..arrays import Flags, Floats, Ints, integral_between
from .data import Problem


class Measure(Enum):
    """What a schedule uses, on the forecast. The *consumers* are every pump, and then the tanks' boosters as one."""

    ENERGY = "kWh, by step and consumer"
    RESERVE = "R_dn + R_up in kW, times hours, by period and drive"
    STARTS = "by period and drive"
    WATER = "m3 by step: what each reservoir supplies, net, and last all that pressure-driven demands take"

    def shape(self, problem: Problem) -> tuple[int, int]:
        if self is Measure.ENERGY:
            return len(problem.horizon.steps), len(problem.network.pumps) + 1
        if self is Measure.WATER:
            return len(problem.horizon.steps), len(problem.network.reservoirs) + 1
        return problem.horizon.periods, len(problem.drives)


@dataclass(frozen=True)
class Usage:
    """Each measure of one run. `kw` is (instants, consumers); each instant begins at `time`, and lies in `step`."""

    amounts: dict[Measure, Floats]
    kw: Floats
    time: Floats | Ints
    step: Ints


@dataclass(frozen=True)
class Sum:
    """``sum(weight * measure)``. The weight broadcasts to the measure's shape; in a cost it is a price."""

    measure: Measure
    weight: Floats | float

    def of(self, usage: Usage) -> float:
        return float(np.sum(self.weight * usage.amounts[self.measure]))


@dataclass(frozen=True)
class Peak:
    """``price * max(highest kW on the meter within the window - paid_kw, 0)``, for a price that is not negative.

    `meter` marks consumers and `window` marks steps; True stands for all.
    """

    price: float
    meter: Flags | bool = True
    window: Flags | bool = True
    paid_kw: float = 0.0

    def of(self, usage: Usage) -> float:
        window = np.broadcast_to(self.window, len(usage.amounts[Measure.ENERGY]))
        metered_kw = (usage.kw * self.meter).sum(axis=1)[window[usage.step]]
        return self.price * (float(metered_kw.max(initial=self.paid_kw)) - self.paid_kw)


Term = Sum | Peak


def usage_of(
    problem: Problem, time: Floats | Ints, kw: Floats, water: Floats, range_kw: Floats, starts: Floats
) -> Usage:
    """`kw` and `water`, in m3/s, are (instants, columns). They hold from each `time` to the next, or to the end."""
    horizon = problem.horizon
    edges = np.append(horizon.steps, horizon.end)
    amounts = {
        Measure.ENERGY: integral_between(time, kw, edges) / 3600,
        Measure.RESERVE: range_kw * horizon.period / 3600,
        Measure.STARTS: starts,
        Measure.WATER: integral_between(time, water, edges),
    }
    # An instant that lasts into later steps counts in their windows too.
    begins = np.union1d(time[(time >= horizon.start) & (time < horizon.end)], horizon.steps)
    return Usage(amounts, kw[np.searchsorted(time, begins, side="right") - 1], begins, horizon.step_at(begins))


def starts_of(problem: Problem, on: Flags) -> Floats:
    """(periods, drives): 1 where a pump is `on` and was not in the period before."""
    before = np.vstack([problem.history[-1:], on[:-1]])
    return (on & ~before).astype(float)
