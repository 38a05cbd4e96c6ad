"""A connected pump with its drive: what it can be told, and what it then does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np

from ..arrays import Flags, Floats, stretches
from ..settings import PumpConnection
from .laws import Expression
from .pump_law import PAST_FIRST_POINT, WATER_WEIGHT, PumpLaw
from .tape import Tape

# Metres. A held power would pass an endless flow at no lift.
LEAST_LIFT = 0.01
# The share of its curve's flows below which a pump's power says too little of its flow to be held.
LEAST_FLOW_SHARE = 0.02
# Metres. A constant-power pump has no shut-off head, and EPANET may or may not stall one that lifts more than this.
MOST_LIFT = 1000.0
# The preferred operating region, as shares of the design flow.
PREFERRED = np.array([0.7, 1.2])


@dataclass(frozen=True)
class HeldPower:
    """A pump whose drive holds a power, on the stretch of its curve between two `points`."""

    law: PumpLaw
    points: tuple[float, float]

    def at(self, point: Expression, lift: Expression) -> tuple[Expression, Expression, Expression]:
        """Flow, speed and power at x. Outside `points`, speed and efficiency stay those of the nearest end."""
        inside = ca.fmin(ca.fmax(point, self.points[0]), self.points[1])
        speed = ca.sqrt(lift / self.law.head(inside))
        return point * speed, speed, self.law.power_kw(point * speed, lift, speed, inside)

    def point_where(self, excess: Callable[[Expression], Expression]) -> Expression:
        """The x at which the rising function `excess` is 0: bisection, then Newton's steps for the derivative."""
        low, width = ca.SX(0), 2 * self.points[1]
        for _ in range(24 if self.law.constant_power else 12):
            width /= 2
            low = low + width * (excess(low + width) < 0)
        x = ca.SX.sym("x")
        newton = x - excess(x) / ca.jacobian(excess(x), x)
        return ca.substitute(newton, x, ca.substitute(newton, x, low + width / 2))

    @cached_property
    def _hold(self) -> ca.Function:
        """(lift, kW) -> (flow, speed) while the drive holds that power."""
        lift, power = ca.SX.sym("lift"), ca.SX.sym("power")
        x = ca.SX.sym("x")
        at = ca.Function("at", [x, lift], list(self.at(x, lift)))
        flow, speed, _ = at(self.point_where(lambda point: at(point, lift)[2] - power), lift)
        return ca.Function("hold", [lift, power], [flow, speed])

    def flow(self, lift: Expression, power_kw: Expression) -> Expression:
        """q = eta P / (rho g lift), in closed form where the efficiency is constant."""
        law = self.law
        if law.power_law is not None:
            return (power_kw - law.power_law[0]) / law.power_law[1]
        if law.pump.efficiency_curve is None:
            return law.efficiency(0, 1) * power_kw / (WATER_WEIGHT * law.specific_gravity * lift)
        return self._hold(lift, power_kw)[0]

    def flow_and_speed(self, lift: Floats, power_kw: float) -> Floats:
        return _tape_of(self)(lift, power_kw)


@lru_cache
def _tape_of(held: HeldPower) -> Tape:
    inputs = [ca.SX.sym("lift"), ca.SX.sym("power")]
    return Tape(inputs, held._hold.call(inputs))


@dataclass(frozen=True)
class Drive:
    """In each period a drive holds either a power set point, which the real-time rule may move, or a speed.

    `index` counts among the network's pumps. `own_speed` is the one at which it would run as a fixed drive.
    `points` is the stretch of the pump's curve, in x = flow / speed, on which it may hold power. `interlocks` maps a
    link's index to whether it is open while the pump runs. `flow_limits` is (least or most, constant or per unit of
    speed) in m3/s, or None if its flow is free.
    """

    index: int
    law: PumpLaw
    connection: PumpConnection
    can_hold_power: bool
    speed_range: tuple[float, float]
    own_speed: float
    points: tuple[float, float]
    interlocks: dict[int, bool]
    flow_limits: Floats | None = None

    @property
    def name(self) -> str:
        return self.law.pump.name

    @property
    def variable(self) -> bool:
        return self.speed_range[0] < self.speed_range[1]

    @cached_property
    def held(self) -> HeldPower:
        return HeldPower(self.law, self.points)

    def power_range(self, lift: Expression) -> tuple[Expression, Expression]:
        """The least and most kW that the drive can hold against `lift`, within its speeds, curve and flows."""
        lift = ca.fmax(lift, LEAST_LIFT)
        slowest, fastest = self.speed_range
        least = ca.fmax(self.points[0], self.law.point(lift / slowest**2))
        most = ca.fmin(self.points[1], self.law.point(lift / fastest**2))
        if self.flow_limits is not None and self.flow_limits[1, 1]:
            least, most = ca.fmax(least, self.flow_limits[0, 1]), ca.fmin(most, self.flow_limits[1, 1])
        elif self.flow_limits is not None:
            low, high = self.flow_limits[:, 0]
            least = ca.fmax(least, self.held.point_where(lambda point: self.held.at(point, lift)[0] - low))
            most = ca.fmin(most, self.held.point_where(lambda point: self.held.at(point, lift)[0] - high))
        return self.held.at(least, lift)[2], self.held.at(most, lift)[2]


def interlocked(drives: tuple[Drive, ...], on: Flags) -> dict[int, bool]:
    """Whether each interlocked link is open. A link that pumps share takes its running status if any of them runs."""
    idle = {link: not while_running for drive in drives for link, while_running in drive.interlocks.items()}
    return idle | {link: status for drive, runs in zip(drives, on) if runs for link, status in drive.interlocks.items()}


def orderly_points(law: PumpLaw, speed_range: tuple[float, float]) -> tuple[float, float] | None:
    """The longest stretch of the curve on which a held power fixes the flow, in the order the guarantee needs.

    Power must rise with flow at a fixed lift, and with lift at a fixed flow, at every allowed speed. An
    efficiency curve that starts from 0 breaks this at low flow. None if there is no such stretch.
    """
    if law.constant_power:
        points = np.geomspace(float(law.point(MOST_LIFT)), law.last_point, 400)
    else:
        low_head = float(law.point(0.05 * float(law.head(0.0))))
        last = min(law.last_point, low_head)
        points = np.linspace(max(LEAST_FLOW_SHARE * last, PAST_FIRST_POINT * law.first_point), last, 400)
    if law.power_law is not None or law.pump.efficiency_curve is None:
        return float(points[0]), float(points[-1])
    flow, speed = ca.SX.sym("flow"), ca.SX.sym("speed")
    lift = law.lift(flow, speed)
    (lift_q, lift_s), (power_q, power_s) = (
        ca.vertsplit(ca.gradient(value, ca.vertcat(flow, speed))) for value in (lift, law.power_kw(flow, lift, speed))
    )
    rises = ca.Function("rises", [flow, speed], [ca.fmin(power_s, power_q - power_s * lift_q / lift_s)])
    good = np.all([rises(points[None] * s, s).full().ravel() > 0 for s in np.linspace(*speed_range, 6)], axis=0)
    stretch = longest_stretch(good)
    return (float(points[stretch[0]]), float(points[stretch[1]])) if stretch else None


def longest_stretch(good: Flags) -> tuple[int, int] | None:
    """The first and last index of the longest run of True; None if it is too short to work in."""
    first, end = max(stretches(good).tolist(), key=lambda edge: edge[1] - edge[0], default=(0, 0))
    return (first, end - 1) if end - first > 10 else None
