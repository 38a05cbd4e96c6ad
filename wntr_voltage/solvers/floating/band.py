"""The limits on the tanks' volumes, as the relaxation and the beam see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats
from ...problem.limit import SPARE, Bound, at_the_ends
from ...water.duals import FAR
from .copies import Copies


@dataclass(frozen=True)
class Band:
    """The least and most volume at each boundary between periods, and the least at the last one.

    `within` is (least or most, periods, tanks), for the instants between.
    `low` joins `floor` and `final`, with a `cushion` on the last: what to aim for, since whole periods cannot hit a
    level exactly.
    """

    floor: Floats
    high: Floats
    final: Floats
    within: Floats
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
    within = np.array([floor[1:], high[1:]])
    for bound in copies.by_period:
        _narrow(bound, floor if bound.sign > 0 else high, within[int(bound.sign < 0)])
    final = copies.final(may_fill) + SPARE / 2
    # Valve and booster tanks rest in the tables, which know them only as demands.
    flow_controlled = list(problem.network.flow_controlled)
    resting = problem.network.volumes(problem.start_level)[flow_controlled]
    floor[:, flow_controlled] = within[0][:, flow_controlled] = final[flow_controlled] = resting - SPARE
    high[:, flow_controlled] = within[1][:, flow_controlled] = resting + SPARE
    return Band(floor, high, final, within, cushion)


def _narrow(bound: Bound, at_boundaries: Floats, within: Floats) -> None:
    stricter = np.maximum if bound.sign > 0 else np.minimum
    threshold = bound.threshold + bound.sign * SPARE / 2
    stricter(within, threshold, out=within)
    stricter(at_boundaries[1:], at_the_ends(threshold, bound.sign), out=at_boundaries[1:])
