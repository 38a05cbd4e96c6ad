"""Sensitivities of squared voltages, by forward and adjoint solves on one sparse factorisation."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from ..arrays import Floats, Ints
from ..errors import SolverError
from .circuit import Linearisation

_BLOCK = 32


class Factors:
    """A sparse LU factorisation that is made when first used, and again after pickling."""

    def __init__(self, matrix: csc_array) -> None:
        self._matrix = matrix

    @cached_property
    def lu(self) -> SuperLU:
        try:
            # Feeders are nearly trees: supernodes do not pay, and the symmetric ordering leaves little fill.
            return splu(self._matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        except RuntimeError as error:
            raise SolverError(f"The feeder's equations are singular ({error}). Is part of it left floating?") from None

    def __getstate__(self) -> dict[str, Any]:
        return {"_matrix": self._matrix}


class Sensitivity:
    """d(V^2)/du for the watched nodes, where u is the loads' errors and then the pumps' kW."""

    def __init__(self, equations: Linearisation, factors: Factors | None = None) -> None:
        self._equations = equations
        self._factors = factors or Factors(equations.jacobian)

    def along(self, directions: Floats) -> Floats:
        """The change (nodes, k) for each column of `directions` (inputs, k): one forward solve each."""
        return self._equations.outputs @ self._factors.lu.solve(self._equations.inputs @ directions)

    def rows(self, nodes: Ints) -> Floats:
        """The whole rows (nodes, inputs) of some nodes: one adjoint solve each, or a forward one for each input."""
        equations = self._equations
        rows = np.empty((len(nodes), equations.inputs.shape[1]))
        if rows.shape[1] < len(nodes):
            outputs = equations.outputs[nodes]
            for first in range(0, rows.shape[1], _BLOCK):
                some = slice(first, first + _BLOCK)
                rows[:, some] = outputs @ self._factors.lu.solve(equations.inputs[:, some].toarray())
            return rows
        for first in range(0, len(nodes), _BLOCK):
            picks = equations.outputs[nodes[first : first + _BLOCK]].toarray().T
            rows[first : first + _BLOCK] = (equations.inputs.T @ self._factors.lu.solve(picks, "T")).T
        return rows
