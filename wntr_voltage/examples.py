"""Models with voltage support attached, ready to solve."""

import math
from importlib import resources

import wntr
from wntr.network import WaterNetworkModel

from .attach.reader import read_inpfile
from .power.feeder import Feeder
from .power.reading import read_feeder
from .settings import PumpConnection, whole
from .support import add_voltage_support

__all__ = ["paper_case"]

_PER_HOUR = 1 / 3600
# The paper prints no profile. This one is ours, and its peak is the paper's load.
_DAY = (0.93, 0.92, 0.91, 0.91, 0.92, 0.94, 0.97, 0.99, *[1.0] * 13, 0.99, 0.97, 0.95)
# Fitted so that the pump draws the paper's 671.61 kW.
_TOTAL_DEMAND = 226.376 * _PER_HOUR


def paper_case(sigma: float = 0.04, hours: int = 24) -> WaterNetworkModel:
    """The case of Stuhlmacher, Roald and Mathieu: Net1 with two booster tanks, on the IEEE 13-node feeder.

    With ``hours=1`` it is the single period of their Table I, at the feeder's peak. The paper's figures need
    ``solve(power_flow="lin3distflow")``. docs/paper.md tells which data are the paper's and which are ours.
    """
    hours = whole("hours", hours, 1)
    wn = _net1()
    wn.options.time.duration = 3600 * hours
    for name in wn.control_name_list:
        wn.remove_control(name)
    demands = [junction.demand_timeseries_list[0] for _, junction in wn.junctions()]
    scale = _TOTAL_DEMAND / sum(demand.base_value for demand in demands)
    for demand in demands:
        demand.base_value *= scale
    _paper_tanks(wn)
    wn.add_curve("line", "HEAD", [(0.0, 103.73), (1000 * _PER_HOUR, 103.73 - 0.0908 * 1000)])
    wn.get_link("9").pump_curve_name = "line"
    wn.remove_curve("1")
    pump = PumpConnection(
        "671",
        power_factor=3 / math.sqrt(10),
        power_law=(3 * -22.88, 3 * 1.09 / _PER_HOUR),
        flow_range=(25 * _PER_HOUR, 390 * _PER_HOUR),
    )
    shape = [1.0] if hours == 1 else [_DAY[hour % 24] for hour in range(hours)]
    pressures = dict.fromkeys(wn.junction_name_list, 20.0)
    add_voltage_support(wn, _feeder(shape), {"9": pump}, sigma=sigma, min_pressure=pressures, energy_price_per_kwh=0.10)
    return wn


def _town() -> WaterNetworkModel:
    """The demo: Net1 as it is shipped, on a feeder that sags in the very hours in which energy is cheap."""
    wn = _net1()
    feeder, prices = str(resources.files(__package__) / "data" / "town.dss"), [0.15] * 16 + [0.03] * 4 + [0.15] * 4
    add_voltage_support(
        wn, feeder, {"9": "works"}, sigma=0.04, demand_sigma=0.04, energy_price_per_kwh=prices, policy="curtail"
    )
    return wn


def _net1() -> WaterNetworkModel:
    return read_inpfile(wntr.library.model_library.get_filepath("Net1"))


def _feeder(shape: list[float]) -> Feeder:
    return read_feeder(str(resources.files(__package__) / "data" / "paper_feeder.dss"), load_shape=shape)


def _paper_tanks(wn: WaterNetworkModel) -> None:
    """Net1's tank "2" is the paper's tank 1. Its tank 2 is "3" here; the paper's text does not say where it joins."""
    wn.add_tank("3", coordinates=(90.0, 40.0))
    like = wn.get_link("110")
    wn.add_pipe("130", "3", "23", like.length, like.diameter, like.roughness)
    for name, area, floor in (("2", 94.53, 319.56), ("3", 94.54, 331.52)):
        tank = wn.get_node(name)
        tank.elevation, tank.min_level, tank.max_level, tank.init_level = floor, 0.0, 15.0, 7.5
        tank.diameter = math.sqrt(4 * area / math.pi)
        tank.formulation = "booster"
