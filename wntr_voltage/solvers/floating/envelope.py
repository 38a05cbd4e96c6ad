"""The least water that the tanks must hold at each time if the limits are still to be met."""

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...problem.data import Problem
from ...problem.switching import LEFT, ON
from ...water.compiled import compiled
from .band import Band
from .period_summary import Summary

# A mode feeds or draws on a tank if it moves this share of the most water that it moves in any.
_FELT = 0.05


class Envelope:
    """It is worked out backwards, with every group in the mode that does most, for each of some sets of tanks.

    A booster can save one tank at the cost of another, so the sets are: each tank, those that one mode feeds, those
    together with all that draw on them, and all tanks. `counted` lists the kinds of drive that can run out of starts.
    """

    def __init__(
        self, problem: Problem, summaries: list[list[Summary]], expected: Floats, band: Band, counted: list[Ints]
    ) -> None:
        self._summaries, self._expected, self._band = summaries, expected, band
        area = problem.network.tank_areas
        self._sets = _sets(summaries[0], expected[0], area)
        self._mean = self._sets * area / (self._sets @ area)[:, None]
        self._counted = counted
        self._with_all = self._least()
        self._with_fewer: dict[tuple[int, int], Floats] = {}

    def out_of_reach(self, t: int, volume: Floats, switches: Ints) -> Floats:
        """By how many metres each path is too low at boundary `t`. More is needed where pumps have stopped for good."""
        needed = [self._with_all[t]]
        cases = np.zeros((len(volume), 1 + len(self._counted)), dtype=np.int64)
        for number, kind in enumerate(self._counted):
            working = np.sum([(switches[:, ON, k] > 0) | (switches[:, LEFT, k] > 0) for k in kind], axis=0)
            for count in range(int(working.min()), len(kind)):
                if (number, count) not in self._with_fewer:
                    self._with_fewer[number, count] = self._least(kind, count)
                cases[working == count, 1 + number] = len(needed)
                needed.append(self._with_fewer[number, count][t])
        return _too_low(volume @ self._mean.T, np.array(needed), cases)

    def _least(self, kind: Ints | None = None, working: int = 0) -> Floats:
        """(boundaries, sets): the least mean volume, if only so many of one `kind` of drives are `working`."""
        needed, high = self._band.low @ self._mean.T, self._band.high
        for t in reversed(range(1, len(self._summaries))):
            # A set gains most when it holds no more than it must, and the other tanks are high.
            lowered = self._expected[t + 1] + (needed[t + 1] - self._mean @ self._expected[t + 1])[:, None]
            volumes, most = np.c_[np.ones(len(lowered)), np.where(self._sets, lowered, high[t])], np.zeros(len(lowered))
            for group in self._summaries[t]:
                usable = group.usable.copy()
                if kind is not None:
                    usable &= group.on[:, np.isin(group.drives, kind)].sum(axis=1) <= working
                most += np.einsum("sj,mjs->ms", self._mean, group.rise[usable] @ volumes.T).max(axis=0)
            needed[t] = np.maximum(needed[t], needed[t + 1] - most)
            if kind is None:
                needed[t] = np.minimum(needed[t], self._mean @ high[t])
        return needed


@compiled
def _too_low(held: Floats, needed: Floats, cases: Ints) -> Floats:
    """For each path, the sum over the sets of what it has `held` less than the most `needed` in any of its `cases`."""
    short = np.zeros(len(held))
    for path in range(len(held)):
        for k in range(held.shape[1]):
            most = held[path, k]
            for case in range(cases.shape[1]):
                most = max(most, needed[cases[path, case], k])
            short[path] += most - held[path, k]
    return short


def _water_moved(group: Summary, volume: Floats, area: Floats) -> Floats:
    """(modes, tanks): the m3 that each mode adds in a period, where that is enough to be felt."""
    moved = (group.rise - group.rise[0]) @ np.r_[1, volume] * area
    return moved * (np.abs(moved) > _FELT * np.abs(moved).max(axis=1, keepdims=True, initial=1e-3))


def _sets(period: list[Summary], volume: Floats, area: Floats) -> Flags:
    """(sets, tanks)."""
    moved = np.vstack([_water_moved(group, volume, area) for group in period])
    feeds, draws = moved > 0, moved < 0
    # Only a mode that feeds about what it draws is taken for a booster; one that also has a source is not.
    boosts = np.abs(moved.sum(axis=1)) < np.abs(moved).sum(axis=1) / 4
    downstream = np.eye(len(area), dtype=bool) | draws[boosts].T @ feeds[boosts]
    for _ in range(len(area).bit_length()):
        downstream = downstream @ downstream
    sets = np.vstack([np.eye(len(area), dtype=bool), feeds, feeds @ downstream, np.ones((1, len(area)), dtype=bool)])
    return np.unique(sets[sets.any(axis=1)], axis=0) if len(area) else sets[:0]
