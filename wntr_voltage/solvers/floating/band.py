"""The limits on the tanks' volumes, as the relaxation and the beam see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats
from ...problem.limit import SPARE
from ...water.duals import FAR
from .copies import Copies


@dataclass(frozen=True)
class Band:
    """The least and most volume at each boundary between periods, and the least at the last one.

    `low` joins the two, with a `cushion` on the last: what to aim for, since whole periods cannot hit a level exactly.
    """

    floor: Floats
    high: Floats
    final: Floats
    cushion: Floats | float = 0.0

    @cached_property
    def low(self) -> Floats:
        aim = np.maximum(np.minimum(self.final + self.cushion, (self.final + self.high[-1]) / 2), self.final)
        return np.vstack([self.floor[:-1], np.maximum(self.floor[-1], aim)])


def band_of(copies: Copies, may_fill: Flags, cushion: Floats | float = 0.0) -> Band:
    """With half the spare, where the tanks that `may_fill` can reach their brims."""
    problem = copies.problem
    boundaries = problem.horizon.periods + 1
    floor = np.tile(copies.bottom + SPARE / 2, (boundaries, 1))
    floor[1:] -= FAR * (copies.empty_seconds > 0)
    high = np.tile(np.where(may_fill, copies.brim, copies.top - SPARE / 2), (boundaries, 1))
    final = copies.final(may_fill) + SPARE / 2
    # Valve and booster tanks rest in the tables, which know them only as demands.
    flow_controlled = list(problem.network.flow_controlled)
    resting = problem.network.volumes(problem.start_level)[flow_controlled]
    floor[:, flow_controlled] = final[flow_controlled] = resting - SPARE
    high[:, flow_controlled] = resting + SPARE
    return Band(floor, high, final, cushion)
