"""(7): the costs, each as a list of terms. All are counted on schedule."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..settings import Settings
from .data import Problem
from .limit import by_element
from .terms import Measure, Peak, Sum, Term


def energy(problem: Problem) -> list[Term]:
    """Price x kWh, of every pump, connected or not. The boosters of tanks pay the mean of the pumps' prices."""
    prices = problem.tariff.energy
    return [Sum(Measure.ENERGY, np.c_[prices, prices.mean(axis=1)])]


def reserve(problem: Problem) -> list[Term]:
    """Price x (R_dn + R_up) x hours."""
    return [Sum(Measure.RESERVE, problem.tariff.reserve)]


def demand_charge(problem: Problem) -> list[Term]:
    """Price x the highest power of all consumers together."""
    return [Peak(problem.tariff.demand_charge)]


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
