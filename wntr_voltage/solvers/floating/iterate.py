"""A plan, and what its simulation showed.

Arrays of floats in a `PeriodResult` have a last axis of 1 + unknowns, as in `copies`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats
from ...problem.data import Problem
from ...problem.dispatch import Dispatch
from ...problem.stalls import stops_of
from ...settings.units import NO_FLOW
from ...water.simulation import FULL, Run
from ..solution import LOWER, MOST_OVERSHOOT_M, SCHEDULED, UPPER, Plan


@dataclass(frozen=True)
class PeriodResult:
    """One period: its three runs, the volumes that it ends with, its limits' margins and its accounts.

    `sums` is what it adds to each account, without its starts, and `peak_kw` its highest power for each peak.
    `dispatch` is in the layout of `Dispatch.stacked`. `lift` is (drives, at the least or most power, least or
    most), over the period. For valve and booster tanks, `opens` tells which flows may be above 0, and `booster_kw` is
    (instants, those tanks) in each copy.
    """

    period: int
    on: Flags
    runs: tuple[Run, Run, Run]
    end: Floats
    margins: Floats
    sums: Floats
    peak_kw: Floats
    dispatch: Floats
    lift: Floats
    opens: Flags
    booster_kw: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A plan and what comes of it in one problem. `totals` is by account."""

    problem: Problem
    plan: Plan
    starts: Floats
    outcomes: tuple[PeriodResult, ...]
    totals: Floats
    cost: float

    def volumes(self, copy: int = SCHEDULED) -> Floats:
        """One copy's, at the periods' boundaries."""
        runs = [outcome.runs[copy] for outcome in self.outcomes]
        return np.array([runs[0].volume[0, :, 0], *(run.volume[-1, :, 0] for run in runs)])

    @property
    def has_derivatives(self) -> bool:
        return self.outcomes[0].sums.shape[1] > 1

    @cached_property
    def idle_seconds(self) -> Floats:
        """(periods, drives): for how long each runs with no flow, on schedule."""
        pumps, runs = [drive.index for drive in self.problem.drives], [each.runs[SCHEDULED] for each in self.outcomes]
        return self.plan.on * np.array([run.duration[:, 0] @ (run.pump_flow[:, pumps, 0] < NO_FLOW) for run in runs])

    @cached_property
    def stopped_seconds(self) -> Floats:
        """The part of that for which each can be stopped, since a tank is full."""
        seconds, runs = np.zeros(self.plan.on.shape), [outcome.runs[SCHEDULED] for outcome in self.outcomes]
        if not self.idle_seconds.any():
            return seconds
        brim = [tank.max_level - FULL for tank in self.problem.network.tanks]
        times, flow = np.concatenate([run.time for run in runs]), np.concatenate([run.pump_flow for run in runs])
        is_full = np.concatenate([(run.volume[:-1, :, 0] >= brim).any(axis=1) for run in runs])
        on = self.plan.on.repeat([len(run.time) for run in runs], axis=0)
        for k, drive in enumerate(self.problem.drives):
            for stop in stops_of(self.problem, k, times, on[:, k], is_full & (flow[:, drive.index, 0] < NO_FLOW)):
                seconds[:, k] += np.diff(self.problem.horizon.boundaries.astype(float).clip(*stop))
        return seconds

    @cached_property
    def chatter(self) -> float:
        """How far EPANET may leave the copies where tanks chatter."""
        return float(max(run.chatter.max(initial=0) for outcome in self.outcomes for run in outcome.runs))

    @property
    def leaks_while_full(self) -> bool:
        return any(run.leaks_while_full for outcome in self.outcomes for run in outcome.runs)

    @cached_property
    def fills(self) -> bool:
        """Whether a tank fills in any copy."""
        brim = [tank.max_level for tank in self.problem.network.tanks]
        return any((outcome.runs[UPPER].volume[1:, :, 0] >= brim).any() for outcome in self.outcomes)

    @cached_property
    def fragile(self) -> bool:
        """Whether full tanks make EPANET's run of this plan hang on rounding."""
        return self.chatter > MOST_OVERSHOOT_M or self.leaks_while_full

    @property
    def step_overshoot_m(self) -> float:
        """How far the step's length may carry a response beyond the copies, in tanks where they differ."""
        parted = [outcome.runs for outcome in self.outcomes if outcome.runs[LOWER] is not outcome.runs[UPPER]]
        if not parted:
            return 0.0
        step_overshoot_m = np.max([run.step_overshoot_m for runs in parted for run in runs], axis=0)
        spread = np.max([np.ptp([run.volume[-1, :, 0] for run in runs], axis=0) for runs in parted], axis=0)
        return float(np.minimum(step_overshoot_m, 3 * spread).max(initial=0))

    def swing(self, top: Floats) -> float:
        """The most that a level moves within a step in which only some responses fill a tank to its `top`.

        EPANET solves the network again at that instant, which falls between those of the copies.
        """
        swing = 0.0
        for _, lower, upper in (outcome.runs for outcome in self.outcomes):
            if lower is not upper and ((upper.volume[..., 0] >= top) & (lower.volume[..., 0].min(axis=0) < top)).any():
                moves = (np.abs(np.diff(run.volume[..., 0], axis=0)).sum(axis=0) / run.steps for run in (lower, upper))
                swing = max(swing, *map(np.max, moves))
        return float(swing)

    @property
    def dispatch(self) -> Dispatch:
        return Dispatch(*np.stack([outcome.dispatch[..., 0] for outcome in self.outcomes], axis=1))
