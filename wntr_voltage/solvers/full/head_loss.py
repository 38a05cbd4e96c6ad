"""The forms of (10): exact, the convex hull (20)-(21), and the tangent about given flows."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...arrays import Floats
from ...errors import InputError, listing
from ...water import laws
from ...water.laws import slope
from ...water.network import Network
from ...water.pump_law import PumpLaw
from ...water.timetable import Status, Timetable


def refuse_switching_elements(network: Network, timetable: Timetable, method: str, cure: str) -> None:
    """The full model needs head loss to be a smooth rising function of flow alone: the paper's (10)."""
    is_set = dict(zip(timetable.links, (timetable.status == Status.SET).any(axis=0)))
    is_set |= {name: any(one.status == Status.SET for one in both) for name, both in network.positions.items()}
    found = [f"check valve {name}" for name, checks in zip(network.pipes.names, network.pipes.check_valve) if checks]
    found += [f"{v.kind} {v.name}" for v in network.valves if v.kind != "TCV" and is_set.get(v.name)]
    found += [f"the emitter at {network.junctions[k]}" for k in np.flatnonzero(network.emitter)]
    found += ["pressure-driven demand"] * (network.pressure_driven is not None)
    if found:
        raise InputError(
            f"{method} needs known demands, and head loss that is a rising function of flow alone (the paper's "
            f"Assumption 1). That fails for {listing(found)}. {cure}"
        )


def loss_function(network: Network, pump_laws: list[PumpLaw]) -> ca.Function:
    """(flows, settings, is_set) -> (head loss, its slope) of every link. A pump's loss is minus its lift."""
    flow, setting, is_set = (ca.SX.sym(name, len(network.links)) for name in ("flow", "setting", "is_set"))
    pipes = len(network.pipes.names)
    loss = ca.vertcat(
        laws.pipe_loss(flow[:pipes], network.pipes.formula, *map(ca.DM, laws.pipe_constants(network.pipes))),
        *(laws.valve_loss(flow[k], valve, setting[k], is_set[k]) for k, valve in enumerate(network.valves, pipes)),
        *(-law.lift(flow[k], ca.fmax(setting[k], 1e-3)) for k, law in enumerate(pump_laws, network.first_pump)),
    )
    return ca.Function("loss", [flow, setting, is_set], [loss, slope(loss, flow)])


@dataclass(frozen=True)
class LossBand:
    """Head loss within `width` of `slope * flow + offset`. Each array is (links, steps)."""

    slope: Floats
    offset: Floats
    width: Floats


def hull(loss: ca.Function, bound: float, setting: Floats, is_set: Floats) -> tuple[LossBand, LossBand]:
    """(20) for any odd law that is convex for positive flow, on flows within +-`bound`.

    The first band is the pair of lines through the ends of the curve that touch it on the other side; for a square
    law their slope is (2 sqrt 2 - 2) k bound. The second is the pair of tangents at the ends. Equal bounds either
    way keep those tangents from cutting the curve.
    """
    flows = np.linspace(-bound, 0, 201)
    curve = loss(np.tile(flows, (len(setting), 1)), setting, is_set)[0].full()
    at_end, end_slope = (value.full() for value in loss(np.full(len(setting), bound), setting, is_set))
    touching = ((at_end - curve) / (bound - flows)).min(axis=1, keepdims=True)
    # The grid finds the point of touch only nearly, so the band is widened a little.
    first = LossBand(touching, 0 * at_end, (at_end - touching * bound) * 1.001)
    return first, LossBand(end_slope, 0 * at_end, end_slope * bound - at_end)


def chord(low: tuple[Floats, Floats], high: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The slope and offset of the line through two (x, y) points: (21), and (15) as a straight line."""
    rise = (high[1] - low[1]) / (high[0] - low[0])
    return rise, low[1] - rise * low[0]
