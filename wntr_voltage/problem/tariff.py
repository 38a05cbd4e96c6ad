"""The prices of one study, and the demand charges of `Settings.tariff` that fall within its horizon."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Flags, Floats
from ..billing.calendar import Calendar, origin_of
from ..billing.demand import DemandCharge, demand_charges
from ..billing.meters import SiteMeter, all_rates, consumers_with, meters_of
from ..settings import Settings
from ..settings.rates import DEMAND, Rate
from ..water.network import Network
from ..water.timetable import Horizon

# The name of `Tariff.demand_charge` in the bill and in peak_so_far_kw.
MAXIMUM = "maximum"
# Per kWh. Dearer than this is more likely to be per MWh, or in cents.
BELIEVABLE_PRICE = 5.0


@dataclass(frozen=True)
class Tariff:
    """`energy` is (steps, all pumps) per kWh, and `reserve` is (periods, connected pumps) per kW of range and hour.

    `demand_charge` is per kW of the highest scheduled power of all pumps together, as in EPANET.
    `from_model` tells that the model's [ENERGY] section already states these prices.
    `own_peak_kw` is that of the model's own run by site, near which a demand charge with tiers is priced.
    """

    energy: Floats
    reserve: Floats
    demand_charge: float
    from_model: bool
    own_peak_kw: dict[str, float] = field(default_factory=dict)

    def since(self, horizon: Horizon) -> Tariff:
        """The prices of `horizon`, which is a tail of this tariff's."""
        return replace(self, energy=self.energy[-len(horizon.steps) :], reserve=self.reserve[-horizon.periods :])

    def paid_kw(self, settings: Settings) -> float:
        """What `demand_charge` has already paid for, where there is no `Settings.tariff`."""
        (meter,) = meters_of(settings, [], (Rate(DEMAND, MAXIMUM, self.demand_charge),))
        return meter.paid_kw[MAXIMUM]


@dataclass(frozen=True)
class PlannedCharge:
    """A demand charge whose `window` takes in some steps of the horizon.

    A higher peak is paid for once, and then serves on each of the `days_left` on which the window still opens in that
    month. So a plan that covers `days` of them bears that `share` of its price.
    """

    meter: SiteMeter
    charge: DemandCharge
    window: Flags
    paid_kw: float
    days: float
    days_left: float

    @property
    def share(self) -> float:
        return self.days / self.days_left


def consumers_of(network: Network) -> list[str]:
    return consumers_with([pump.name for pump in network.pumps], [tank.formulation for tank in network.tanks])


def calendar_of(settings: Settings, horizon: Horizon) -> Calendar:
    """Its intervals are the steps, which are chosen so that no rate changes within one."""
    rates = all_rates(settings)
    return Calendar.of(origin_of(settings.date, horizon.clock, rates), np.append(horizon.steps, horizon.end), rates)


def planned_charges(settings: Settings, horizon: Horizon, consumers: Sequence[str]) -> Iterator[PlannedCharge]:
    calendar = calendar_of(settings, horizon).to_end_of_month(all_rates(settings))
    is_left = calendar.edges[:-1] >= horizon.start
    is_planned = is_left & (calendar.edges[:-1] < horizon.end)
    for meter in meters_of(settings, consumers):
        for charge in demand_charges(meter.rates, calendar):
            if (window := charge.window[is_planned]).any():
                days, days_left = charge.days_open(calendar, is_planned), charge.days_open(calendar, is_left)
                yield PlannedCharge(meter, charge, window, meter.paid_for(charge, calendar), days, days_left)
