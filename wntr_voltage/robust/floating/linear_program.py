"""A sparse linear program put together from blocks, and solved by HiGHS."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import sparse

from ...arrays import Floats, Ints
from ...errors import SolverError
from ..highs import highs_found, highs_options
from ..problem import Watch

_LOG = logging.getLogger(__name__)
# Slopes beyond these come from the leak through shut links, and only upset HiGHS.
_TINY, _HUGE = 1e-7, 1e4


@dataclass(frozen=True)
class Answer:
    """`duals` is by row, positive where a lower bound binds."""

    values: Floats
    objective: float
    duals: Floats


class LinearProgram:
    """Minimise cost @ x with bounds on x and on rows of A x."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._width = self._height = 0

    def variables(self, cost: Floats, lower: float | Floats = 0.0, upper: float | Floats = np.inf) -> Ints:
        """Add a variable for each entry of `cost`, and return their columns in its shape."""
        block = np.empty((3, *cost.shape))
        block[0], block[1], block[2] = cost, lower, upper
        self._columns.append(block.reshape(3, -1))
        self._width += cost.size
        return np.arange(self._width - cost.size, self._width).reshape(cost.shape)

    def rows(self, lower: Floats, upper: float | Floats = np.inf) -> Ints:
        """Add an empty row for each entry of `lower`."""
        block = np.empty((2, *lower.shape))
        block[0], block[1] = lower, upper
        self._rows.append(block.reshape(2, -1))
        self._height += lower.size
        return np.arange(self._height - lower.size, self._height).reshape(lower.shape)

    def put(self, rows: Ints | int, columns: Ints | int, values: Floats | float) -> None:
        """Add entries to A; the three arguments broadcast together."""
        row, column, value = np.broadcast_arrays(rows, columns, values)
        keep = np.abs(value) > _TINY
        self._entries.append((row[keep], column[keep], np.clip(value[keep], -_HUGE, _HUGE)))

    def solve(self, watch: Watch) -> Answer:
        """The optimum. Every limit in these programs is elastic, so any other outcome is a failure of HiGHS."""
        cost, lower, upper = np.hstack(self._columns)
        least, most = np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries))
        entries = sparse.csc_array((values, (rows, columns)), shape=(self._height, self._width))
        matrix = ca.DM(
            ca.Sparsity(*entries.shape, entries.indptr.tolist(), entries.indices.tolist()), entries.data.tolist()
        )
        vectors = {"g": cost, "lbx": lower, "ubx": upper, "lba": least, "uba": most}
        # Stiff tanks can defeat one method by rounding where the other gets through.
        for method in ({}, {"presolve": "off", "solver": "ipm"}):
            solver = ca.conic("step", "highs", {"a": matrix.sparsity()}, highs_options(watch, [], **method))
            found = solver(a=matrix, **{name: vector.tolist() for name, vector in vectors.items()})
            if highs_found(solver, watch):
                x = found["x"].full().ravel()
                return Answer(x, float(cost @ x), -found["lam_a"].full().ravel())
            _LOG.info("HiGHS ends with '%s' under the options %s.", solver.stats()["return_status"], method)
        raise SolverError(f"HiGHS failed: {solver.stats()['return_status']}.")
