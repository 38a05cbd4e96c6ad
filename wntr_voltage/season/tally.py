"""A day's runs as a row of the season's table."""

from typing import Any

import numpy as np
from wntr.network import WaterNetworkModel

from ..arrays import Flags, Floats
from ..epanet.baseline import EMPTY
from ..problem.objective import water_prices
from ..settings import Settings
from .bills import DayBill
from .record import DayRun

# A tank with no min_level is low in this share of its range.
LOW_SHARE = 0.1


class Tally:
    def __init__(self, wn: WaterNetworkModel, settings: Settings) -> None:
        self._settings, self._pumps = settings, list(settings.pumps)
        self._start_costs = np.array([how.start_cost for how in settings.pumps.values()])
        self._water_prices = water_prices(settings, wn.reservoir_name_list)
        self._bottoms = np.array([tank.min_level for _, tank in wn.tanks()])
        self._tanks = {name: t.min_level + LOW_SHARE * (t.max_level - t.min_level) for name, t in wn.tanks()}

    def row(self, run: DayRun, before: DayRun | None, bill: DayBill, reserve_cost: float = 0.0) -> dict[str, Any]:
        starts, water_cost = self._starts(run, before), float(self._water_prices @ run.supplied_m3)
        other_cost = reserve_cost + float(self._start_costs @ starts)
        is_empty = run.level < self._bottoms + EMPTY
        row = {
            "cost": bill.energy_cost + bill.demand_cost + bill.customer_cost + water_cost + other_cost,
            "energy_cost": bill.energy_cost,
            "demand_cost": bill.demand_cost,
            "water_cost": water_cost,
            "energy_kwh": float(run.seconds @ run.kw.sum(axis=1)) / 3600,
            "peak_kw": float(run.kw[:-1].sum(axis=1).max()),
            "demand_m3": run.demand_m3,
            "pumped_m3": run.pumped_m3,
            "stored_m3": float(run.stored_m3[-1]),
            "starts": int(starts.sum()),
            "low_hours": self._hours_low(run),
            "empty_hours": float(run.seconds[:-1] @ (is_empty[:-1] & is_empty[1:]).any(axis=1)) / 3600,
            "lowest_pressure": run.lowest_pressure,
        }
        if run.voltages is not None:
            row |= {"voltage_hours": run.voltages.hours_beyond}
            row |= {"lowest_voltage_pu": run.voltages.lowest_pu, "highest_voltage_pu": run.voltages.highest_pu}
        return row

    def _starts(self, run: DayRun, before: DayRun | None) -> Floats:
        """By scheduled pump. One at midnight counts on the day that begins."""
        is_on: Flags = run.speeds(self._pumps)[:-1] > 0
        was_on = is_on[0] if before is None else before.speeds(self._pumps)[-2] > 0
        return (is_on & ~np.vstack([was_on, is_on[:-1]])).sum(axis=0)

    def _hours_low(self, run: DayRun) -> float:
        """By the minute, since a level passes its mark between two of EPANET's instants."""
        minutes, given = np.arange(30, run.time[-1], 60), self._settings.min_level
        is_low = np.zeros(len(minutes), dtype=bool)
        for (name, usual), level in zip(self._tanks.items(), run.level.T):
            mark = given.get(name) if isinstance(given, dict) else given
            marks = np.take(usual if mark is None else mark, minutes // self._settings.period, mode="wrap")
            is_low |= np.interp(minutes, run.time, level) < marks - EMPTY
        return float(is_low.sum()) / 60
