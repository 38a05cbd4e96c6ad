"""Margins of rows, each at a case of its own, from as few AC runs as will decide them.

Neighbouring nodes have nearly the same worst corner. So a row is estimated from the nearest run so far, along its
slopes, and a share of that extrapolation counts as doubt. A row gets a run of its own only while the doubt matters.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from .corners import lowest_margin
from .grid import OperatingPoint

# pu. Rows with less margin than this are measured exactly.
NEAR = 3e-4
# pu by which a limit may be missed: rounding in Lin3DistFlow, and in AC a tenth of validation's tolerance.
LINEAR_NOISE, AC_NOISE = 1e-7, 1e-5
# pu. A case that moves a row by less than this from a run is that run.
_SAME_CASE = 1e-5
# Curvature is the share by which AC departs from the slopes. A few runs can miss it, so at least this is assumed.
_LEAST_CURVATURE = 0.015
# The share of an extrapolation that may be wrong: at least the first, and the second times the curvature seen.
LEAST_DOUBT, _DOUBT_PER_CURVATURE = 0.3, 2
# The same for the bounds that are reported, which come after further runs nearby.
_LEAST_CLOSE_DOUBT, _CLOSE_DOUBT_PER_CURVATURE = 0.01, 3
# Rows whose slopes differ by less than this share of their spread have one worst corner.
_ALIKE = 0.15


@dataclass(frozen=True)
class MarginEstimate:
    """Margins, how far each was extrapolated, and how wrong it may therefore be, all in pu.

    `corner_error` is the part that comes from not knowing the worst corner.
    """

    value: Floats
    distance: Floats
    error: Floats
    corner_error: Floats | float = 0.0

    @property
    def least(self) -> Floats:
        return self.value - self.error

    @property
    def most(self) -> Floats:
        return self.value + self.error


Wanted = Callable[[MarginEstimate], Flags]
"""Which rows of a reading still need a nearer run."""


def worst_rows(reading: MarginEstimate) -> Flags:
    """Those that may be near their limit, unless another is clearly worse."""
    return reading.least < NEAR + min(0.0, reading.most.min())


def undecided_rows(reading: MarginEstimate) -> Flags:
    """Those that may be on either side of their limit."""
    return (reading.least < NEAR) & (reading.most > 0)


class WorstCaseSearch:
    """Some `rows` of a point, with their slopes `loads` and `pumps`, and the AC runs made there so far.

    Methods take `picks`, which index `rows`, and pump powers as changes from the point's own.
    """

    def __init__(self, point: OperatingPoint, rows: Ints, loads: Floats) -> None:
        self.point, self.rows, self.loads = point, rows, loads
        self.margin, self.pumps = point.margin[rows], point.slopes.pumps[rows]
        self._weight = np.abs(loads)
        self.spread = self._weight.sum(axis=1)
        self.everything = np.arange(len(rows))
        self.tolerance = LINEAR_NOISE if point.exact else AC_NOISE
        self._runs = [(np.zeros(loads.shape[1]), np.zeros(len(point.pump_kw)))]
        self._misses = [np.zeros(len(rows))]
        self._curvature = 0.0
        self._searched: dict[tuple[int, bytes], float] = {}

    @property
    def doubt(self) -> float:
        """The share of an extrapolation that may be wrong, when deciding whether a limit holds."""
        return 0.0 if self.point.exact else max(LEAST_DOUBT, _DOUBT_PER_CURVATURE * self._curvature)

    def linear(self, picks: Ints, z: Floats, kw: Floats) -> Floats:
        """What the slopes alone give, for z (picks, loads) and kw (picks, pumps)."""
        return self.margin[picks] + np.einsum("ij,ij->i", self.loads[picks], z) + (self.pumps[picks] * kw).sum(axis=1)

    def run(self, z: Floats, kw: Floats) -> Floats:
        """The AC margins of all the point's rows, not only those of this search."""
        margins = self.point.run(z, np.maximum(self.point.pump_kw + kw, 0))
        if (below := np.minimum(self.point.pump_kw + kw, 0)).any():
            margins = margins + self.point.slopes.pumps @ below
        self._runs.append((z, kw))
        size = self._weight @ np.abs(z) + np.abs(self.pumps) @ np.abs(kw)
        self._misses.append(margins[self.rows] - self.margin - self.loads @ z - self.pumps @ kw)
        miss = np.abs(self._misses[-1])
        self._curvature = max(self._curvature, float(((miss - self.point.jump) / (size + NEAR)).max()))
        return margins

    def read(self, picks: Ints, z: Floats, kw: Floats, wanted: Wanted, shift: Floats | float = 0.0) -> MarginEstimate:
        """Each row's margin at its own case, plus `shift`."""
        linear = self.linear(picks, z, kw) + shift
        if self.point.exact or not len(picks):
            return MarginEstimate(linear, np.zeros(len(picks)), np.zeros(len(picks)))
        load_weight, pump_weight = self._weight[picks], np.abs(self.pumps[picks])
        value, distance, seen = linear.copy(), np.full(len(picks), np.inf), 0
        while True:
            for (run_z, run_kw), misses in zip(self._runs[seen:], self._misses[seen:]):
                apart = np.einsum("ij,ij->i", load_weight, np.abs(z - run_z))
                apart += (pump_weight * np.abs(kw - run_kw)).sum(axis=1)
                value = np.where(apart < distance, linear + misses[picks], value)
                distance = np.minimum(apart, distance)
            seen = len(self._runs)
            afar = distance > _SAME_CASE
            reading = MarginEstimate(value, afar * distance, afar * (self.doubt * distance + self.point.jump))
            unsure = np.flatnonzero(wanted(reading) & afar)
            if not len(unsure):
                return reading
            pick = unsure[np.argmin(reading.least[unsure])]
            self.run(z[pick], kw[pick])

    def worst(
        self, picks: Ints, kw: Floats, wanted: Wanted = worst_rows, response: Floats | None = None
    ) -> tuple[MarginEstimate, Floats]:
        """Each row's least margin over the box, and its corner, with the pumps at `kw + response @ z`."""
        net = self.loads[picks] if response is None else self.loads[picks] + self.pumps[picks] @ response
        z = -np.sign(net)
        reading = self.read(picks, z, kw if response is None else kw + z @ response.T, wanted)
        if self.point.exact or not len(picks):
            return reading, z
        # A row may have a worse corner, by up to `corner_error`. Search for it if that could make the row tight.
        size = self._weight[picks] + self._weight.mean(axis=0)
        if response is not None:
            size += (np.abs(self.pumps[picks]) + np.abs(self.pumps).mean(axis=0)) @ np.abs(response)
        cancelled = np.maximum(_DOUBT_PER_CURVATURE * max(self._curvature, _LEAST_CURVATURE) * size - np.abs(net), 0)
        # Curvature may reverse a `cancelled` slope, which then acts across the box's width of 2, with a safety factor
        # of 2. And a parabola sags below its chord by a quarter of its bend.
        wrong_signs_pu, sag_pu = 4 * cancelled.sum(axis=1), self._curvature * self.spread[picks] / 4
        corner_error = wrong_signs_pu + sag_pu
        value, error = reading.value.copy(), reading.error.copy()
        # Where loads jump, a corner only a little worse may have a second solution, lower by the whole jump.
        at_risk = value - error - corner_error - self.point.jump < NEAR
        tight = np.flatnonzero(at_risk & (value > -NEAR) & (self.spread[picks] > 0))
        if value.min() < -NEAR and (response is not None or not self.point.slopes.complete):
            tight = tight[:0]  # The case has failed already.
        tight, runs = tight[np.argsort(value[tight])], len(self._runs)
        while len(tight):
            first = tight[0]
            open_signs = (cancelled[first] > 0) & (cancelled[first].sum() > self.tolerance)
            if not self.point.slopes.complete:
                # Among many small loads the slopes at the corner find the better signs, unless most are cancelled.
                open_signs &= np.abs(net[first]).sum() < self.spread[picks[first]] / 4
            lowest = self._lowest(picks[first], z[first], kw[first], response, open_signs)
            alike = np.abs(net[tight] - net[first]).sum(axis=1) <= _ALIKE * self.spread[picks[first]]
            alike &= corner_error[tight] <= 2 * corner_error[first] + _SAME_CASE
            drop, error[first] = max(reading.value[first] - lowest, 0.0), 0
            alike &= (error[tight] == 0) | (value[tight] - error[tight] > drop)
            value[tight[alike]] -= drop
            corner_error[tight[alike]] = 0
            tight = tight[~alike]
        if response is not None:
            for (run_z, run_kw), misses in zip(self._runs[runs:], self._misses[runs:]):
                value = np.minimum(value, (self.margin + self.loads @ run_z + self.pumps @ run_kw + misses)[picks])
        return MarginEstimate(value, reading.distance, error + corner_error, corner_error), z

    def bounds(self, picks: Ints, z: Floats, kw: Floats, reading: MarginEstimate) -> Floats:
        """Lower bounds on the margins of a `reading`. On a small feeder further runs make them close."""
        if self.point.exact or not self.point.slopes.complete or not len(picks):
            return reading.least
        last = len(self._runs) + 8

        def loose(closer: MarginEstimate) -> Flags:
            return (closer.distance > 0.25 * self.spread[picks]) & (len(self._runs) < last)

        closer = self.read(picks, z, kw, loose)
        doubt = min(self.doubt, _LEAST_CLOSE_DOUBT + _CLOSE_DOUBT_PER_CURVATURE * self._curvature)
        bound = closer.value - doubt * closer.distance - self.point.jump
        return np.where(reading.distance == 0, reading.least, np.maximum(bound - reading.corner_error, reading.least))

    def misses(self) -> Floats:
        """AC margins less linear ones, as (runs, rows)."""
        return np.array(self._misses)

    def _lowest(self, pick: int, z: Floats, kw: Floats, response: Floats | None, open_signs: Flags) -> float:
        row = int(self.rows[pick])
        gains = np.zeros((len(kw), len(z))) if response is None else response
        key = (row, kw.tobytes() + gains.tobytes())

        def run(case: Floats) -> float:
            return float(self.run(case, kw + gains @ case)[row])

        if key not in self._searched:
            self._searched[key] = lowest_margin(self.point, row, run, z, gains, open_signs)
        return self._searched[key]
