"""(16): a valve tank fills only if the network's head reaches its top, and empties only if it is below its level.

A booster tank has no such limit, and pays for the head that it lacks.
"""

import numpy as np

from ..water.laws import Expression
from ..water.network import Tank
from .data import Problem
from .limit import Limit


class ValveHead(Limit):
    HEAD = "valve_head", "the head that fills or empties valve", "tank", "m"

    def tank_heads(self, tank: Tank, volume: Expression) -> tuple[Expression, Expression]:
        # With a volume curve the level can lie below the volume, by at most what is taken off here.
        level = volume - float(np.max(tank.volumes - tank.levels))
        return tank.elevation + tank.max_level, tank.elevation + level

    @property
    def checks(self) -> tuple[str, ...]:
        return ()

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["give it the 'booster' formulation"]
