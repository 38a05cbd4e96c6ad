"""Head loss in pipes, valves and outlets: the paper's f_ij in (10), with EPANET's constants.

Each law takes and returns CasADi expressions, so every solver gets its values and derivatives from here.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..arrays import Floats
from ..settings.units import FOOT
from .network import Pipes, Valve

Expression = Any

GRAVITY = 32.2 * FOOT
# Below this flow (m3/s) the power laws turn linear, which keeps their derivatives finite.
_SMOOTHING = 1e-6
# v^2 / 2g at 1 m3/s in a diameter of 1 m.
_VELOCITY_HEAD = 0.02517 / FOOT


def slope(value: Expression, symbol: Expression) -> Expression:
    """The derivative of each entry of `value` by the same entry of `symbol`, for laws that act entry by entry."""
    return ca.jtimes(value, symbol, type(symbol).ones(symbol.sparsity()))


def signed_power(flow: Expression, exponent: float | Floats) -> Expression:
    """flow * |flow| ** (exponent - 1), smooth at 0. Written so, its derivative needs no second power."""
    return flow * ca.exp(ca.log(flow * flow + _SMOOTHING**2) * ((exponent - 1) / 2))


def _signed_square(flow: Expression) -> Expression:
    return flow * ca.sqrt(flow * flow + _SMOOTHING**2)


def polyline(x: Expression, points: Floats) -> Expression:
    """Interpolate (x, y) `points` with rising x, and continue the end segments."""
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    y = points[0, 1] + slopes[0] * (x - points[0, 0])
    for corner, bend in zip(points[1:-1, 0], np.diff(slopes)):
        y = y + bend * ca.fmax(x - corner, 0)
    return y


def minor_loss(flow: Expression, coefficient: Expression, diameter: float | Floats) -> Expression:
    """K v^2 / 2g."""
    return _signed_square(flow) * coefficient * (_VELOCITY_HEAD / diameter**4)


def pipe_constants(pipes: Pipes) -> Floats:
    """The last four arguments of `pipe_loss`, by pipe."""
    length, diameter, roughness = pipes.length, pipes.diameter, pipes.roughness
    if pipes.formula == "H-W":
        resistance = 4.727 * FOOT ** (4.871 - 3 * 1.852) * length / (roughness**1.852 * diameter**4.871)
    elif pipes.formula == "C-M":
        feet = diameter / FOOT
        resistance = (4 * roughness / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333 * length / FOOT**6
    else:
        resistance = 8 * length / (GRAVITY * np.pi**2 * diameter**5)
    minor = pipes.minor_loss * _VELOCITY_HEAD / diameter**4
    return np.array([resistance, minor, 4 / (np.pi * diameter * pipes.viscosity), roughness / diameter])


def pipe_loss(
    flow: Expression,
    formula: str,
    resistance: Expression,
    minor: Expression,
    reynolds_per_flow: Expression,
    relative_roughness: Expression,
) -> Expression:
    """Friction and minor loss."""
    friction = signed_power(flow, 1.852) if formula == "H-W" else _signed_square(flow)
    if formula == "D-W":
        friction *= _friction_factor(ca.sqrt(flow * flow + _SMOOTHING**2) * reynolds_per_flow, relative_roughness)
    return friction * resistance + _signed_square(flow) * minor


def _friction_factor(reynolds: Expression, relative_roughness: Expression) -> Expression:
    """Hagen-Poiseuille below Re 2000, Swamee-Jain above 4000, and Dunlop's cubic between them."""
    turbulent = 0.25 / ca.log10(5.74 / ca.fmax(reynolds, 4000) ** 0.9 + relative_roughness / 3.7) ** 2
    argument = relative_roughness / 3.7 + 5.74 / 4000**0.9
    root = -2 * ca.log10(argument)
    fa = root**-2
    fb = fa * (2 - 0.00514215 / (argument * root))
    r = reynolds / 2000
    cubic = (r * (0.032 - 3 * fa + 0.5 * fb) + (-0.128 + 13 * fa - 2 * fb)) * r + (0.128 - 17 * fa + 2.5 * fb)
    between = cubic * r + (7 * fa - fb)
    return (reynolds <= 2000) * 64 / reynolds + (reynolds > 2000) * (
        (reynolds < 4000) * between + (reynolds >= 4000) * turbulent
    )


def valve_loss(flow: Expression, valve: Valve, setting: Expression, is_set: Expression) -> Expression:
    """Head loss of a valve that is not throttling to hold a pressure or a flow."""
    if valve.curve is not None:
        at_rest = float(polyline(0.0, valve.curve))
        direction = flow / ca.sqrt(flow * flow + _SMOOTHING**2)
        return ca.sign(flow) * (polyline(ca.fabs(flow), valve.curve) - at_rest) + at_rest * direction
    open_loss = minor_loss(flow, valve.minor_loss, valve.diameter)
    if valve.kind == "TCV":
        return ca.if_else(is_set, minor_loss(flow, setting, valve.diameter), open_loss)
    if valve.kind == "PBV":
        return ca.if_else(is_set * (setting > 0), ca.fmax(setting, open_loss), open_loss)
    return open_loss


def outlet_loss(flow: Expression, coefficient: Expression, exponent: Floats) -> Expression:
    """The head at which an emitter or a pressure-driven demand passes flow = coefficient * head ** exponent."""
    return signed_power(flow / coefficient, 1 / exponent)
