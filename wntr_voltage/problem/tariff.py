"""The prices of one study."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..arrays import Floats
from ..water.timetable import Horizon


@dataclass(frozen=True)
class Tariff:
    """`energy` is (steps, all pumps) per kWh, and `reserve` is (periods, connected pumps) per kW of range and hour.

    `demand_charge` is per kW of the highest scheduled power of all pumps together, as in EPANET.
    `from_model` tells that the model's [ENERGY] section already states these prices.
    """

    energy: Floats
    reserve: Floats
    demand_charge: float
    from_model: bool

    def since(self, horizon: Horizon) -> Tariff:
        """The prices of `horizon`, which is a tail of this tariff's."""
        return replace(self, energy=self.energy[-len(horizon.steps) :], reserve=self.reserve[-horizon.periods :])
