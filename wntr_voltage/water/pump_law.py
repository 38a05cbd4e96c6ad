"""A pump's head and power, as EPANET computes them. Like the other laws, they are CasADi expressions.

By the affinity laws a pump at speed s and flow q works at the point x = q / s of its full-speed curve g, and
lifts the water by s^2 g(x).
"""

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from ..arrays import Floats
from ..settings.units import FOOT
from .laws import Expression, polyline, signed_power
from .network import Pump

# kW per metre of lift and m3/s.
WATER_WEIGHT = 0.7457 / 8.814 / FOOT**4
# EPANET stops a pump left of its curve's first point, so flows are kept above that by this factor.
PAST_FIRST_POINT = 1.005


@dataclass(frozen=True, eq=False)
class PumpLaw:
    """`power_law` is the paper's (15), (intercept, slope) in kW and m3/s; it replaces the physical power."""

    pump: Pump
    specific_gravity: float
    power_law: tuple[float, float] | None = None

    @cached_property
    def _key(self) -> tuple[object, ...]:
        curves = (
            None if curve is None else curve.tobytes() for curve in (self.pump.head_curve, self.pump.efficiency_curve)
        )
        return *curves, self.pump.hydraulic_kw, self.pump.efficiency, self.specific_gravity, self.power_law

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        """Pumps with the same numbers have one law, whatever their names."""
        return isinstance(other, PumpLaw) and self._key == other._key

    @property
    def constant_power(self) -> bool:
        return self.pump.head_curve is None

    @cached_property
    def _fit(self) -> tuple[float, float, float] | None:
        """(h0, r, n) of g = h0 - r x^n, which EPANET fits to one point, or to three that begin at no flow."""
        points = self.pump.head_curve
        if points is None or not (len(points) == 1 or (len(points) == 3 and points[0, 0] == 0)):
            return None
        if len(points) == 1:
            flow, head = points[0]
            points = np.array([[0, 1.33334 * head], [flow, head], [2 * flow, 0]])
        (_, h0), (q1, h1), (q2, h2) = points
        exponent = np.log((h0 - h2) / (h0 - h1)) / np.log(q2 / q1)
        return h0, (h0 - h1) / q1**exponent, exponent

    @property
    def first_point(self) -> float:
        """Where the head curve begins. EPANET stops a pump that would work left of a multi-point curve."""
        return 0.0 if self.pump.head_curve is None or self._fit else float(self.pump.head_curve[0, 0])

    @cached_property
    def first_head(self) -> float:
        """The head just right of `first_point`."""
        return float(self.head(PAST_FIRST_POINT * self.first_point))

    @cached_property
    def sampled(self) -> tuple[Floats, Floats]:
        """Points x across the curve, and g(x) at each."""
        points = self.last_point * np.geomspace(1e-4, 1, 300)
        return points, np.array(self.head(ca.DM(points))).ravel()

    @cached_property
    def last_point(self) -> float:
        """The end of the head curve. A constant-power pump has none, and is cut off at 0.2 m of lift."""
        if self.pump.head_curve is None:
            return float(self.point(0.2))
        return float(self.point(0.0)) if self._fit else float(self.pump.head_curve[-1, 0])

    @cached_property
    def design_point(self) -> float:
        """The x of best efficiency, else the head curve's design point; NaN for a constant power."""
        efficiency, curve = self.pump.efficiency_curve, self.pump.head_curve
        if efficiency is not None and np.ptp(efficiency[:, 1]):
            return float(efficiency[efficiency[:, 1] == efficiency[:, 1].max(), 0].mean())
        if curve is None:
            return np.nan
        # Of a longer curve, the point that gives the water most power.
        return float(curve[len(curve) // 2 if self._fit else curve.prod(axis=1).argmax(), 0])

    def head(self, point: Expression) -> Expression:
        """g(x)."""
        if self.pump.head_curve is None:
            return self.pump.hydraulic_kw / WATER_WEIGHT / point
        if self._fit is None:
            return polyline(point, self.pump.head_curve)
        h0, resistance, exponent = self._fit
        return h0 - resistance * signed_power(point, exponent)

    def point(self, head: Expression) -> Expression:
        """The inverse of g. It is negative above the shut-off head."""
        if self.pump.head_curve is None:
            return self.pump.hydraulic_kw / WATER_WEIGHT / head
        if self._fit is None:
            return polyline(head, self.pump.head_curve[::-1, ::-1])
        h0, resistance, exponent = self._fit
        return signed_power(h0 - head, 1 / exponent) / resistance ** (1 / exponent)

    def lift(self, flow: Expression, speed: Expression) -> Expression:
        return speed**2 * self.head(flow / speed)

    def flow(self, lift: Expression, speed: Expression) -> Expression:
        return speed * self.point(lift / speed**2)

    def efficiency(self, point: Expression, speed: Expression) -> Expression:
        """The curve's value at x, corrected for speed after Sarbu and Borza."""
        curve = self.pump.efficiency_curve
        if curve is None:
            return min(max(self.pump.efficiency, 0.01), 1.0)
        inside = ca.fmin(ca.fmax(point, curve[0, 0]), curve[-1, 0])
        full_speed = polyline(inside, curve) if len(curve) > 1 else curve[0, 1]
        return ca.fmin(ca.fmax(1 - (1 - full_speed) * speed**-0.1, 0.01), 1)

    def power_kw(self, flow: Expression, lift: Expression, speed: Expression, point: Expression = None) -> Expression:
        """Electrical power over all phases. Efficiency is read at `point`, by default flow / speed."""
        if self.power_law is not None:
            return self.power_law[0] + self.power_law[1] * flow
        efficiency = self.efficiency(flow / speed if point is None else point, speed)
        return WATER_WEIGHT * self.specific_gravity * flow * ca.fabs(lift) / efficiency
