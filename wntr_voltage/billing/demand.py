"""Demand charges: a price on the highest power within a window, in each month or day."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..settings.rates import DEMAND, Rates
from .calendar import Calendar
from .wording import in_words


@dataclass(frozen=True)
class DemandCharge:
    """One charge in one `period`, a month or a day. `window` marks intervals, and each `price` holds `above` a kW."""

    name: str
    period: np.datetime64
    window: Flags
    above: Floats
    price: Floats

    def cost(self, peak_kw: float) -> float:
        tops = np.append(self.above[1:], np.inf)
        return float(self.price @ (np.clip(peak_kw, self.above, tops) - self.above))

    def rising_prices(self, near_kw: float) -> Floats:
        """By tier: prices that never fall, as a solver needs them. They are the true ones in the tier of `near_kw`."""
        tier = int(np.searchsorted(self.above, near_kw, side="right")) - 1
        below = np.minimum.accumulate(self.price[tier::-1])[:0:-1]
        return np.append(below, np.maximum.accumulate(self.price[tier:]))

    def days_open(self, calendar: Calendar, marked: Flags) -> float:
        """The days' worth of its window in the `marked` intervals, and at least 1. The calendar has whole days."""
        day = np.unique(calendar.day[self.window], return_inverse=True)[1]
        hours = calendar.hours[self.window]
        shares = np.bincount(day, hours * marked[self.window]) / np.bincount(day, hours)
        return max(float(shares.sum()), 1.0)


def demand_charges(rates: Rates, calendar: Calendar) -> Iterator[DemandCharge]:
    """Those whose window is open at some time. Rates of one name share one peak."""
    for name in dict.fromkeys(rate.name for rate in rates if rate.kind == DEMAND):
        named = tuple(rate for rate in rates if rate.kind == DEMAND and rate.name == name)
        if len({rate.daily for rate in named}) > 1:
            raise InputError(f"The demand charge {name!r} is assessed both daily and monthly; give each its own name.")
        holds = np.array([calendar.in_force(rate) for rate in named])
        periods = calendar.billing_period(named[0].daily)
        for period in np.unique(periods[holds.any(axis=0)]):
            yield _charge(named, holds & (periods == period), period, calendar)


def _charge(rates: Rates, holds: Flags, period: np.datetime64, calendar: Calendar) -> DemandCharge:
    """`holds` is (rates, intervals). The kW below the first tier are free."""
    name, window, in_use = rates[0].name, holds.sum(axis=0) > 0, holds.any(axis=1)
    above, price = np.array([(rate.above, rate.price) for rate in rates]).T
    tiers, prices = np.unique(above[in_use]), []
    for tier in tiers:
        rows = in_use & (above == tier)
        count = holds[rows].sum(axis=0)
        if (count > 1).any():
            raise InputError(
                f"Rows of the demand charge {name!r} overlap in {in_words(calendar, count > 1)}. Remove the overlap, "
                "or give each its own name if both are due."
            )
        if (missing := window & (count == 0)).any():
            raise InputError(
                f"The demand charge {name!r} has tiers, but none from {tier:g} kW for {in_words(calendar, missing)}. "
                "Give all tiers of a charge the same name and hours."
            )
        if len(stated := np.unique(price[rows])) > 1:
            raise InputError(
                f"The demand charge {name!r} has the prices {stated[0]:g} and {stated[1]:g} for one peak. Give it one "
                "price in each month, or give each window its own name."
            )
        prices.append(stated[0])
    if tiers[0] > 0:
        tiers, prices = np.append(0, tiers), [0.0, *prices]
    return DemandCharge(name, period, window, tiers, np.array(prices))
