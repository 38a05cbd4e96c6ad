"""A WNTR model as arrays, read with EPANET's meaning."""

from typing import Any

import numpy as np
from scipy import sparse
from wntr.network import WaterNetworkModel

from ...arrays import Floats
from ...errors import InputError, listing
from ...settings.units import FOOT
from ...water.network import Network, Patterns, Pipes, PressureDriven, Pump, Tank, Valve
from .units import ABSOLUTE_VISCOSITY, emitter_scale, own_units
from .writer import pattern_values

_WATER_VISCOSITY = 1.1e-5 * FOOT**2


def extract_network(wn: WaterNetworkModel) -> Network:
    """What cannot be modelled is refused by name."""
    _refuse_unsupported(wn)
    options = wn.options.hydraulic
    junctions = [node for _, node in wn.junctions()]
    reservoirs = [node for _, node in wn.reservoirs()]
    pipes, valves, pumps = ([link for _, link in links()] for links in (wn.pipes, wn.valves, wn.pumps))
    names = [*wn.junction_name_list, *wn.tank_name_list, *wn.reservoir_name_list]
    node_index = {name: k for k, name in enumerate(names)}
    pattern_index = {name: k for k, name in enumerate(wn.pattern_name_list, 1)}
    gravity = options.specific_gravity
    return Network(
        junctions=tuple(wn.junction_name_list),
        elevation=_values(junctions, "elevation"),
        demand=_demand(wn, junctions, pattern_index),
        emitter=_values(junctions, "emitter_coefficient") * emitter_scale(wn) * gravity**options.emitter_exponent,
        emitter_exponent=options.emitter_exponent,
        pressure_driven=_pressure_driven(options),
        tanks=tuple(_tank(tank) for _, tank in wn.tanks()),
        reservoirs=tuple(wn.reservoir_name_list),
        reservoir_head=_values(reservoirs, "base_head"),
        reservoir_pattern=np.array([pattern_index.get(node.head_pattern_name, 0) for node in reservoirs], dtype=int),
        pipes=Pipes(
            names=tuple(wn.pipe_name_list),
            formula=options.headloss,
            viscosity=_viscosity(wn),
            length=_values(pipes, "length"),
            diameter=_values(pipes, "diameter"),
            roughness=_values(pipes, "roughness"),
            minor_loss=_values(pipes, "minor_loss"),
            check_valve=_values(pipes, "check_valve") > 0,
        ),
        valves=tuple(map(_valve, valves)),
        pumps=tuple(_pump(pump, wn) for pump in pumps),
        start=np.array([node_index[link.start_node_name] for link in pipes + valves + pumps]),
        end=np.array([node_index[link.end_node_name] for link in pipes + valves + pumps]),
        patterns=Patterns(
            (np.ones(1), *(np.array(pattern_values(wn, pattern)) for _, pattern in wn.patterns())),
            int(wn.options.time.pattern_timestep) or 3600,
            int(wn.options.time.pattern_start),
        ),
        specific_gravity=gravity,
    )


def _refuse_unsupported(wn: WaterNetworkModel) -> None:
    if not wn.num_junctions or not wn.num_pipes:
        raise InputError("The model needs at least one junction and one pipe.")
    leaks = [name for name, node in wn.nodes() if getattr(node, "_leak", False)]
    if leaks:
        raise InputError(f"EPANET cannot run WNTR's leaks at {listing(leaks)}; model them as emitters.")


def _values(elements: list[Any], attribute: str) -> Floats:
    return np.array([getattr(element, attribute) or 0 for element in elements], dtype=float)


def _demand(wn: WaterNetworkModel, junctions: list[Any], pattern_index: dict[str, int]) -> sparse.csr_array:
    entries = [
        (row, pattern_index.get(demand.pattern_name, 0), demand.base_value)
        for row, junction in enumerate(junctions)
        for demand in junction.demand_timeseries_list
        if demand.base_value
    ]
    rows, columns, values = np.array(entries).reshape(-1, 3).T
    shape = len(junctions), len(pattern_index) + 1
    scaled = values * wn.options.hydraulic.demand_multiplier
    return sparse.csr_array((scaled, (rows.astype(int), columns.astype(int))), shape=shape)


def _viscosity(wn: WaterNetworkModel) -> float:
    value = wn.options.hydraulic.viscosity
    return value * (_WATER_VISCOSITY if value > ABSOLUTE_VISCOSITY else own_units(wn).length ** 2)


def _pressure_driven(options: Any) -> PressureDriven | None:
    if options.demand_model not in ("PDA", "PDD"):
        return None
    gravity = options.specific_gravity
    return PressureDriven(
        options.minimum_pressure / gravity, options.required_pressure / gravity, options.pressure_exponent
    )


def _tank(tank: Any) -> Tank:
    low, high = float(tank.min_level), float(tank.max_level)
    if high <= low or (tank.vol_curve is None and tank.diameter <= 0):
        raise InputError(
            f"Tank {tank.name!r} holds no water between its levels; give it a size or make it a reservoir."
        )
    if tank.vol_curve is None:
        levels = np.array([low, high])
        volumes = np.pi / 4 * tank.diameter**2 * levels
    else:
        curve = np.array(tank.vol_curve.points, dtype=float)
        levels = np.r_[low, curve[(curve[:, 0] > low) & (curve[:, 0] < high), 0], high]
        volumes = np.interp(levels, *curve.T)
        if (np.diff(volumes) <= 0).any():
            raise InputError(f"Volume curve {tank.vol_curve_name!r} of tank {tank.name!r} must rise with the level.")
    area = (volumes[-1] - volumes[0]) / (high - low)
    heights = float(tank.elevation), float(tank.init_level), low, high
    equivalent_levels = low + (volumes - volumes[0]) / area
    return Tank(tank.name, tank.formulation, *heights, bool(tank.overflow), float(area), levels, equivalent_levels)


def _valve(valve: Any) -> Valve:
    curve = None
    if valve.valve_type == "GPV":
        curve = np.array(valve.headloss_curve.points, dtype=float)
        if len(curve) < 2 or (np.diff(curve[:, 1]) < 0).any():
            raise InputError(
                f"Head loss must rise with flow (the paper's Assumption 1), but not so on curve "
                f"{valve.headloss_curve_name!r} of valve {valve.name!r}; give it two or more rising points."
            )
    return Valve(valve.name, valve.valve_type, float(valve.diameter), float(valve.minor_loss), curve)


def _pump(pump: Any, wn: WaterNetworkModel) -> Pump:
    head_curve = efficiency_curve = None
    if pump.pump_type == "HEAD":
        head_curve = np.array(pump.get_pump_curve().points, dtype=float)
        if (np.diff(head_curve[:, 1]) >= 0).any() or (np.diff(head_curve[:, 0]) <= 0).any():
            raise InputError(
                f"Head must fall as flow rises (the paper's Assumption 1), but not so on curve "
                f"{pump.pump_curve_name!r} of pump {pump.name!r}; correct its points."
            )
    if pump.efficiency_curve is not None:
        efficiency_curve = np.array(pump.efficiency_curve.points, dtype=float) * [1, 0.01]
    hydraulic_kw = pump.power / 1000 if head_curve is None else 0.0
    efficiency = (wn.options.energy.global_efficiency or 75.0) / 100
    return Pump(pump.name, head_curve, hydraulic_kw, efficiency, efficiency_curve)
