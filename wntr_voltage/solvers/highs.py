"""The one call of the HiGHS inside CasADi, and a sparse linear program put together for it from blocks."""

import logging
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..errors import SolverError
from .status import Answer, Deadline, Termination

_LOG = logging.getLogger(__name__)
# Slopes beyond these come from the leak through shut links, and only upset HiGHS.
_TINY, _HUGE = 1e-7, 1e4
_TERMINATIONS = {
    "Optimal": Termination.SOLVED,
    "Infeasible": Termination.INFEASIBLE,
    "Solution limit reached": Termination.NODE_LIMIT,
}


def highs(
    matrix: ca.DM, vectors: dict[str, Floats], deadline: Deadline, discrete: Sequence[bool] = (), **settings: Any
) -> Answer:
    """Minimise g @ x with lbx <= x <= ubx and lba <= matrix @ x <= uba; `vectors` has those five."""
    own = {"output_flag": False, "time_limit": deadline.remaining(), **settings}
    options = {"highs": own, "error_on_fail": False, **({"discrete": discrete} if any(discrete) else {})}
    solver = ca.conic("linear", "highs", {"a": matrix.sparsity()}, options)
    found, stats = solver(a=matrix, **{name: vector.tolist() for name, vector in vectors.items()}), solver.stats()
    deadline.remaining()
    termination = _TERMINATIONS.get(stats["return_status"], Termination.FAILED)
    if termination is Termination.NODE_LIMIT and stats["primal_solution_status"] == "Feasible":
        termination = Termination.SOLVED
    if termination is not Termination.SOLVED:
        _LOG.info("HiGHS ends with '%s' under the options %s.", stats["return_status"], settings)
    x = found["x"].full().ravel()
    return Answer(termination, stats["return_status"], x, float(vectors["g"] @ x), -found["lam_a"].full().ravel())


class LinearProgram:
    """Minimise cost @ x with bounds on x and on rows of A x."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Floats] = []
        self._whole: list[bool] = []
        self._width = self._height = 0

    def variables(
        self, cost: Floats, lower: float | Floats = 0.0, upper: float | Floats = np.inf, whole: bool = False
    ) -> Ints:
        """Add a variable for each entry of `cost`, and return their columns in its shape."""
        self._whole += [whole] * cost.size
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
        block = np.empty((3, *np.broadcast(rows, columns, values).shape))
        block[0], block[1], block[2] = rows, columns, values
        self._entries.append(block.reshape(3, -1))

    def solve(self, deadline: Deadline, **settings: Any) -> Answer:
        """The optimum. Every limit in these programs is elastic, so any other outcome is a failure of HiGHS."""
        cost, lower, upper = np.hstack(self._columns)
        least, most = np.hstack(self._rows)
        every = np.concatenate(self._entries, axis=1)
        every = every[:, np.abs(every[2]) > _TINY]
        entries = sparse.csc_array(
            (every[2].clip(-_HUGE, _HUGE), tuple(every[:2].astype(np.int32))), shape=(self._height, self._width)
        )
        matrix = ca.DM(
            ca.Sparsity(*entries.shape, entries.indptr.tolist(), entries.indices.tolist()), entries.data.tolist()
        )
        vectors = {"g": cost, "lbx": lower, "ubx": upper, "lba": least, "uba": most}
        # Stiff tanks can defeat one method by rounding where the other gets through.
        for method in (settings, {"presolve": "off", "solver": "ipm"}):
            if (answer := highs(matrix, vectors, deadline, self._whole, **method)).termination is Termination.SOLVED:
                return answer
        raise SolverError(f"HiGHS failed: {answer.message}.")
