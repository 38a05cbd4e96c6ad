"""Demand errors in an open project."""

import ctypes
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .text import InpText
from .toolkit import Node, Project

# A demand is never scaled to nothing, which would lose its sign.
_LEAST_FACTOR = 1e-9


class Demands:
    """Scales every category of demand at `junctions`, which are the project's indices."""

    def __init__(self, project: Project, text: InpText, junctions: Ints) -> None:
        self._project, self._junctions, self._factor = project, junctions, np.ones(len(junctions))
        self._negative_patterns = any(float(word) < 0 for row in text.rows("PATTERNS") for word in row[1:])

    @cached_property
    def _bases(self) -> list[list[float]]:
        count, value, bases = ctypes.c_int(), ctypes.c_double(), []
        for node in self._junctions.tolist():
            self._project.call("EN_getnumdemands", node + 1, ctypes.byref(count))
            calls = (
                self._project.call("EN_getbasedemand", node + 1, k + 1, ctypes.byref(value)) for k in range(count.value)
            )
            bases.append([value.value for _ in calls])
        return bases

    @cached_property
    def _has_inflows(self) -> bool:
        return self._negative_patterns or any(base < 0 for bases in self._bases for base in bases)

    def err(self, errors: Floats) -> None:
        """Each junction takes d + error x |d| at the present instant, so a positive error lessens an inflow."""
        if errors.any() and self._has_inflows:
            self._project.solve()
            errors = np.where(self._project.node_values(Node.FULL_DEMAND)[self._junctions] < 0, -errors, errors)
        self.scale(1 + errors)

    def scale(self, factor: Floats | float) -> None:
        factor = np.maximum(np.broadcast_to(factor, self._factor.shape), _LEAST_FACTOR)
        for j in np.flatnonzero(factor != self._factor).tolist():
            for k, base in enumerate(self._bases[j], 1):
                if base:
                    self._project.call(
                        "EN_setbasedemand", int(self._junctions[j]) + 1, k, ctypes.c_double(base * factor[j])
                    )
        self._factor = factor
