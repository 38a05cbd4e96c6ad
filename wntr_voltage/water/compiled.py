"""CasADi functions called on NumPy arrays without conversion, which would cost more than the call."""

import casadi as ca
import numpy as np

from ..arrays import Flags, Floats
from .laws import Expression


class Compiled:
    """A function of column vectors with one matrix as its result. Not for use by two threads at once."""

    def __init__(self, inputs: list[Expression], columns: list[Expression]) -> None:
        self._function = ca.Function("compiled", inputs, [ca.densify(ca.horzcat(*columns))])
        self._buffer, self._evaluate = self._function.buffer()
        self._inputs = [np.zeros(symbol.numel()) for symbol in inputs]
        self._output = np.zeros(self._function.size_out(0)[::-1])
        for k, array in enumerate(self._inputs):
            if array.size:
                self._buffer.set_arg(k, array.data)
        if self._output.size:
            self._buffer.set_res(0, self._output.reshape(-1).data)

    def __call__(self, *values: Floats | Flags | float) -> Floats:
        """The result as (columns, length of a column)."""
        for array, value in zip(self._inputs, values):
            array[:] = value
        self._evaluate()
        return self._output.copy()


def slope(value: Expression, symbol: Expression) -> Expression:
    """The derivative of each entry of `value` by the same entry of `symbol`, for laws that act entry by entry."""
    return ca.jtimes(value, symbol, type(symbol).ones(symbol.sparsity()))
