"""The curtail policy at a given dispatch: all pumps move by the least common share that restores the voltages.

A row is *needy* if the errors can break it while the pumps stay on schedule. It is then served by the direction that
helps it more, and the caller has checked that a full response is enough. What is left is to choose the meters, and
to show that serving them breaks no other row.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...power.study import FeederStudy
from .affine import worst_corners
from .cut import DOWN, DRIFT_DOWN, DRIFT_UP, UP, worst_drift
from .laws import Law, Meter, Outcome, per_sigma
from .probe import Probe, Reading, undecided_rows
from .search import patterns

_GAIN_ALLOWANCE = 0.05
_TRIALS = 6


class Conflict(Exception):
    """The rows `args[0]` and `args[1]` can call for opposite directions at once, and miss by `args[2]` pu."""


def curtail(probe: Probe, dispatch: Floats, study: FeederStudy, reach: Floats) -> Outcome:
    """`reach` is each row's least margin at its best response."""
    return _Curtail(probe, dispatch, study).outcome(reach)


class _Curtail:
    """Direction 0 is down and 1 is up."""

    def __init__(self, probe: Probe, dispatch: Floats, study: FeederStudy) -> None:
        self.probe, self.study, self.sigma = probe, study, study.load_sigma
        self.moves = np.array([-dispatch[DOWN], dispatch[UP]])
        self.gain = self.moves @ probe.pumps.T
        self.direction = np.argmax(self.gain, axis=0)
        self.drift = worst_drift(probe.pumps, dispatch)
        self.margin = probe.margin + (probe.pumps * self.drift).sum(axis=1)
        self.drift_effect = probe.pumps * (dispatch[DRIFT_DOWN] + dispatch[DRIFT_UP]) / 2
        self.idle, self.corners = probe.worst(probe.everything, self.drift, undecided_rows)
        self.needy = (self.idle.least < -probe.tolerance) & (self.gain.max(axis=0) > 0)
        self.bend, self.secants = self._survey()

    def _survey(self) -> tuple[Floats, list[Floats]]:
        """At corners all over the box: how far AC departs from the slopes, and what each direction gains there."""
        probe, gains = self.probe, [gain[None] for gain in self.gain]
        if probe.point.exact or not self.needy.any():
            return np.zeros((1, len(probe.rows))), gains
        corners = patterns(probe.point)
        idle = np.array([probe.run(z, 0 * self.moves[0])[probe.rows] for z in corners])
        some = slice(None) if probe.point.slopes.complete else [0, -1]
        for direction in np.unique(self.direction[self.needy]):
            moved = np.array([probe.run(z, self.moves[direction])[probe.rows] for z in corners[some]])
            gains[direction] = np.vstack([gains[direction], moved - idle[some]])
        return idle - probe.margin - corners @ probe.loads.T, gains

    def outcome(self, reach: Floats) -> Outcome:
        probe = self.probe
        idle = probe.bounds(probe.everything, self.corners, self.drift, self.idle)
        bound = np.where(self.needy, np.minimum(reach, 0), idle)
        chosen = [self._choose(direction) for direction in (0, 1)]
        meters = {pick: self._meter(pick) for picks, _ in chosen for pick in picks}
        corners = worst_corners(self.corners, reach)
        margins = {}
        if meters and not probe.point.exact:
            meters, seen = self._tried(meters)
            if seen.min() < -probe.tolerance:
                margins["reach"] = np.minimum(reach, seen)
        for direction, (picks, implied) in enumerate(chosen):
            if picks and not chosen[1 - direction][0]:
                bound = np.maximum(bound, implied)
        for direction, (picks, _) in enumerate(chosen):
            if picks:
                harmed, safe, ends, worst = self._harm(direction, {pick: meters[pick] for pick in picks})
                bound[harmed] = np.minimum(bound[harmed], safe)
                margins["up" if direction else "down"] = ends
                corners = np.vstack([corners, worst])
        return Outcome(Law(corners, meters=tuple(meters.values())), bound, margins)

    def _choose(self, direction: int) -> tuple[list[int], Floats]:
        """The rows to meter, and the least margin that each row has while those hold. Most needy rows follow others."""
        gain = self.gain[direction]
        left = np.flatnonzero(self.needy & (self.direction == direction))
        left = left[np.argsort(self.idle.value[left] / gain[left], kind="stable")]
        picks, implied = [], np.full(len(gain), -np.inf)
        helped = np.flatnonzero(gain > 0)
        while len(left):
            picks.append(int(left[0]))
            rows = helped if len(picks) <= 3 else left
            implied[rows] = np.maximum(implied[rows], self._implied(picks[-1], rows, gain))
            left = left[1:][implied[left[1:]] < -self.probe.tolerance / 10]
        return picks, implied - (0 if self.probe.point.exact else self.probe.tolerance)

    def _implied(self, pick: int, rows: Ints, gain: Floats) -> Floats:
        """The least of margin_row - ratio x margin_pick, with the ratio at which the response drops out."""
        loads, drift = self.probe.loads, self.drift_effect
        ratio = gain[rows] / gain[pick]
        centre = self.margin + np.abs(drift).sum(axis=1)
        least = centre[rows] - ratio * centre[pick]
        for slopes in (loads, drift):
            least -= np.abs(slopes[rows] - ratio[:, None] * slopes[pick]).sum(axis=1)
        if self.probe.doubt:
            unlike = np.abs(loads[rows] - loads[pick]).sum(axis=1) + np.abs(gain[rows] - gain[pick])
            bend = np.vstack([self.probe.misses(), self.idle.value - self.margin + self.probe.spread])
            least -= self.probe.doubt * unlike + 1.5 * (ratio * bend[:, [pick]] - bend[:, rows]).max(axis=0)
        return least

    def _meter(self, pick: int) -> Meter:
        probe, rows = self.probe, self.probe.point.rows
        row, direction = int(probe.rows[pick]), int(self.direction[pick])
        gain, other = float(self.gain[direction, pick]), float(self.gain[1 - direction, pick])
        low, high, cushion = gain, gain, 0.0
        if not probe.point.exact:
            z = np.outer([1, 1, -1, 0, 0], self.corners[pick])
            kw = self.drift[pick] + np.outer([0, 1, 0, 0, 1], self.moves[direction])
            picks = np.full(5, pick)
            close = 0.1 * min(probe.spread[pick], gain)
            at = probe.read(picks, z, kw, lambda reading: reading.distance > max(close, 0.02 * probe.spread[pick]))
            secants = np.append(at.value[[1, 4]] - at.value[[0, 3]], self.secants[direction][:, pick])
            allowance = _GAIN_ALLOWANCE * float(np.abs(probe.pumps[pick] * self.moves[direction]).sum())
            allowance += float(np.ptp(secants)) / 2
            low, high = max(float(secants.min()) - allowance, gain / 20), float(secants.max()) + allowance
            bend = np.append((at.value - probe.linear(picks, z, kw))[[0, 2, 3]], self.bend[:, pick])
            cushion = 2 * float(np.abs(bend).max())
            other += _GAIN_ALLOWANCE * abs(other)
        return Meter(
            node=rows.node(row),
            bus=self.study.watched[row % rows.nodes][0],
            side=rows.side(row),
            limit_pu=float(rows.limit[row]),
            direction=2 * direction - 1,
            margin=max(float(self.margin[pick]) - min(cushion, probe.point.jump), 0.0),
            slopes=probe.loads[pick] * per_sigma(self.sigma),
            cushion=cushion,
            gain=(low, high),
            other_gain=other,
        )

    def _tried(self, meters: dict[int, Meter]) -> tuple[dict[int, Meter], Floats]:
        """Run the rule in AC about its kinks, and widen its cushions until the needy rows hold there."""
        probe = self.probe
        leaders = {int(self.direction[pick]): pick for pick in reversed(meters)}
        random = np.random.default_rng(0)
        for trial in range(1, _TRIALS + 1):
            law = Law(self.corners[:0], meters=tuple(meters.values()))
            seen = np.full(len(probe.rows), np.inf)
            for direction, pick in leaders.items():
                meter, corner = meters[pick], self.corners[pick]
                start = min(meter.margin / (probe.spread[pick] + meter.cushion + 1e-30), 1.0)
                # Corners of the box as bad as the kink have the most curvature that the slopes cannot see.
                order = random.permutation(len(corner))
                harm = np.abs(probe.loads[pick])
                mixed = [_partly(corner, harm, way, (1 + start) / 2) for way in (order, np.argsort(-harm))]
                for z in (start * corner, (1 + start) / 2 * corner, *mixed):
                    share = law.fractions((z * self.sigma)[None], self.sigma, 1)[0, 0]
                    margins = probe.run(z, self.drift[pick] + abs(share) * self.moves[int(share > 0)])[probe.rows]
                    seen = np.minimum(seen, np.where(self.needy & (self.direction == direction), margins, np.inf))
            miss = -float(seen.min())
            if miss <= probe.tolerance or trial == _TRIALS:
                break
            miss *= 4**trial
            meters = {
                pick: replace(meter, margin=max(meter.margin - miss, 0.0), cushion=meter.cushion + miss)
                for pick, meter in meters.items()
            }
        return meters, seen

    def _harm(self, direction: int, meters: dict[int, Meter]) -> tuple[Ints, Floats, Floats, Floats]:
        """The rows that this direction may break, their least margins, the margins of their cuts, and worst corners.

        A row is safe if it holds at the end of the range, or if no errors both strain it and call for the response.
        """
        probe, gain, move = self.probe, self.gain[direction], self.moves[direction]
        rows = np.flatnonzero(np.where(self.needy, self.direction != direction, gain < 0))
        ends = np.full(len(gain), np.inf)
        if not len(rows):
            return rows, np.zeros(0), ends, self.corners[:0]
        at_end, corners = probe.worst(rows, self.drift[rows] + move, undecided_rows)
        end = probe.bounds(rows, corners, self.drift[rows] + move, at_end)

        paired, z, share = np.full(len(rows), np.inf), corners.copy(), np.zeros(len(rows))
        partner = np.zeros(len(rows), dtype=int)
        for pick, meter in meters.items():
            weight = np.abs(gain[rows]) / meter.gain[0]
            net = probe.loads[rows] + weight[:, None] * probe.loads[pick]
            value = self.margin[rows] + weight * (meter.margin - meter.cushion) - np.abs(net).sum(axis=1)
            worse = value < paired
            paired[worse], z[worse], partner[worse] = value[worse], -np.sign(net[worse]), pick
            share[worse] = meter.need(z[worse] * self.sigma, np.ones(worse.sum()))
        kw = self.drift[rows] + np.clip(share, 0, 1)[:, None] * move
        shift = paired - probe.linear(rows, z, kw)
        spare = np.where(self.needy[rows], -np.inf, end)

        def matters(reading: Reading) -> np.ndarray:
            return undecided_rows(reading) & (spare < -probe.tolerance)

        pair = probe.read(rows, z, kw, matters, shift).least
        pair = np.minimum(pair, paired + 1.5 * probe.misses()[:, rows].min(axis=0))
        safe = np.maximum(spare, pair)
        clash = np.flatnonzero(self.needy[rows] & (safe < -probe.tolerance))
        if len(clash):
            first = clash[np.argmin(safe[clash])]
            raise Conflict(probe.rows[partner[first]], probe.rows[rows[first]], -safe[first])
        # A row that is safe without holding at the end needs no cut, and frees any that it has.
        ends[rows] = np.where(safe < -probe.tolerance, at_end.value, safe)
        tight = safe < 1e-3
        worst = worst_corners(z[tight], safe[tight]) if tight.any() else z[:0]
        return rows, safe, ends, worst


def _partly(corner: Floats, harm: Floats, order: Ints, share: float) -> Floats:
    """The corner in which the first loads in `order`, with `share` of the harm, err the worst way and the rest not."""
    z = -corner
    first = order[np.cumsum(harm[order]) <= share * harm.sum()]
    z[first] = corner[first]
    return z
