"""Pumps that run for a whole period and pass next to nothing."""

import numpy as np

from ...arrays import Flags
from ...problem.switching import Switching
from ..solution import SCHEDULED, Plan
from .iterate import Iterate
from .merit import Merit

# A slowed pump idles below this share of the flow at the end of its curve; one that holds power stays above 0.02.
_TRICKLE = 0.025


def without_idle_pumps(merit: Merit, point: Iterate) -> Iterate:
    """The point with each pump off in the periods in which it has no flow, if it then still holds."""
    plan = _with_off(merit, point.plan, _without_flow(point))
    rested = plan and merit.copies.attempt(plan, point, point.has_derivatives)
    return rested if rested and merit.holds(rested) else point


def without_trickles(merit: Merit, point: Iterate) -> Plan | None:
    """The same plan, and without the pumps that the polish has slowed to a trickle. None if there are none."""
    drives = merit.problem.drives
    flow = np.array([outcome.runs[SCHEDULED].pump_flow[..., 0].max(axis=0) for outcome in point.outcomes])
    trickle = [_TRICKLE * drive.law.last_point * (drive.variable and not drive.law.constant_power) for drive in drives]
    return _with_off(merit, point.plan, _without_flow(point) | (flow[:, [drive.index for drive in drives]] < trickle))


def _without_flow(point: Iterate) -> Flags:
    return point.idle_seconds > point.problem.horizon.period - 1


def _with_off(merit: Merit, plan: Plan, idle: Flags) -> Plan | None:
    """As far as the limits on switching allow: for each pump all its idle periods, or else one at a time."""
    idle, off = idle & plan.on, np.zeros_like(idle)
    if not idle.any():
        return None
    switching = Switching(merit.problem)
    for k in np.flatnonzero(idle.any(axis=0)):
        periods = np.flatnonzero(idle[:, k])
        for some in (periods, *periods[:, None], *periods[::-1, None]):
            trial = off.copy()
            trial[some, k] = True
            if (trial != off).any() and switching.permits(plan.on & ~trial):
                off = trial
    return plan.with_off(off) if off.any() else None
