"""Linear conditions on one period's dispatch, which is a (5, pumps) array in the order of `Dispatch.stacked`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..problem.dispatch import DOWN, DRIFT_DOWN, DRIFT_UP, POWER, UP

# pu. The margin of a cut that does not apply.
_SPARED = 1e-3


@dataclass(frozen=True, eq=False)
class Cut:
    """``constant + sum(slope * dispatch) >= 0``, in pu. It protects `row`, and its `kind` says how:

    forecast   the row holds with no error and no response
    reach      it holds over the box when the pumps do all that their ranges allow for it
    down, up   it holds over the box at that end of the ranges, which another row may call for
    joint      one affine rule serves it and other rows together
    collapse   the AC power flow has a solution

    One that was made `with_taps` as they settle with pumps running says nothing of the feeder with all of them off.
    """

    kind: str
    row: int
    constant: float
    slope: Floats
    with_taps: bool = False

    @property
    def at_rest(self) -> float:
        """What is added to its margin while all pumps are off."""
        return max(_SPARED - self.constant, 0.0) * self.with_taps

    @classmethod
    def through(cls, kind: str, row: int, slope: Floats, dispatch: Floats, margin: float) -> Cut:
        """The cut with that margin at that dispatch."""
        return cls(kind, int(row), float(margin - np.vdot(slope, dispatch)), slope)

    def margin(self, dispatch: Floats) -> float:
        return self.constant + (float(np.vdot(self.slope, dispatch)) if dispatch.any() else self.at_rest)

    def sparing(self, others: Floats, about: Floats, margin: float) -> Cut:
        """Tilted `about` a dispatch towards the first of `others` that it forbids, to give that side `margin`.

        It stays as it is if the tilt would forbid one that it allows.
        """
        short, ways = margin - np.array([self.margin(other) for other in others]), others - about
        if not (short > margin).any():
            return self
        way = ways[np.argmax(short > margin)]
        along = np.tensordot(ways, way, 2) / np.vdot(way, way)
        tilt = (short[along > 0.5] / along[along > 0.5]).max() * way / np.vdot(way, way)
        tilted = replace(self, constant=self.constant - float(np.vdot(tilt, about)), slope=self.slope + tilt)
        return self if any(tilted.margin(other) < 0 for other in others[short <= margin]) else tilted

    def shifted(self, margin: float) -> Cut:
        return replace(self, constant=self.constant + margin)


def idle_slopes(pumps: Floats) -> Floats:
    """The slopes (rows, 5, pumps) of rows whose pumps do not respond, and drift the worst way."""
    slopes = np.zeros((len(pumps), 5, pumps.shape[1]))
    slopes[:, POWER] = pumps
    slopes[:, DRIFT_DOWN] = -np.maximum(pumps, 0)
    slopes[:, DRIFT_UP] = np.minimum(pumps, 0)
    return slopes


def reach_slopes(pumps: Floats) -> Floats:
    """The slopes of rows for which each pump goes to its better end. No policy does more."""
    slopes = idle_slopes(pumps)
    slopes[:, DOWN] = np.maximum(-pumps, 0)
    slopes[:, UP] = np.maximum(pumps, 0)
    return slopes


def end_slopes(pumps: Floats, end: int) -> Floats:
    """The slopes of rows for which all pumps go to the same `end`, DOWN or UP."""
    slopes = idle_slopes(pumps)
    slopes[:, end] = -pumps if end == DOWN else pumps
    return slopes


def tap_slopes(slopes: Floats) -> Floats:
    """The slopes (rows, 5, pumps) of what live taps add to rows, from those of their `Allowance`."""
    whole = np.zeros((len(slopes), 5, slopes.shape[2]))
    whole[:, POWER] = slopes[:, 0]
    whole[:, [DOWN, DRIFT_DOWN]] = slopes[:, [1]]
    whole[:, [UP, DRIFT_UP]] = slopes[:, [2]]
    return whole


def worst_drift(pumps: Floats, dispatch: Floats) -> Floats:
    """The drift (rows, pumps) in kW that harms each row most."""
    return np.where(pumps > 0, -dispatch[DRIFT_DOWN], dispatch[DRIFT_UP])


def best_move(pumps: Floats, dispatch: Floats, as_one: bool) -> Floats:
    """The response (rows, pumps) in kW that helps each row most, if the pumps move `as_one` or each by itself."""
    if not as_one:
        return np.where(pumps > 0, dispatch[UP], -dispatch[DOWN])
    moves = np.array([0 * dispatch[UP], -dispatch[DOWN], dispatch[UP]])
    return moves[np.argmax(pumps @ moves.T, axis=1)]


def tightest(margins: Floats, slopes: Floats, scale: Floats) -> list[int]:
    """For each column of `margins` (cuts, dispatches), the broken cuts that ask most in either direction.

    A cut asks for the distance, in units of `scale` kW, to where it holds.
    """
    pull = slopes[:, POWER] * scale
    distance = margins / (np.abs(pull).sum(axis=1) + 1e-9)[:, None]
    rising = pull.sum(axis=1) > 0
    picks: set[int] = set()
    for members in (np.flatnonzero(rising), np.flatnonzero(~rising)):
        if len(members):
            first = members[np.argmin(distance[members], axis=0)]
            picks.update(first[margins[first, np.arange(len(first))] < 0].tolist())
    return sorted(picks)
