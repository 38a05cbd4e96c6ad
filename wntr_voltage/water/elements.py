"""All links' laws gathered into the few compiled functions that Newton's method calls."""

import casadi as ca
import numpy as np

from ..arrays import Floats
from . import laws
from .compiled import Compiled, slope
from .drive import LEAST_LIFT, MOST_LIFT, Drive
from .laws import Expression
from .network import Network
from .pump_law import PumpLaw

# m3/s per metre through a shut link, as in EPANET. It gives a cut-off node a head.
LEAK = 1e-9
_MOST_CONDUCTANCE = 1e4
# Metres of lift beyond which a held power goes on in a straight line, so that it reaches no flow.
_STRAIGHT_FROM = 3 * MOST_LIFT


def _tangent(loss: Expression, flow: Expression, drop: Expression) -> tuple[Expression, Expression]:
    """The flow at `drop` along the tangent to the head loss at `flow`, and its slope."""
    conductance = 1 / ca.fmax(slope(loss, flow), 1 / _MOST_CONDUCTANCE)
    return flow + conductance * (drop - loss), conductance


def _explicit(
    flow_at: Expression, lift: Expression, setting: Expression, drop: Expression, most_lift: float = np.inf
) -> list[Expression]:
    """The same, with the slope by `setting`, for a law that gives flow from `lift`."""
    inside = ca.fmin(ca.fmax(-drop, LEAST_LIFT), most_lift)
    flow, falls, by_setting = ca.substitute([flow_at, -slope(flow_at, lift), slope(flow_at, setting)], [lift], [inside])
    return [flow + falls * (drop + inside) + LEAK * drop, falls + LEAK, by_setting]


def _at_power(drive: Drive, drop: Expression, setting: Expression) -> list[Expression]:
    lift = ca.SX.sym("lift")
    return _explicit(drive.flow_at_power(lift, setting), lift, setting, drop, _STRAIGHT_FROM)


def _at_speed(law: PumpLaw, flow: Expression, drop: Expression, setting: Expression) -> list[Expression]:
    lift = ca.SX.sym("lift")
    speed = ca.fmax(setting, 1e-3)
    if law.constant_power:
        return _explicit(law.flow(lift, speed), lift, setting, drop)
    loss = -law.lift(flow, speed)
    along, conductance = _tangent(loss, flow, drop)
    return [along, conductance, -conductance * slope(loss, setting)]


class Elements:
    """`holding` maps a pump's index to its drive if that can hold power. A setting is kW where `holds`, else speed.

    pipes(flow, drop), valves(flow, drop, setting, is_set), outlets(flow, drop, coefficient)
        The flow along the tangent, and its slope by the drop in head.
    pumps(flow, drop, setting, draw_setting, holds)
        The same and the slope by the setting, for the flow delivered and then for the flow drawn. A pump that
        holds its speed draws what it delivers, or nothing if its draw setting is 0.
    power(flow, drop, setting, holds)
        kW, and its slopes by the first three arguments.
    """

    def __init__(
        self, network: Network, pump_laws: list[PumpLaw], holding: dict[int, Drive], outlet_exponent: Floats
    ) -> None:
        flow, drop = (ca.MX.sym(name, len(network.pipes.names)) for name in ("flow", "drop"))
        self.pipes = Compiled([flow, drop], list(_tangent(laws.pipe_loss(flow, network.pipes), flow, drop)))

        flow, drop, setting = (ca.MX.sym(name, len(outlet_exponent)) for name in ("flow", "drop", "coefficient"))
        loss = laws.outlet_loss(flow, setting, outlet_exponent)
        self.outlets = Compiled([flow, drop, setting], list(_tangent(loss, flow, drop)))

        flow, drop, setting, other = (ca.SX.sym(name, len(network.valves)) for name in "abcd")
        losses = [laws.valve_loss(flow[k], valve, setting[k], other[k]) for k, valve in enumerate(network.valves)]
        self.valves = Compiled(
            [flow, drop, setting, other], list(_tangent(ca.vertcat(ca.SX(0, 1), *losses), flow, drop))
        )

        flow, drop, setting, other, holds = (ca.SX.sym(name, len(pump_laws)) for name in "abcde")
        rows, powers = [], []
        for k, law in enumerate(pump_laws):
            delivered = _at_speed(law, flow[k], drop[k], setting[k])
            row = ca.horzcat(*delivered, *(value * (other[k] > 0) for value in delivered))
            pumped = flow[k] - LEAK * drop[k] * law.constant_power
            kw = law.power_kw(ca.fmax(pumped, 0), -drop[k], ca.fmax(setting[k], 1e-3))
            if k in holding:
                delivered = _at_power(holding[k], drop[k], setting[k])
                drawn = ca.substitute(delivered, [setting[k]], [other[k]])
                row = ca.if_else(holds[k], ca.horzcat(*delivered, *drawn), row)
                kw = ca.if_else(holds[k], setting[k], kw)
            rows.append(row)
            powers.append(kw)
        self.pumps = Compiled([flow, drop, setting, other, holds], [ca.vertcat(*rows)])
        power = ca.vertcat(*powers)
        slopes = (slope(power, by) for by in (flow, drop, setting))
        self.power = Compiled([flow, drop, setting, holds], [power, *slopes])

        self.shutoff = np.array(
            [np.inf if law.constant_power else float(law.head(law.first_point)) for law in pump_laws]
        )
