"""The price of energy by time, and by the kWh that the meter has counted in the month."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..settings.rates import ENERGY, Rates
from .calendar import Calendar
from .wording import in_words


@dataclass(frozen=True)
class EnergyPrices:
    """`price` is (intervals, tiers) per kWh. A tier holds from `above` kWh in the month, to the next one's."""

    calendar: Calendar
    above: Floats
    price: Floats

    @property
    def is_tiered(self) -> bool:
        return bool((self.price != self.price[:, :1]).any())

    def cost(self, kwh: Floats) -> float:
        """Of so many kWh in each interval. Each month's count begins at 0."""
        total, tops = 0.0, np.append(self.above[1:], np.inf)
        for month in np.unique(self.calendar.month):
            within = self.calendar.month == month
            counted = np.append(0, np.cumsum(kwh[within]))
            by_tier = np.diff(counted[:, None].clip(self.above, tops), axis=0)
            total += float(np.sum(by_tier * self.price[within]))
        return total

    def marginal(self, mean_kw: float) -> Floats:
        """By interval, the price of the tier in which a month ends at `mean_kw`: what one more kWh adds to its bill."""
        month = self.calendar.month
        hours = ((month + 1).astype("datetime64[h]") - month).astype(float)
        tier = np.searchsorted(self.above, mean_kw * hours, side="right") - 1
        return self.price[np.arange(len(tier)), tier]


def energy_prices(rates: Rates, calendar: Calendar) -> EnergyPrices:
    """Rates that hold at the same time add up, but a tier takes the place of the one below it of the same name."""
    rates = tuple(rate for rate in rates if rate.kind == ENERGY)
    if (unpriced := count_of_prices(rates, calendar) == 0).any():
        raise InputError(
            f"The tariff gives no price of energy for {in_words(calendar, unpriced)}. Add a row for that time, with a "
            "price of 0 if it is free."
        )
    above = np.unique([rate.above for rate in rates])
    price = np.zeros((len(calendar.hours), len(above)))
    for name in dict.fromkeys(rate.name for rate in rates):
        price += _ladder(tuple(rate for rate in rates if rate.name == name), above, calendar)
    return EnergyPrices(calendar, above, price)


def count_of_prices(rates: Rates, calendar: Calendar) -> Floats:
    """By interval, how many of the rates price energy from the first kWh."""
    count = np.zeros(len(calendar.hours))
    for rate in rates:
        if rate.kind == ENERGY and not rate.above:
            count += calendar.in_force(rate)
    return count


def _ladder(rates: Rates, above: Floats, calendar: Calendar) -> Floats:
    """(intervals, tiers) for the rates of one name."""
    price, count = np.zeros((2, len(calendar.hours), len(above)))
    for rate in rates:
        holds, tier = calendar.in_force(rate), int(np.searchsorted(above, rate.above))
        price[holds, tier] += rate.price
        count[holds, tier] += 1
    unclear: Flags = count[:, 1:].any(axis=1) & ((count[:, 0] == 0) | (count.max(axis=1) > 1))
    if unclear.any():
        raise InputError(
            f"The tiers of the energy charge {rates[0].name or 'with no name'!r} are unclear for "
            f"{in_words(calendar, unclear)}. Give the tiers of a charge one name, and one row each, the first from 0."
        )
    for tier in range(1, len(above)):
        price[:, tier] = np.where(count[:, tier], price[:, tier], price[:, tier - 1])
    return price
