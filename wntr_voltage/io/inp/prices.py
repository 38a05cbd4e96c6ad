"""The tariff, from the user's arguments or the model's [ENERGY] section."""

import numpy as np
from wntr.network import WaterNetworkModel

from ...arrays import Floats, Ints
from ...billing.energy import energy_prices
from ...billing.meters import meters_of
from ...errors import unknown_name
from ...problem.tariff import Tariff, calendar_of, consumers_of
from ...settings import Price, Settings
from ...water.network import Network
from ...water.timetable import Horizon
from .units import JOULES_PER_KWH

_USUAL_ENERGY_PRICE = 0.10


def read_tariff(
    wn: WaterNetworkModel, network: Network, settings: Settings, horizon: Horizon, own_times: Ints, own_kw: Floats
) -> Tariff:
    """`own_kw` is (`own_times`, pumps). A pump that a table of prices leaves out keeps its default price."""
    names = [pump.name for pump in network.pumps]
    given = _by_pump("reserve_price_per_kwh", settings.reserve_price_per_kwh, names, horizon)
    usual = np.full(horizon.periods, Settings.reserve_price_per_kwh)
    reserve = np.array([given.get(name, usual) for name in settings.pumps]).T
    if settings.tariff is not None:
        energy, own_peak_kw = _metered_prices(network, settings, horizon, own_times, own_kw)
        return Tariff(energy, reserve, 0.0, False, own_peak_kw)
    energy = _model_prices(wn, network, horizon)
    from_model = bool(energy.any()) and settings.energy_price_per_kwh is None
    if not energy.any():
        energy += _USUAL_ENERGY_PRICE
    for name, prices in _by_pump("energy_price_per_kwh", settings.energy_price_per_kwh, names, horizon).items():
        energy[:, names.index(name)] = np.repeat(prices, horizon.period // horizon.step)
    charge = settings.demand_charge_per_kw
    return Tariff(energy, reserve, (wn.options.energy.demand_charge or 0.0) if charge is None else charge, from_model)


def _metered_prices(
    network: Network, settings: Settings, horizon: Horizon, own_times: Ints, own_kw: Floats
) -> tuple[Floats, dict[str, float]]:
    """Energy by step and pump, in the tier that a month of the own run ends in; and that run's peak by site."""
    calendar, pumps = calendar_of(settings, horizon), len(network.pumps)
    energy, own_peak_kw = np.zeros((len(horizon.steps), pumps)), {}
    for meter in meters_of(settings, consumers_of(network)):
        behind = meter.consumers[:pumps]
        kw = own_kw[:-1] @ behind
        mean_kw = float(np.average(kw, weights=np.diff(own_times)))
        energy[:, behind] = energy_prices(meter.rates, calendar).marginal(mean_kw)[:, None]
        own_peak_kw[meter.site] = float(kw.max())
    return energy, own_peak_kw


def _model_prices(wn: WaterNetworkModel, network: Network, horizon: Horizon) -> Floats:
    """A pump's own price and pattern each take the place of the global one, as in EPANET."""
    energy = wn.options.energy
    patterns = {name: k for k, name in enumerate(wn.pattern_name_list, 1)}
    pumps = [wn.get_link(pump.name) for pump in network.pumps]
    columns = [patterns.get(pump.energy_pattern or energy.global_pattern, 0) for pump in pumps]
    base = np.array([pump.energy_price or energy.global_price or 0.0 for pump in pumps]) * JOULES_PER_KWH
    return np.array([network.patterns.at(time)[columns] for time in horizon.steps]) * base


def _by_pump(setting: str, price: Price | None, pumps: list[str], horizon: Horizon) -> dict[str, Floats]:
    if price is None:
        return {}
    table = price if isinstance(price, dict) else dict.fromkeys(pumps, price)
    for name, values in table.items():
        if name not in pumps:
            raise unknown_name(f"pump in {setting}", name, pumps)
        horizon.check_count(setting, values)
    return {name: np.broadcast_to(np.array(values), horizon.periods) for name, values in table.items()}
