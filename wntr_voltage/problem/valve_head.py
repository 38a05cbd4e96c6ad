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

    @property
    def checks(self) -> tuple[str, ...]:
        return ()

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["give it the 'booster' formulation"]


def valve_margins(tank: Tank, lowest: Expression, highest: Expression, store: Expression) -> list[Expression]:
    """To fill and to empty, for the `lowest` and `highest` head at its valve and its least `store`."""
    # With a volume curve the level can lie below the store, by at most what is taken off here.
    level = store - float(np.max(tank.stores - tank.levels))
    return [lowest - tank.elevation - tank.max_level, tank.elevation + level - highest]
