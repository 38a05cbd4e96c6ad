"""Where a voltage is measured to be worse than today's, cuts take the pumps' power back towards today's."""

import numpy as np

from ..arrays import Flags
from ..cuts.feeder_side import FeederSide
from ..problem.dispatch import POWER
from ..problem.limit import Cuts
from ..problem.voltages import Voltage
from ..validation.voltage_today import Worsening

# A cut asks for at most this share of the way to today's power, which a fixed drive cannot draw exactly.
_MOST_OF_THE_WAY = 0.9


def rule_out(voltage: FeederSide, worsenings: list[Worsening]) -> None:
    assert voltage.limits is not None
    for worsening in worsenings:
        voltage.limits.add(worsening.t, _cut(worsening, voltage.on_feeder))


def _cut(found: Worsening, on_feeder: Flags) -> Cuts:
    """The voltage is taken to be linear between the two powers."""
    way = (found.todays_kw - found.kw)[on_feeder]
    slope = np.zeros((1, 5, len(way)))
    slope[0, POWER] = found.gain_pu * way / (way @ way)
    needed_pu = min(found.worse_pu, _MOST_OF_THE_WAY * found.gain_pu)
    constant = -needed_pu - slope[:, POWER] @ found.scheduled_kw[on_feeder]
    return Cuts(constant, slope, (list(Voltage)[found.side],), (found.node,))
