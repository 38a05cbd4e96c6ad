"""(7): cost = sum(energy price x kWh) + sum(reserve price x (R_dn + R_up) x hours) + demand charge x peak kW.

All three are counted on schedule, and the first and the last over every pump, connected or not. Among
floating tanks, that includes the boosters of booster tanks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..water.laws import Expression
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

    def energy_cost(self, step_kw: Floats, horizon: Horizon) -> float:
        """For the mean power in each step."""
        return float(np.sum(self.energy * step_kw)) * horizon.step / 3600

    @property
    def for_boosters(self) -> Floats:
        """The price in each step for the boosters of tanks: the mean of the pumps'."""
        return self.energy.mean(axis=1)

    def reserve_cost(self, range_kw: Floats, horizon: Horizon) -> float:
        """For R_up + R_dn in each period."""
        return float(np.sum(self.reserve * range_kw)) * horizon.period / 3600

    def demand_cost(self, peak_kw: Expression) -> Expression:
        return self.demand_charge * peak_kw

    def scale(self, pumps: Ints, most_kw: Floats, horizon: Horizon) -> float:
        """About what a schedule of the connected `pumps` costs, also where prices are 0 or negative."""
        flat_out = float(np.abs(self.energy[:, pumps]).sum(axis=0) @ most_kw) * horizon.step / 3600
        reserve = float(self.reserve.sum(axis=0) @ most_kw) * horizon.period / 3600
        return max(0.3 * flat_out + 0.5 * self.demand_cost(most_kw.sum()), 0.01 * reserve) or 1.0
