"""(7): the costs, each as a list of terms. All are counted on schedule."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..settings import Settings
from .data import Problem
from .limit import by_element
from .tariff import consumers_of, planned_charges
from .terms import Measure, Peak, Sum, Term


def energy(problem: Problem) -> list[Term]:
    """Price x kWh, of every pump, connected or not. The boosters of tanks pay the mean of the pumps' prices."""
    prices = problem.tariff.energy
    return [Sum(Measure.ENERGY, np.c_[prices, prices.mean(axis=1)])]


def reserve(problem: Problem) -> list[Term]:
    """Price x (R_dn + R_up) x hours."""
    return [Sum(Measure.RESERVE, problem.tariff.reserve)]


def demand_charge(problem: Problem) -> list[Term]:
    """Price x the highest power above what is paid for: of all consumers together, or by a tariff's meters and windows.

    Of a tariff's monthly price the plan bears its days' share. Each tier adds its rise in price, above its own kW.
    """
    settings, tariff = problem.settings, problem.tariff
    if settings.tariff is None:
        return [Peak(tariff.demand_charge, paid_kw=tariff.paid_kw(settings))]
    terms: list[Term] = []
    pumps = len(problem.network.pumps)
    for planned in planned_charges(settings, problem.horizon, consumers_of(problem.network)):
        meter = np.append(planned.meter.consumers, False)[: pumps + 1]
        prices = planned.charge.rising_prices(max(planned.paid_kw, tariff.own_peak_kw[planned.meter.site]))
        for above, rise in zip(planned.charge.above, np.diff(prices, prepend=0)):
            terms.append(Peak(planned.share * rise, meter, planned.window, max(planned.paid_kw, above)))
    return terms


def starts(problem: Problem) -> list[Term]:
    """Each connected pump's start_cost x its starts."""
    return [Sum(Measure.STARTS, np.array([drive.connection.start_cost for drive in problem.drives]))]


def water(problem: Problem) -> list[Term]:
    """Each reservoir's water_price_per_m3 x what it supplies, net."""
    return [Sum(Measure.WATER, np.append(water_prices(problem.settings, problem.network.reservoirs), 0))]


def water_prices(settings: Settings, reservoirs: Sequence[str]) -> Floats:
    price, free = settings.water_price_per_m3, np.zeros(len(reservoirs))
    if isinstance(price, dict):
        return by_element(price, free, reservoirs, "reservoir in water_price_per_m3")
    return free + (price or 0.0)
