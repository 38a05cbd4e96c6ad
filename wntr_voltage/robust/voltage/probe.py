"""Margins of rows, each at a case of its own, from as few AC runs as will decide them.

Neighbouring nodes have nearly the same worst corner. So a row is estimated from the nearest run so far, along its
slopes, and a share of that extrapolation counts as doubt. A row gets a run of its own only while the doubt matters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats, Ints
from .grid import Point

NEAR = 3e-4
"""Rows with less margin than this, in pu, are measured exactly."""

_LEAST_DOUBT = 0.3
_SAME_CASE = 1e-5
_WORTH_A_RUN = 2e-6
_CLIMBS = 4


@dataclass(frozen=True)
class Reading:
    """Margins, and how far each was extrapolated, in pu."""

    value: Floats
    distance: Floats
    doubt: float

    @property
    def least(self) -> Floats:
        return self.value - self.doubt * self.distance

    @property
    def most(self) -> Floats:
        return self.value + self.doubt * self.distance


Wanted = Callable[[Reading], Flags]
"""Which rows of a reading still need a nearer run."""


def worst_rows(reading: Reading) -> Flags:
    """Those that may be near their limit, unless another is clearly worse."""
    return reading.least < NEAR + min(0.0, reading.most.min())


def undecided_rows(reading: Reading) -> Flags:
    """Those that may be on either side of their limit."""
    return (reading.least < NEAR) & (reading.most > 0)


class Probe:
    """Some `rows` of a point, with their slopes `loads` and `pumps`, and the AC runs made there so far.

    Methods take `picks`, which index `rows`, and pump powers as changes from the point's own.
    """

    def __init__(self, point: Point, rows: Ints, loads: Floats) -> None:
        self.point, self.rows, self.loads = point, rows, loads
        self.margin, self.pumps = point.margin[rows], point.slopes.pumps[rows]
        self.spread = np.abs(loads).sum(axis=1)
        self.everything = np.arange(len(rows))
        self.tolerance = 1e-7 if point.exact else 1e-5
        self._runs = [(np.zeros(loads.shape[1]), np.zeros(len(point.pump_kw)), point.margin)]
        self._curvature = 0.0
        self._climbed: dict[tuple[int, bytes], float] = {}

    @property
    def doubt(self) -> float:
        """The share of an extrapolation that may be wrong, when deciding whether a limit holds."""
        return 0.0 if self.point.exact else max(_LEAST_DOUBT, 2 * self._curvature)

    def linear(self, picks: Ints, z: Floats, kw: Floats) -> Floats:
        """What the slopes alone give, for z (picks, loads) and kw (picks, pumps)."""
        return self.margin[picks] + (self.loads[picks] * z).sum(axis=1) + (self.pumps[picks] * kw).sum(axis=1)

    def run(self, z: Floats, kw: Floats) -> Floats:
        """The AC margins of all the point's rows, not only those of this probe."""
        margins = self.point.run(z, np.maximum(self.point.pump_kw + kw, 0))
        if (below := np.minimum(self.point.pump_kw + kw, 0)).any():
            margins = margins + self.point.slopes.pumps @ below
        self._runs.append((z, kw, margins))
        size = np.abs(self.loads) @ np.abs(z) + np.abs(self.pumps) @ np.abs(kw)
        miss = np.abs(margins[self.rows] - self.margin - self.loads @ z - self.pumps @ kw)
        self._curvature = max(self._curvature, float((miss / (size + NEAR)).max()))
        return margins

    def read(self, picks: Ints, z: Floats, kw: Floats, wanted: Wanted, shift: Floats | float = 0.0) -> Reading:
        """Each row's margin at its own case, plus `shift`."""
        linear = self.linear(picks, z, kw) + shift
        if self.point.exact or not len(picks):
            return Reading(linear, np.zeros(len(picks)), 0.0)
        loads, pumps, rows = self.loads[picks], self.pumps[picks], self.rows[picks]
        load_weight, pump_weight = np.abs(loads), np.abs(pumps)
        value, distance, seen = linear.copy(), np.full(len(picks), np.inf), 0
        while True:
            for run_z, run_kw, margins in self._runs[seen:]:
                apart = np.einsum("ij,ij->i", load_weight, np.abs(z - run_z))
                apart += (pump_weight * np.abs(kw - run_kw)).sum(axis=1)
                miss = margins[rows] - self.margin[picks] - loads @ run_z - pumps @ run_kw
                value = np.where(apart < distance, linear + miss, value)
                distance = np.minimum(apart, distance)
            seen = len(self._runs)
            reading = Reading(value, np.where(distance > _SAME_CASE, distance, 0.0), self.doubt)
            unsure = np.flatnonzero(wanted(reading) & (distance > _SAME_CASE))
            if not len(unsure):
                return reading
            pick = unsure[np.argmin(reading.least[unsure])]
            self.run(z[pick], kw[pick])

    def worst(
        self, picks: Ints, kw: Floats, wanted: Wanted = worst_rows, response: Floats | None = None
    ) -> tuple[Reading, Floats]:
        """Each row's least margin over the box, and its corner, with the pumps at `kw + response @ z`."""
        net = self.loads[picks] if response is None else self.loads[picks] + self.pumps[picks] @ response
        z = -np.sign(net)
        reading = self.read(picks, z, kw if response is None else kw + z @ response.T, wanted)
        if self.point.exact or not len(picks):
            return reading, z
        # Slopes change on the way to a corner, and with them the worst corner. Climb from each tight row's own.
        value = reading.value.copy()
        tight = np.flatnonzero(np.abs(value) < NEAR)
        tight = tight[np.argsort(value[tight])]
        while len(tight) and self.spread[picks[tight[0]]] > 0:
            first = tight[0]
            lowest = self._climb(picks[first], z[first], kw[first], response)
            alike = np.abs(net[tight] - net[first]).sum(axis=1) <= 0.2 * np.abs(net[first]).sum()
            value[tight[alike]] -= max(reading.value[first] - lowest, 0.0)
            tight = tight[~alike]
        return Reading(value, reading.distance, reading.doubt), z

    def bounds(self, picks: Ints, z: Floats, kw: Floats, reading: Reading) -> Floats:
        """Lower bounds on the margins of a `reading`. On a small feeder further runs make them close."""
        if self.point.exact or not self.point.slopes.complete or not len(picks):
            return reading.least
        last = len(self._runs) + 8

        def loose(closer: Reading) -> Flags:
            return (closer.distance > 0.25 * self.spread[picks]) & (len(self._runs) < last)

        closer = self.read(picks, z, kw, loose)
        bound = closer.value - min(self.doubt, 0.01 + 3 * self._curvature) * closer.distance
        return np.where(reading.distance == 0, reading.value, np.maximum(bound, reading.least))

    def _climb(self, pick: int, z: Floats, kw: Floats, response: Floats | None) -> float:
        """The least AC margin of one row that a search from the corner `z` finds."""
        row, loads = self.rows[pick], self.loads[pick]
        gains = np.zeros((len(kw), len(z))) if response is None else response
        key = (row, kw.tobytes() + gains.tobytes())
        if key in self._climbed:
            return self._climbed[key]
        starts = [z]
        if (self.pumps[pick] @ gains).any():
            # Where the response cancels the slopes, curvature alone decides which case is worst.
            everywhere = np.ones(len(z))
            starts = [z / 2, -z, np.sign(loads), -np.sign(loads), everywhere, -everywhere, z]
        found = [float(self.run(start, kw + gains @ start)[row]) for start in starts]
        lowest, best = min(found), int(np.argmin(found))
        z = starts[best]
        if best != len(starts) - 1:
            self.run(z, kw + gains @ z)
        for _ in range(_CLIMBS):
            load_slopes, pump_slopes = self.point.slopes_at_last_run().of(np.array([row]))
            slope = load_slopes[0] + pump_slopes[0] @ gains
            corner = np.where(slope == 0, z, -np.sign(slope))
            if slope @ (z - corner) < _WORTH_A_RUN:
                break
            margin = float(self.run(corner, kw + gains @ corner)[row])
            if margin >= lowest:
                break
            z, lowest = corner, margin
        self._climbed[key] = lowest
        return lowest
