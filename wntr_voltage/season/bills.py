"""What each day adds to the electricity bill, with the month's peaks carried over."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats, integral_between
from ..io.inp.units import DAY
from ..problem.tariff import Tariff
from .record import DayRun


@dataclass(frozen=True)
class DayBill:
    energy_cost: float
    demand_cost: float


class Ledger:
    """Of the plans, or of the own controls. Days are added in order."""

    def __init__(self, step: int) -> None:
        self._edges = np.arange(0, DAY + 1, step)
        self._peaks: dict[pd.Period, float] = {}

    def add(self, start: pd.Timestamp, prices: Tariff, run: DayRun) -> DayBill:
        kwh: Floats = integral_between(run.time, run.kw, self._edges) / 3600
        paid = self._peaks.get(month := start.to_period("M"), 0.0)
        self._peaks[month] = max(paid, float(run.kw[:-1].sum(axis=1).max()))
        energy_cost = float(np.sum(kwh * prices.energy[: len(kwh)]))
        return DayBill(energy_cost, prices.demand_charge * (self._peaks[month] - paid))
