"""The linear system of one Newton step in the heads."""

import numpy as np
import qdldl
from scipy import sparse

from ..arrays import Floats, Ints


class HeadSystem:
    """Solves J x = b, where J is the derivative of each free node's net outflow by the free nodes' heads.

    J is symmetric but for the few links whose two ends feel different slopes: a valve that holds a pressure, and
    a pump that draws another flow than it delivers. The symmetric part is factored on a fixed pattern, and the
    remaining entries come in through the Woodbury identity.
    """

    def __init__(self, start: Ints, end: Ints, free: int, uneven: Ints) -> None:
        self._start, self._end, self._free = start, end, free
        self._inner = np.flatnonzero((start < free) & (end < free))
        self._uneven = np.intersect1d(uneven, self._inner)
        low, high = np.minimum(start, end)[self._inner], np.maximum(start, end)[self._inner]
        keys, slots = np.unique(np.r_[np.arange(free) * (free + 1), high * free + low], return_inverse=True)
        self._size = len(keys)
        diagonal = np.r_[slots[:free], self._size]
        self._slots = np.r_[diagonal[np.minimum(start, free)], diagonal[np.minimum(end, free)], slots[free:]]
        pointers = np.searchsorted(keys, np.arange(free + 1) * free)
        self._matrix = sparse.csc_matrix((np.ones(self._size), keys % free, pointers), shape=(free, free))
        self._solver: qdldl.Solver | None = None
        self._correction: tuple[Floats, Ints] | None = None

    def factor(self, out_by_start: Floats, out_by_end: Floats, in_by_start: Floats, in_by_end: Floats) -> None:
        """Factor J from the slopes, all positive, of the flow that leaves each link's start and enters its end."""
        shared = np.minimum(out_by_end, in_by_start)
        weights = np.concatenate([out_by_start, in_by_end, -shared[self._inner]])
        self._matrix.data[:] = np.bincount(self._slots, weights, self._size + 1)[:-1]
        if self._solver is None:
            self._solver = qdldl.Solver(self._matrix, upper=True)
        else:
            self._solver.update(self._matrix, upper=True)
        self._correction = None
        if len(self._uneven):
            gap = (out_by_end - in_by_start)[self._uneven]
            if gap.any():
                self._prepare_correction(self._uneven[gap != 0], gap[gap != 0])

    def _prepare_correction(self, links: Ints, gap: Floats) -> None:
        rows = np.where(gap > 0, self._start[links], self._end[links])
        columns = np.where(gap > 0, self._end[links], self._start[links])
        entries = np.zeros((len(links), self._free))
        entries[np.arange(len(links)), rows] = -np.abs(gap)
        response = np.array([self.solve(entry) for entry in entries]).T
        self._correction = response @ np.linalg.inv(np.eye(len(links)) + response[columns]), columns

    def solve(self, right_side: Floats) -> Floats:
        assert self._solver is not None
        x = self._solver.solve(right_side)
        if self._correction is not None:
            response, columns = self._correction
            x -= response @ x[columns]
        return x
