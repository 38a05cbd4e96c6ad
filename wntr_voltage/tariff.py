"""Prices, and the cost (7) with a demand charge."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats
from .water.timetable import Horizon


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

    def energy_cost(self, step_kw: Floats, horizon: Horizon) -> float:
        """For the mean power in each step."""
        return float(np.sum(self.energy * step_kw)) * horizon.step / 3600

    def reserve_cost(self, range_kw: Floats, horizon: Horizon) -> float:
        """For R_up + R_dn in each period."""
        return float(np.sum(self.reserve * range_kw)) * horizon.period / 3600
