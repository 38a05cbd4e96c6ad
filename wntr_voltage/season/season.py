"""A season that has been run, as plain data: all that its report and its file work from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..arrays import Floats
from ..settings import Settings
from ..water.timetable import Horizon
from .record import DayRecord


@dataclass(frozen=True, eq=False)
class Season:
    """`wn` is the model with one `day` in its patterns. `days` is the public table.

    `total_demand` in m3/s, and `prices` by pump, are by step through the season.
    """

    wn: WaterNetworkModel
    settings: Settings
    day: Horizon
    days: pd.DataFrame
    records: tuple[DayRecord, ...]
    total_demand: Floats
    prices: Floats
    foresight: bool

    @property
    def own_cost(self) -> float:
        return float(self.days["own_cost"].sum())

    @property
    def net_cost(self) -> float:
        """For the same water in the tanks at the end. A m3 is worth what the own controls paid for one."""
        days, own_stored_m3 = self.days, self.days["own_stored_m3"].iloc[-1]
        supplied_m3 = days["own_demand_m3"].sum() + own_stored_m3 - self.records[0].own.stored_m3[0]
        paid = max(days["own_energy_cost"].sum() + days["own_water_cost"].sum(), 0)
        worth = paid / supplied_m3 if supplied_m3 > 0 else 0.0
        return float(days["cost"].sum() - worth * (days["stored_m3"].iloc[-1] - own_stored_m3))

    @property
    def supplied_m3(self) -> pd.DataFrame:
        """By reservoir, net."""
        by_day = [[record.run.supplied_m3, record.own.supplied_m3] for record in self.records]
        return pd.DataFrame(np.sum(by_day, axis=0).T, self.wn.reservoir_name_list, ["plans", "own"])
