"""What each day adds to the electricity bill, with the month's peaks carried over."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, integral_between
from ..billing import Bill, bill_of
from ..demand.history import ONE_DAY
from ..problem.tariff import Tariff
from ..settings import Settings
from ..settings.rates import CUSTOMER, ENERGY
from ..settings.units import DAY
from .record import DayRun


@dataclass(frozen=True)
class DayBill:
    energy_cost: float
    demand_cost: float
    customer_cost: float = 0.0


class Ledger:
    """Of the plans, or of the own controls. Days are added in order.

    `peaks` is what the next day's month has paid for, as `peak_so_far_kw` takes it.
    """

    def __init__(self, settings: Settings, pumps: list[str], step: int) -> None:
        self._settings, self._pumps, self._edges = settings, pumps, np.arange(0, DAY + 1, step)
        self._month: list[tuple[pd.Timestamp, DayRun]] = []
        self.peaks: Any = settings.peak_so_far_kw

    def add(self, start: pd.Timestamp, prices: Tariff, run: DayRun) -> DayBill:
        bill = self._at_plain_prices(prices, run) if self._settings.tariff is None else self._by_tariff(start, run)
        if (start + ONE_DAY).month != start.month:
            self._begin_month(start, run)
        return bill

    def _at_plain_prices(self, prices: Tariff, run: DayRun) -> DayBill:
        kwh = integral_between(run.time, run.kw, self._edges) / 3600
        energy_cost = float(np.sum(kwh * prices.energy[: len(kwh)]))
        if not prices.demand_charge:
            return DayBill(energy_cost, 0.0)
        paid_kw = prices.paid_kw(replace(self._settings, peak_so_far_kw=self.peaks))
        self.peaks = max(paid_kw, float(run.kw[:-1].sum(axis=1).max()))
        return DayBill(energy_cost, prices.demand_charge * (self.peaks - paid_kw))

    def _by_tariff(self, start: pd.Timestamp, run: DayRun) -> DayBill:
        """Tiers count through the month, so a day costs what it adds to the bill of the month so far."""
        before = _by_kind(self._bill()) if self._month else np.zeros(3)
        self._month.append((start, run))
        bill = self._bill()
        self.peaks = bill.peaks
        return DayBill(*(_by_kind(bill) - before).tolist())

    def _begin_month(self, start: pd.Timestamp, run: DayRun) -> None:
        """A day that begins after midnight reaches into the new month, and so counts towards its tiers and peaks."""
        self._settings = replace(self._settings, peak_so_far_kw=0.0)
        if self._settings.tariff is not None and start != start.normalize():
            self._month = [(start, run)]
        else:
            self._month, self.peaks = [], 0.0

    def _bill(self) -> Bill:
        runs = [run for _, run in self._month]
        times = np.concatenate([run.time[:-1] + DAY * k for k, run in enumerate(runs)] + [[DAY * len(runs)]])
        kw = np.vstack([run.kw[:-1] for run in runs] + [runs[-1].kw[-1]])
        return bill_of(self._settings, self._month[0][0], pd.DataFrame(kw, times, self._pumps))


def _by_kind(bill: Bill) -> Floats:
    """In the order of `DayBill`."""
    cost = bill.table["cost"].groupby(level="charge").sum()
    return np.array([cost.get(ENERGY, 0), cost.drop([ENERGY, CUSTOMER], errors="ignore").sum(), cost.get(CUSTOMER, 0)])
