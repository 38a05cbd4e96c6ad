"""An on/off plan that just misses a level, with a pump switched on for it.

Among many tanks the beam cannot keep a path for every combination of levels, so each pass leaves a few of them short.
"""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...problem.limit import Violation
from ...problem.switching import Switching
from ...problem.tank_levels import TankLevel
from ..solution import Plan
from .iterate import Iterate
from .merit import Merit
from .modes import ModeTables

_LOG = logging.getLogger(__name__)
# Metres in all. A plan that misses by more needs another pass.
_NEAR_MISS = 2.0
_MOST_CHANGES, _TRIALS_FOR_A_TANK, _TRIALS_IN_A_PERIOD = 24, 24, 2
# A mode is tried if the tables give it this share of the missing water, and kept if it leaves this share of the miss.
_USEFUL, _PROGRESS = 0.25, 0.99


def topped_up(tables: ModeTables, merit: Merit, point: Iterate) -> Iterate:
    """One group's pumps are changed in one period at a time, the shortest tank first, while that misses less."""
    for _ in range(_MOST_CHANGES):
        missed = merit.shortfall(point)
        if merit.holds(point) or missed > _NEAR_MISS:
            break
        low = [found for found in merit.violations(point) if found.limit in (TankLevel.MIN, TankLevel.FINAL)]
        by_tank = {found.element: found for found in sorted(low, key=lambda found: found.amount) if found.amount}
        shortest_first = sorted(by_tank.values(), key=lambda found: -found.amount)
        plans = (itertools.islice(_fuller(tables, merit, point, found), _TRIALS_FOR_A_TANK) for found in shortest_first)
        trials = (merit.copies.attempt(plan, point, False) for plan in itertools.chain.from_iterable(plans))
        better = next((trial for trial in trials if trial and merit.shortfall(trial) < _PROGRESS * missed), None)
        if better is None:
            break
        point = better
        _LOG.debug("Topped up: %s", merit.described(point))
    return point


def _fuller(tables: ModeTables, merit: Merit, point: Iterate, low: Violation) -> Iterator[Plan]:
    """Plans that give the tank more water. The latest come first, since a tank that fills forgets what came before."""
    volumes, plan, switching = point.volumes(), point.plan, Switching(merit.problem)
    tank = [tank.name for tank in merit.problem.network.tanks].index(low.element)
    for t in range(low.period, -1, -1):
        options = []
        for g, group in enumerate(tables.groups):
            if tank not in group.zone.tanks:
                continue
            rise, now = tables.summary(t, g, volumes).rise[:, tank] @ np.r_[1, volumes[t]], group.pattern_like(plan[t])
            same_valves = (group.valves_open == group.valves_open[now]).all(axis=1)
            for mode in np.flatnonzero(same_valves & (rise - rise[now] > _USEFUL * low.amount)).tolist():
                switches = (group.patterns[mode] != plan.on[t, group.drives]).sum()
                options.append((switches, abs(rise[mode] - rise[now] - low.amount), g, mode))
        for *_, g, mode in sorted(options)[:_TRIALS_IN_A_PERIOD]:
            speed, group = plan.setting.copy(), tables.groups[g]
            speed[t, group.drives] = tables.speeds(t, g)[mode] * group.patterns[mode]
            if switching.permits(speed > 0):
                yield replace(plan, on=speed > 0, setting=speed)
