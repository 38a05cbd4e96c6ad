"""The curtail policy at a given dispatch: all pumps move by the least common share that restores the voltages.

A row is *at risk* if the errors can break it while the pumps stay on schedule. It is then served by the direction that
helps it more, and the caller has checked that a full response is enough. What is left is to choose the meters, and
to show that serving them breaks no other row.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..power.corners import patterns
from ..power.study import FeederStudy
from ..power.worst_case import MarginEstimate, WorstCaseSearch, undecided_rows
from ..problem.dispatch import DOWN, DRIFT_DOWN, DRIFT_UP, UP
from .affine import worst_corners
from .cut import worst_drift
from .laws import DEAD_BAND, Law, Meter, PolicyResult, per_sigma

# The share by which a response may gain less than the runs showed, at corners that were not run.
_GAIN_ALLOWANCE = 0.05
# AC's departure from the slopes is sampled at a few corners, and may be this many times larger at others.
_BEND_SAFETY = 1.5
# pu. A harmed row with less margin than this has its corner kept for validation.
_TIGHT = 1e-3
_TRIALS = 6


class Conflict(Exception):
    """The rows `args[0]` and `args[1]` can call for opposite directions at once, and miss by `args[2]` pu."""


def curtail(search: WorstCaseSearch, dispatch: Floats, study: FeederStudy, reach: Floats) -> PolicyResult:
    """`reach` is each row's least margin at its best response."""
    return _Curtail(search, dispatch, study).outcome(reach)


class _Curtail:
    """Direction 0 is down and 1 is up."""

    def __init__(self, search: WorstCaseSearch, dispatch: Floats, study: FeederStudy) -> None:
        self.search, self.study, self.sigma = search, study, study.load_sigma
        self.moves = np.array([-dispatch[DOWN], dispatch[UP]])
        self.gain = self.moves @ search.pumps.T
        self.direction = np.argmax(self.gain, axis=0)
        self.drift = worst_drift(search.pumps, dispatch)
        self.margin = search.margin + (search.pumps * self.drift).sum(axis=1)
        self.drift_effect = search.pumps * (dispatch[DRIFT_DOWN] + dispatch[DRIFT_UP]) / 2
        self.idle, self.corners = search.worst(search.everything, self.drift, undecided_rows)
        self.at_risk = (self.idle.least < -search.tolerance) & (self.gain.max(axis=0) > 0)
        self.bend, self.secants = self._survey()

    def _survey(self) -> tuple[Floats, list[Floats]]:
        """At corners all over the box: how far AC departs from the slopes, and what each direction gains there."""
        search, gains = self.search, [gain[None] for gain in self.gain]
        if search.point.exact or not self.at_risk.any():
            return np.zeros((1, len(search.rows))), gains
        corners = patterns(search.point)
        idle = np.array([search.run(z, 0 * self.moves[0])[search.rows] for z in corners])
        some = slice(None) if search.point.slopes.complete else [0, -1]
        for direction in np.unique(self.direction[self.at_risk]):
            moved = np.array([search.run(z, self.moves[direction])[search.rows] for z in corners[some]])
            gains[direction] = np.vstack([gains[direction], moved - idle[some]])
        return idle - search.margin - corners @ search.loads.T, gains

    def outcome(self, reach: Floats) -> PolicyResult:
        search = self.search
        idle = search.bounds(search.everything, self.corners, self.drift, self.idle)
        bound = np.where(self.at_risk, np.minimum(reach, 0), idle)
        chosen = [self._choose(direction) for direction in (0, 1)]
        meters = {pick: self._meter(pick) for picks, _ in chosen for pick in picks}
        corners = worst_corners(self.corners, reach)
        margins = {}
        if meters and not search.point.exact:
            meters, seen = self._tried(meters)
            if seen.min() < -search.tolerance:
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
        return PolicyResult(Law(corners, meters=tuple(meters.values())), bound, margins)

    def _choose(self, direction: int) -> tuple[list[int], Floats]:
        """The rows to meter, and each row's least margin while those hold. Most rows at risk follow others."""
        gain = self.gain[direction]
        left = np.flatnonzero(self.at_risk & (self.direction == direction))
        left = left[np.argsort(self.idle.value[left] / gain[left], kind="stable")]
        picks, implied = [], np.full(len(gain), -np.inf)
        helped = np.flatnonzero(gain > 0)
        while len(left):
            picks.append(int(left[0]))
            rows = helped if len(picks) <= 3 else left
            implied[rows] = np.maximum(implied[rows], self._implied(picks[-1], rows, gain))
            left = left[1:][implied[left[1:]] < -self.search.tolerance / 10]
        return picks, implied - (0 if self.search.point.exact else self.search.tolerance)

    def _implied(self, pick: int, rows: Ints, gain: Floats) -> Floats:
        """The least of margin_row - ratio x margin_pick, with the ratio at which the response drops out.

        A meter reads the voltage that there is, so the two rows are compared in each state of the devices and shapes,
        and not each in its own worst.
        """
        search, allowance = self.search, self.search.point.allowance
        loads, drift = search.loads, self.drift_effect
        ratio = gain[rows] / gain[pick]
        centre = self.margin + np.abs(drift).sum(axis=1) + allowance.taken[search.rows]
        least = centre[rows] - ratio * centre[pick]
        least += allowance.least_lead(search.rows[rows], search.rows[pick], ratio, search.doubt)
        for slopes in (loads, drift):
            least -= np.abs(slopes[rows] - ratio[:, None] * slopes[pick]).sum(axis=1)
        if self.search.doubt:
            unlike = np.abs(loads[rows] - loads[pick]).sum(axis=1) + np.abs(gain[rows] - gain[pick])
            bend = np.vstack([self.search.misses(), self.idle.value - self.margin + self.search.spread])
            least -= self.search.doubt * unlike + _BEND_SAFETY * (ratio * bend[:, [pick]] - bend[:, rows]).max(axis=0)
        return least

    def _meter(self, pick: int) -> Meter:
        search, rows = self.search, self.search.point.rows
        row, direction = int(search.rows[pick]), int(self.direction[pick])
        gain, other = float(self.gain[direction, pick]), float(self.gain[1 - direction, pick])
        low, high, cushion = gain, gain, 0.0
        if not search.point.exact:
            z = np.outer([1, 1, -1, 0, 0], self.corners[pick])
            kw = self.drift[pick] + np.outer([0, 1, 0, 0, 1], self.moves[direction])
            picks = np.full(5, pick)
            close = 0.1 * min(search.spread[pick], gain)
            at = search.read(picks, z, kw, lambda reading: reading.distance > max(close, 0.02 * search.spread[pick]))
            secants = np.append(at.value[[1, 4]] - at.value[[0, 3]], self.secants[direction][:, pick])
            allowance = _GAIN_ALLOWANCE * float(np.abs(search.pumps[pick] * self.moves[direction]).sum())
            allowance += float(np.ptp(secants)) / 2
            low, high = max(float(secants.min()) - allowance, gain / 20), float(secants.max()) + allowance
            bend = np.append((at.value - search.linear(picks, z, kw))[[0, 2, 3]], self.bend[:, pick])
            cushion = 2 * float(np.abs(bend).max())
            other += _GAIN_ALLOWANCE * abs(other)
        return Meter(
            node=rows.node(row),
            bus=self.study.watched[row % rows.nodes][0],
            side=rows.side(row),
            limit_pu=float(rows.limit[row]),
            direction=2 * direction - 1,
            margin=max(float(self.margin[pick]) - min(cushion, search.point.jump), 0.0),
            slopes=search.loads[pick] * per_sigma(self.sigma),
            cushion=cushion,
            gain=(low, high),
            other_gain=other,
            error_pu=self.study.meter_error_pu,
        )

    def _tried(self, meters: dict[int, Meter]) -> tuple[dict[int, Meter], Floats]:
        """Run the rule in AC about its kinks, and widen its cushions until the rows at risk hold there."""
        search = self.search
        leaders = {int(self.direction[pick]): pick for pick in reversed(meters)}
        random = np.random.default_rng(0)
        for trial in range(1, _TRIALS + 1):
            law = Law(self.corners[:0], meters=tuple(meters.values()))
            seen = np.full(len(search.rows), np.inf)
            for direction, pick in leaders.items():
                meter, corner = meters[pick], self.corners[pick]
                start = min(meter.margin / (search.spread[pick] + meter.cushion + 1e-30), 1.0)
                # Corners of the box as bad as the kink have the most curvature that the slopes cannot see.
                order = random.permutation(len(corner))
                harm = np.abs(search.loads[pick])
                mixed = [_partly(corner, harm, way, (1 + start) / 2) for way in (order, np.argsort(-harm))]
                for z in (start * corner, (1 + start) / 2 * corner, *mixed):
                    share = law.fractions((z * self.sigma)[None], self.sigma, 1)[0, 0]
                    margins = search.run(z, self.drift[pick] + abs(share) * self.moves[int(share > 0)])[search.rows]
                    seen = np.minimum(seen, np.where(self.at_risk & (self.direction == direction), margins, np.inf))
            miss = -float(seen.min())
            if miss <= search.tolerance or trial == _TRIALS:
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
        search, gain, move = self.search, self.gain[direction], self.moves[direction]
        rows = np.flatnonzero(np.where(self.at_risk, self.direction != direction, gain < 0))
        ends = np.full(len(gain), np.inf)
        if not len(rows):
            return rows, np.zeros(0), ends, self.corners[:0]
        at_end, corners = search.worst(rows, self.drift[rows] + move, undecided_rows)
        end = search.bounds(rows, corners, self.drift[rows] + move, at_end)

        paired, z, share = np.full(len(rows), np.inf), corners.copy(), np.zeros(len(rows))
        partner = np.zeros(len(rows), dtype=int)
        for pick, meter in meters.items():
            weight = np.abs(gain[rows]) / meter.gain[0]
            net = search.loads[rows] + weight[:, None] * search.loads[pick]
            # A noisy reading keeps the pumps responding for up to the whole dead band and an error on either side.
            early = meter.cushion + (DEAD_BAND + 2) * meter.error_pu
            value = self.margin[rows] + weight * (meter.margin - early) - np.abs(net).sum(axis=1)
            worse = value < paired
            paired[worse], z[worse], partner[worse] = value[worse], -np.sign(net[worse]), pick
            share[worse] = meter.need(z[worse] * self.sigma, np.ones(worse.sum()))
        kw = self.drift[rows] + np.clip(share, 0, 1)[:, None] * move
        shift = paired - search.linear(rows, z, kw)
        spare = np.where(self.at_risk[rows], -np.inf, end)

        def matters(reading: MarginEstimate) -> np.ndarray:
            return undecided_rows(reading) & (spare < -search.tolerance)

        pair = search.read(rows, z, kw, matters, shift).least
        pair = np.minimum(pair, paired + _BEND_SAFETY * search.misses()[:, rows].min(axis=0))
        safe = np.maximum(spare, pair)
        clash = np.flatnonzero(self.at_risk[rows] & (safe < -search.tolerance))
        if len(clash):
            first = clash[np.argmin(safe[clash])]
            raise Conflict(search.rows[partner[first]], search.rows[rows[first]], -safe[first])
        # A row that is safe without holding at the end needs no cut, and frees any that it has.
        ends[rows] = np.where(safe < -search.tolerance, at_end.value, safe)
        tight = safe < _TIGHT
        worst = worst_corners(z[tight], safe[tight]) if tight.any() else z[:0]
        return rows, safe, ends, worst


def _partly(corner: Floats, harm: Floats, order: Ints, share: float) -> Floats:
    """The corner in which the first loads in `order`, with `share` of the harm, err the worst way and the rest not."""
    z = -corner
    first = order[np.cumsum(harm[order]) <= share * harm.sum()]
    z[first] = corner[first]
    return z
