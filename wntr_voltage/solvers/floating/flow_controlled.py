"""Valve and booster tanks among floating ones. Their flows are scheduled, and the same in all three copies.

Arrays carry derivatives by a period's unknowns, as in `copies`. `flows` is (in or out, flow-controlled tanks, 1 +
unknowns).
"""

import numpy as np

from ...arrays import Flags, Floats
from ...problem.data import Problem
from ...problem.limit import Quantity, strictest
from ...problem.recipe import bounds_of, valve_margins
from ...water.duals import FAR, Chained, fix, least, most
from ...water.network import Network
from ...water.pump_law import WATER_WEIGHT
from ...water.simulation import Run

# Metres of head to spare before the polish may open a valve that is shut.
_OPENS_AT = 0.05


def steady_inflow(problem: Problem) -> Floats:
    """By flow-controlled tank: the m3/s that take it up to its final level.

    The beam plans for these, and the polish moves them.
    """
    network, horizon, flow_controlled = problem.network, problem.horizon, list(problem.network.flow_controlled)
    rise = strictest(bounds_of(problem), Quantity.FINAL_LEVEL, 1) - network.volumes(problem.start_level)
    area = network.tank_areas
    return (np.maximum(rise, 0) * area)[flow_controlled] / (horizon.end - horizon.start)


def _heads_to_spare(network: Network, lowest: Floats, highest: Floats, volume: Floats) -> Floats:
    """`valve_margins` as (in or out, ..., flow-controlled tanks, 1 + unknowns)."""
    spare = np.array([lowest, volume - highest])
    for k, tank in enumerate(network.tanks[k] for k in network.flow_controlled):
        spare[..., k, 0] = valve_margins(tank, lowest[..., k, 0], highest[..., k, 0], volume[..., k, 0])
    return spare


def valves(network: Network, flows: Floats, lower: Chained, upper: Chained) -> tuple[Floats, Flags]:
    """The margins of (16) in the copies that are worst for them, and which of `flows` may be above 0."""
    lowest, volume = (
        least(values) @ lower[1]
        for values in (lower[0].head[:, network.ports], lower[0].volume[:, network.flow_controlled])
    )
    margins = _heads_to_spare(network, lowest, most(upper[0].head[:, network.ports]) @ upper[1], volume)
    boosted = np.array([network.tanks[k].formulation == "booster" for k in network.flow_controlled])
    opens = boosted | (flows[..., 0] > 0) | (margins[..., 0] > _OPENS_AT)
    margins = margins.reshape(2 * len(boosted), -1)
    fix(margins, (boosted | (flows[..., 0] <= 0)).ravel(), FAR)
    return margins, opens


def booster_kw(network: Network, flows: Floats, run: Run, chain: Floats) -> Floats:
    """(instants, flow-controlled tanks, 1 + unknowns): flow times the head lacking, at the global efficiency."""
    head = run.head[:, network.ports] @ chain
    lacking = -_heads_to_spare(network, head, head, run.volume[:-1, network.flow_controlled] @ chain)
    lacking[lacking[..., 0] < 0] = 0
    work = flows[:, None] * lacking[..., :1]
    work[..., 1:] += flows[:, None, :, :1] * lacking[..., 1:]
    boosted = np.array([[network.tanks[k].formulation == "booster"] for k in network.flow_controlled])
    return boosted * work.sum(axis=0) * (WATER_WEIGHT * network.specific_gravity / network.pumps[0].efficiency)
