"""(14): a running pump stays within its speeds, its flows and its curve, at every lift that responses can meet.

For a drive that holds power these are limits on that power. Arrays carry derivatives, as in `water/duals.py`.
"""

from dataclasses import replace

import casadi as ca
import numpy as np

from ..arrays import Floats
from ..water.drive import LEAST_LIFT, PREFERRED, Drive
from ..water.duals import FAR, fix, least
from ..water.laws import Expression, slope
from ..water.tape import Tape
from .data import Problem
from .dispatch import POWER_IN_METRES
from .limit import Limit

_SHARES = np.linspace(0, 1, 5)


class PumpRange(Limit):
    LEAST_POWER = "least_power", "the least speed or flow of", "pump", "kW"
    MOST_POWER = "most_power", "the highest speed or flow of", "pump", "kW"
    LEAST_FLOW = "least_flow", "the least flow of", "pump", "m3/s"
    MOST_FLOW = "most_flow", "the highest flow of", "pump", "m3/s"

    def narrowed(self, problem: Problem, drive: Drive) -> Drive:
        """The speeds of a drive that can hold power are backed off. Its flows are those of its flow_range."""
        slowest, fastest = drive.speed_range
        backoff = problem.backoff.speed if drive.can_hold_power else 0.0
        if self is PumpRange.LEAST_POWER:
            return replace(drive, speed_range=(slowest + backoff, fastest))
        if self is PumpRange.MOST_POWER:
            return replace(drive, speed_range=(slowest, fastest - backoff))
        if (given := drive.connection.flow_range) is None:
            return drive
        side = 0 if self is PumpRange.LEAST_FLOW else 1
        limits = np.zeros((2, 2)) if drive.flow_limits is None else drive.flow_limits.copy()
        limits[side] = (0, PREFERRED[side] * drive.law.design_point) if isinstance(given, str) else (given[side], 0)
        return replace(drive, flow_limits=limits)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        how = problem.settings.pumps.get(element)
        if how is None or self in (PumpRange.LEAST_FLOW, PumpRange.MOST_FLOW):
            return ["widen its flow_range"]
        speeds = "widen its speed_range" if how.drive == "variable" else "give it drive='variable'"
        return [speeds] if how.flow_range is None else ["widen its flow_range", speeds]


class DriveLimits:
    """Each `lift` is (least or most, steps, 1 + unknowns). Limits are checked at a few points across it."""

    def __init__(self, drive: Drive, most_kw: float) -> None:
        self._drive, self._most_kw = drive, most_kw
        lift, speed, most_flow = (ca.SX.sym(name) for name in ("lift", "speed", "most_flow"))
        flow = ca.fmin(ca.fmax(drive.law.flow(ca.fmax(lift, LEAST_LIFT), speed), 0), most_flow)
        kw = drive.law.power_kw(flow, ca.fmax(lift, drive.law.lift(most_flow, speed)), speed)

        def tape(first: Expression, second: Expression) -> Tape:
            return Tape(
                [lift, speed, most_flow], [first, second, slope(first, lift), slope(second, lift), slope(first, speed)]
            )

        self._flow_and_kw = tape(flow, kw)
        if drive.can_hold_power:
            self._least_and_most_kw = tape(*drive.power_range(lift))
        self.limits_flow = drive.flow_limits is not None or drive.law.first_point > 0

    def power_range(self, lift: float) -> tuple[float, float]:
        """The least and most kW that a drive can hold against `lift`."""
        low, high = self._least_and_most_kw(np.array([lift]), 1.0, 0.0)[:2, 0]
        return low, max(low, high)

    def power_margins(self, powers: tuple[Floats, Floats], lifts: Floats) -> Floats:
        """Speed and flow limits as limits on the least and the most power, each with its own range of lift."""
        margins = []
        for power, lift in zip(powers, lifts):
            (lowest, highest, lowest_slope, highest_slope, _), points = _across(self._least_and_most_kw, lift)
            i, j = lowest.argmax(), highest.argmin()
            floor, ceiling = lowest_slope[i] * points[i], highest_slope[j] * points[j]
            floor[0], ceiling[0] = lowest[i], highest[j]
            margins.append([power - floor, ceiling - power])
        both = np.array(margins)
        # Without reserve the two tie, and it is the most power that will meet the ceiling.
        return np.array([least(both)[0], least(both[::-1])[1]]) * POWER_IN_METRES / self._most_kw

    def at_speed(self, speed: Floats, lift: Floats, highest_flow: float) -> tuple[Floats, Floats]:
        """The margins of flow of a drive that holds its speed, and the kW that it can draw."""
        # On a flat curve the crossed heads alone would allow any flow.
        most_flow = max(self._drive.law.last_point * speed[0], 1.5 * highest_flow)
        (flow, power, by_lift, _, by_speed), points = _across(self._flow_and_kw, lift, speed[0], most_flow)
        margins = np.zeros((2, len(speed)))
        fix(margins, slice(None), FAR)
        if self._drive.flow_limits is not None:
            ends = np.array([by_lift[i] * points[i] + by_speed[i] * speed for i in (flow.argmin(), flow.argmax())])
            ends[:, 0] = flow.min(), flow.max()
            margins = flow_margins(self._drive.flow_limits, speed, ends)
        margins[0] = least(np.vstack([margins[0], lift_margin(self._drive, speed, points)])[:, None])[0]
        return margins, power


def _across(function: Tape, lift: Floats, speed: float = 1.0, most_flow: float = 0.0) -> tuple[Floats, Floats]:
    lifts = lift[0][:, None] + (lift[1] - lift[0])[:, None] * _SHARES[:, None]
    lifts = lifts.reshape(-1, lift.shape[-1])
    return function(lifts[:, 0], speed, most_flow), lifts


def flow_margins(limits: Floats, speed: Floats, flows: Floats) -> Floats:
    """Of the least and the most of `flows` to a drive's `flow_limits`, on the scale of metres."""
    margins = flows - limits[:, 1:] * speed
    margins[:, 0] -= limits[:, 0]
    return margins * [[1], [-1]] * (POWER_IN_METRES / limits[1].sum())


def lift_margin(drive: Drive, speed: Floats, lifts: Floats) -> Floats:
    """The margin of the highest of `lifts` to the most that the pump may work against; no rows if there is no most.

    Above the head of its curve's first point EPANET stops a pump, which no flow on the curve would show.
    """
    if not drive.law.first_point:
        return lifts[:0]
    head, highest = drive.law.first_head, lifts[lifts[:, 0].argmax()]
    margin = 2 * speed[0] * head * speed - highest
    margin[0] = speed[0] ** 2 * head - highest[0]
    return margin[None]
