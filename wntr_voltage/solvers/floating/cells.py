"""Which of the beam's paths are so alike that only the best of them need go on."""

import numpy as np

from ...arrays import Floats, Ints
from ...problem.accounts import BUDGETS
from ...problem.switching import LEFT, ON, WAIT, Switching
from ...problem.terms import Measure
from ...water.compiled import compiled
from .merit import Merit
from .zones import Group

# The power of all drives together is cut into this many cells.
_PEAK_CELLS = 20


class Cells:
    """Paths share a cell if they hold about as much water, have used about as much, and are as free to switch."""

    def __init__(self, merit: Merit, groups: list[Group], switching: Switching) -> None:
        self._accounts, self._most_kw = merit.copies.accounts, merit.copies.most_kw.sum()
        tanks = merit.problem.network.tanks
        self._span = np.array([tank.span for tank in tanks])
        random = np.random.default_rng(0)
        self._hashes = random.integers(2**62, size=len(tanks) + self._accounts.count - 1 + len(self._accounts.paid_kw))
        self._drive_hashes = random.integers(2**62, size=len(merit.problem.drives))
        for group in groups:
            for kind in group.kinds:
                self._drive_hashes[group.drives[kind]] = self._drive_hashes[group.drives[kind[0]]]
        # A pump's state tells paths apart if it limits what the pump may do next, or what that costs.
        self._drive_hashes *= switching.matters | self._accounts.weights[Measure.STARTS].any(axis=(0, 1))

    def best_of_each(
        self, rank: Floats, volume: Floats, totals: Floats, peak_kw: Floats, switches: Ints, count: float
    ) -> Ints:
        """The best path of each cell, in order of rank, where a tank's span and a budget are cut into `count` cells."""
        budgets = (self._accounts.allowed - totals[:, BUDGETS]) * (count / self._accounts.spans)
        places = np.hstack([volume * (count / self._span), budgets, peak_kw * (_PEAK_CELLS / self._most_kw)])
        best = _best_of_each(rank, np.ascontiguousarray(places), self._hashes, switches, self._drive_hashes)
        return best[np.argsort(rank[best], kind="stable")]


@compiled
def _best_of_each(rank: Floats, places: Floats, hashes: Ints, switches: Ints, drive_hashes: Ints) -> Ints:
    """By a hash table with open addressing, which is at most half full."""
    size = 2 * len(rank) + 1
    keys, best = np.zeros(size, dtype=np.int64), np.full(size, -1)
    for path in range(len(rank)):
        key = np.int64(0)
        for k in range(len(hashes)):
            key += np.int64(places[path, k]) * hashes[k]
        for k in range(len(drive_hashes)):
            state = switches[path, :, k]
            code = (np.int64(state[LEFT]) * 2**16 + np.int64(state[WAIT]) * 2 + state[ON]) * 0x2545F4914F6CDD1D
            key += (code ^ code >> 29) * drive_hashes[k]
        slot = key % size
        while best[slot] >= 0 and keys[slot] != key:
            slot = (slot + 1) % size
        if best[slot] < 0 or rank[path] < rank[best[slot]]:
            keys[slot], best[slot] = key, path
    return best[best >= 0]
