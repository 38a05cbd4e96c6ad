"""All links' laws, as the tapes that Newton's method runs."""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..arrays import Floats, Ints
from . import laws
from .drive import LEAST_LIFT, MOST_LIFT, HeldPower
from .laws import Expression, slope
from .network import Network, Valve
from .pump_law import PumpLaw
from .tape import Tape

# m3/s per metre through a shut link, as in EPANET. It gives a cut-off node a head.
LEAK = 1e-9
_MOST_CONDUCTANCE = 1e4
# Metres of lift beyond which a held power goes on in a straight line, so that it reaches no flow.
_STRAIGHT_FROM = 3 * MOST_LIFT
# A tape's inputs. OTHER is whether a valve is set, or a pump's draw setting. Pipes and outlets have constants after it.
FLOW, DROP, SETTING, OTHER = range(4)
_INPUTS = 8
# Its outputs: the flow along the law's tangent, and its slopes by the drop in head and by the setting. A pump then
# has the same for the flow that it draws, and its kW with slopes by the flow, the drop and the setting.
ALONG, BY_DROP, BY_SETTING, DRAWN, DRAWN_BY_DROP, DRAWN_BY_SETTING = range(6)
KW, KW_BY_FLOW, KW_BY_DROP, KW_BY_SETTING = range(6, 10)
# When a tape applies.
ALWAYS, AT_SPEED, AT_POWER = range(3)


class Elements(NamedTuple):
    """The tapes end to end, with their `inputs` and `outputs` by link.

    Each row of `tapes` has the first and last instruction of one, its first link and how many, and when it applies.
    """

    code: Ints
    constants: Floats
    tapes: Ints
    inputs: Floats
    outputs: Floats
    work: Floats


def elements(network: Network, pump_laws: list[PumpLaw], holding: dict[int, HeldPower], outlets: Floats) -> Elements:
    """`holding` has the pumps that can hold power, by index. `outlets` is (coefficient or exponent, outlets)."""
    pipes, first_pump, first_outlet = network.pipes, network.first_pump, len(network.links)
    parts = [(_pipes(pipes.formula, bool(pipes.minor_loss.any())), 0, len(pipes.names), ALWAYS)]
    parts += [(_valve(valve), link, 1, ALWAYS) for link, valve in enumerate(network.valves, len(pipes.names))]
    parts += [(_at_speed(law), link, 1, AT_SPEED) for link, law in enumerate(pump_laws, first_pump)]
    parts += [(_at_power(held), first_pump + k, 1, AT_POWER) for k, held in holding.items()]
    parts += [(_outlets(), first_outlet, outlets.shape[1], ALWAYS)] if outlets.size else []
    ends = np.cumsum([len(tape.code) for tape, *_ in parts])
    inputs = np.zeros((_INPUTS, first_outlet + outlets.shape[1]))
    inputs[OTHER + 1 :, : len(pipes.names)] = laws.pipe_constants(pipes)
    inputs[OTHER + 1 : OTHER + 3, first_outlet:] = outlets
    return Elements(
        np.concatenate([tape.code for tape, *_ in parts]),
        np.concatenate([tape.constants for tape, *_ in parts]),
        np.array([(end - len(tape.code), end, *rest) for end, (tape, *rest) in zip(ends, parts)], dtype=np.int64),
        inputs,
        np.zeros((KW_BY_SETTING + 1, inputs.shape[1])),
        np.zeros(max(tape.slots * lanes for tape, _, lanes, _ in parts)),
    )


def _symbols() -> list[Expression]:
    return ca.vertsplit(ca.SX.sym("input", _INPUTS))


def _tangent(loss: Expression, flow: Expression, drop: Expression) -> list[Expression]:
    """The flow at `drop` along the tangent to the head loss at `flow`, and its slope."""
    conductance = 1 / ca.fmax(slope(loss, flow), 1 / _MOST_CONDUCTANCE)
    return [flow + conductance * (drop - loss), conductance]


def _explicit(
    flow_at: Expression, lift: Expression, setting: Expression, drop: Expression, most_lift: float = np.inf
) -> list[Expression]:
    """The same, with the slope by `setting`, for a law that gives flow from `lift`."""
    inside = ca.fmin(ca.fmax(-drop, LEAST_LIFT), most_lift)
    flow, falls, by_setting = ca.substitute([flow_at, -slope(flow_at, lift), slope(flow_at, setting)], [lift], [inside])
    return [flow + falls * (drop + inside) + LEAK * drop, falls + LEAK, by_setting]


@lru_cache
def _pipes(formula: str, has_minor_loss: bool) -> Tape:
    flow, drop, _, _, resistance, minor, *more = inputs = _symbols()
    return Tape(inputs, _tangent(laws.pipe_loss(flow, formula, resistance, minor * has_minor_loss, *more), flow, drop))


def _valve(valve: Valve) -> Tape:
    flow, drop, setting, is_set, *_ = inputs = _symbols()
    return Tape(inputs, _tangent(laws.valve_loss(flow, valve, setting, is_set), flow, drop))


@lru_cache
def _outlets() -> Tape:
    flow, drop, setting, _, coefficient, exponent, *_ = inputs = _symbols()
    return Tape(inputs, _tangent(laws.outlet_loss(flow, setting * coefficient, exponent), flow, drop))


@lru_cache
def _at_speed(law: PumpLaw) -> Tape:
    """The pump draws what it delivers, or nothing if its draw setting is 0."""
    flow, drop, setting, draws, *_ = inputs = _symbols()
    lift, speed = ca.SX.sym("lift"), ca.fmax(setting, 1e-3)
    if law.constant_power:
        delivered = _explicit(law.flow(lift, speed), lift, setting, drop)
    else:
        delivered = _tangent(loss := -law.lift(flow, speed), flow, drop)
        delivered.append(-delivered[1] * slope(loss, setting))
    kw = law.power_kw(ca.fmax(flow - LEAK * drop * law.constant_power, 0), -drop, speed)
    drawn = (value * (draws > 0) for value in delivered)
    return Tape(inputs, [*delivered, *drawn, kw, *(slope(kw, by) for by in (flow, drop, setting))])


@lru_cache
def _at_power(held: HeldPower) -> Tape:
    _, drop, kw, draws, *_ = inputs = _symbols()
    lift = ca.SX.sym("lift")
    delivered = _explicit(held.flow(lift, kw), lift, kw, drop, _STRAIGHT_FROM)
    return Tape(inputs, [*delivered, *ca.substitute(delivered, [kw], [draws]), kw, 0, 0, 1])
