"""A voltage that is measured to be worse than today's, and the cut that takes the pumps' power back towards today's."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from .dispatch import POWER
from .limit import Cuts
from .voltages import Voltage

# A cut asks for at most this share of the way to today's power, which a fixed drive cannot draw exactly.
_MOST_OF_THE_WAY = 0.9


@dataclass(frozen=True)
class Worsening:
    """In period `t` the pumps draw `kw` under their rule, and a node's lower or upper `side` is `worse_pu` than today.

    At `todays_kw`, the nearest that they draw today under the same loads, it is better by `gain_pu`.
    """

    t: int
    side: int
    node: str
    day: str
    scheduled_kw: Floats
    kw: Floats
    todays_kw: Floats
    worse_pu: float
    gain_pu: float

    @property
    def by_pumps_pu(self) -> float:
        return min(self.worse_pu, self.gain_pu)

    def cut(self, on_feeder: Flags) -> Cuts:
        """Along the line between the two powers, on which a tap may step."""
        way = (self.todays_kw - self.kw)[on_feeder]
        slope = np.zeros((1, 5, len(way)))
        slope[0, POWER] = self.gain_pu * way / (way @ way)
        needed_pu = min(self.worse_pu, _MOST_OF_THE_WAY * self.gain_pu)
        constant = -needed_pu - slope[:, POWER] @ self.scheduled_kw[on_feeder]
        return Cuts(constant, slope, (list(Voltage)[self.side],), (self.node,))
