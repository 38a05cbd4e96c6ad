"""The two kinds of term that every cost is made of: a weighted sum over the horizon, and a price on a peak."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..arrays import Flags, Floats, Ints
from .data import Problem


class Measure(Enum):
    """What a schedule uses, on the forecast. The *consumers* are every pump, and then the tanks' boosters as one."""

    ENERGY = "kWh, by step and consumer"
    RESERVE = "R_dn + R_up in kW, times hours, by period and drive"
    STARTS = "by period and drive"

    def shape(self, problem: Problem) -> tuple[int, int]:
        if self is Measure.ENERGY:
            return len(problem.horizon.steps), len(problem.network.pumps) + 1
        return problem.horizon.periods, len(problem.drives)


@dataclass(frozen=True)
class Usage:
    """Each measure of one run. `kw` is (instants, consumers), and `step` tells the step in which each instant lies."""

    amounts: dict[Measure, Floats]
    kw: Floats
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


def usage_of(problem: Problem, time: Floats | Ints, kw: Floats, range_kw: Floats, starts: Floats) -> Usage:
    """`kw` is (instants, consumers), and holds from each `time` to the next, or to the horizon's end."""
    horizon = problem.horizon
    seconds = np.diff(time, append=horizon.end)
    kwh_before = np.vstack([np.zeros(kw.shape[1]), np.cumsum(kw * seconds[:, None] / 3600, axis=0)])
    edges, instants = np.append(horizon.steps, horizon.end), np.append(time, horizon.end)
    kwh = np.diff([np.interp(edges, instants, column) for column in kwh_before.T]).T
    amounts = {Measure.ENERGY: kwh, Measure.RESERVE: range_kw * horizon.period / 3600, Measure.STARTS: starts}
    # An instant that lasts into later steps counts in their windows too.
    begins = np.union1d(time[(time >= horizon.start) & (time < horizon.end)], horizon.steps)
    return Usage(amounts, kw[np.searchsorted(time, begins, side="right") - 1], horizon.step_at(begins))


def starts_of(problem: Problem, on: Flags) -> Floats:
    """(periods, drives): 1 where a pump is `on` and was not in the period before."""
    before = np.vstack([problem.history[-1:], on[:-1]])
    return (on & ~before).astype(float)
