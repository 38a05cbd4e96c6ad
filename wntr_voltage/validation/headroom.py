"""How far demand can rise before a schedule fails."""

import numpy as np

from ..arrays import Floats
from ..epanet.toolkit import Unsolvable
from ..schedule import MOST_HEADROOM, Schedule
from .cases import set_points
from .replay import replaying
from .water import WaterCheck

# Headroom is sought to this share of the demand.
_PRECISION = 2.5e-4
_SHORT_OF_WATER = ("tank_low", "tank_empty_or_over", "pressure_low")


def demand_headroom(schedule: Schedule) -> float:
    """By bisection in EPANET, at the least power first, since that is nearly always the worst."""
    check, headroom = WaterCheck(schedule), MOST_HEADROOM
    paths = (set_points(schedule, np.full(schedule.operation.on.shape, fraction)) for fraction in (-1.0, 0.0, 1.0))
    with replaying(schedule) as replay:

        def holds(power_kw: Floats, rise: float) -> bool:
            try:
                margins = check.margins(replay.run(power_kw, rise), "")
            except Unsolvable:
                return False
            return all(margin.passed for margin in margins if margin.kind in _SHORT_OF_WATER)

        for power_kw in {path.tobytes(): path for path in paths}.values():
            if headroom < MOST_HEADROOM and holds(power_kw, headroom):
                continue
            # Far beyond the first failure EPANET's answers mean little, so the trials rise from below.
            low, high = 0.0, None
            while low < headroom and (high is None or high - low > _PRECISION):
                trial = min(max(3 * low, 0.01), headroom) if high is None else (low + high) / 2
                low, high = (trial, high) if holds(power_kw, trial) else (low, trial)
            headroom = low
    return headroom
