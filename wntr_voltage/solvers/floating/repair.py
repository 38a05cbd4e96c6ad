"""A last resort where the beam has only just missed a tank's level: change one group's mode in one period at a time."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...problem.limit import Violation
from ...problem.switching import Switching
from ...problem.tank_levels import TankLevel
from ..solution import SCHEDULED, Plan
from .copies import Iterate
from .merit import Merit
from .stage import Stage, described, stores_of

_LOG = logging.getLogger(__name__)
# Metres: more than this is not a near miss.
_MOST_MISSED = 1.0
_MOST_CHANGES, _TRIALS_FOR_A_CHANGE, _TRIALS_IN_A_PERIOD = 8, 8, 2
# A mode is tried if the tables give it this share of the missing water, and kept if it leaves this share of the miss.
_USEFUL, _PROGRESS = 0.25, 0.9


def repaired(stage: Stage, merit: Merit) -> Iterator[Iterate]:
    """Points that miss ever less than the stage's best."""
    point = stage.best
    for _ in range(_MOST_CHANGES):
        if point is None or not 0 < (missed := merit.shortfall(point)) < _MOST_MISSED:
            return
        low = [v for v in merit.violations(point) if v.amount and v.limit in (TankLevel.MIN, TankLevel.FINAL)]
        plans = _fuller(stage, merit, point, max(low, key=lambda violation: violation.amount)) if low else iter(())
        trials = (merit.copies.attempt(plan, point, False) for plan in itertools.islice(plans, _TRIALS_FOR_A_CHANGE))
        point = next((trial for trial in trials if trial and merit.shortfall(trial) < _PROGRESS * missed), None)
        if point is not None:
            _LOG.debug("Repaired: %s", described(merit, point))
            yield point


def _fuller(stage: Stage, merit: Merit, point: Iterate, low: Violation) -> Iterator[Plan]:
    """Plans that give the tank more water. The latest come first, since a tank that fills forgets what came before."""
    tables, stores, plan = stage.tables, stores_of(point, SCHEDULED), point.plan
    tank, switching = [tank.name for tank in merit.problem.network.tanks].index(low.element), Switching(merit.problem)
    for t in range(low.period, -1, -1):
        options = []
        for g, group in enumerate(tables.groups):
            if tank in group.zone.tanks:
                summary = tables.summary(t, g, stores)
                rise, switched = summary.rise[:, tank] @ np.r_[1, stores[t]], (summary.on != plan.on[t, group.drives])
                gains = rise - rise[switched.sum(axis=1).argmin()]
                useful = np.flatnonzero(summary.usable & (gains > _USEFUL * low.amount)).tolist()
                options += [(switched[m].sum(), abs(gains[m] - low.amount), g, m, summary.on[m]) for m in useful]
        for *_, g, mode, on in sorted(options, key=lambda option: option[:4])[:_TRIALS_IN_A_PERIOD]:
            speed = plan.setting.copy()
            speed[t, tables.groups[g].drives] = tables.speeds(t, g)[mode] * on
            if switching.permits(speed > 0):
                yield replace(plan, on=speed > 0, setting=speed)
