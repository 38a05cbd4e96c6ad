"""CasADi expressions as lists of instructions, which compiled code can run. So each law is written only once."""

from enum import IntEnum

import casadi as ca
import numpy as np

from ..arrays import Floats, Ints
from .compiled import compiled, inner
from .laws import Expression

Op = IntEnum(  # type: ignore[misc]
    "Op",
    "CONST INPUT OUTPUT MUL ADD SUB DIV EXP LOG ASSIGN NEG SQ TWICE INV SQRT POW CONSTPOW LT LE EQ NE NOT AND OR FABS "
    "SIGN FMIN FMAX IF_ELSE_ZERO",
)
_OPS = {getattr(ca, f"OP_{op.name}"): op for op in Op}


def _op(casadi_id: int) -> Op:
    if casadi_id not in _OPS:
        names = {getattr(ca, name): name for name in dir(ca) if name.startswith("OP_")}
        raise NotImplementedError(
            f"The tape cannot run CasADi's operation {names.get(casadi_id, casadi_id)} (CasADi {ca.__version__}). "
            "Write the law without it, or add it to Op and _applied in water/tape.py."
        )
    return _OPS[casadi_id]


class Tape:
    """A function of scalar `inputs`. A row of `code` has an `Op`, the slot that it writes, and two that it reads."""

    def __init__(self, inputs: list[Expression], outputs: list[Expression]) -> None:
        function = ca.Function("tape", inputs, [ca.densify(ca.SX(output)) for output in outputs], {"cse": True})
        rows, self.constants = [], np.zeros(function.n_instructions())
        for k in range(len(self.constants)):
            op, reads = _op(function.instruction_id(k)), function.instruction_input(k) or [0]
            rows.append((op, function.instruction_output(k)[0], reads[0], reads[-1]))
            if op is Op.CONST:
                self.constants[k] = function.instruction_constant(k)
        self.code, self.slots, self._outputs = np.array(rows, dtype=np.int64), function.sz_w(), len(outputs)

    def __call__(self, first: Floats, *others: Floats | float) -> Floats:
        """(outputs, lanes), for inputs that have a value in each lane."""
        lanes = len(first)
        inputs, outputs = np.empty((1 + len(others), lanes)), np.empty((self._outputs, lanes))
        for k, values in enumerate((first, *others)):
            inputs[k] = values
        run(self.code, self.constants, 0, len(self.code), inputs, outputs, 0, lanes, np.empty(self.slots * lanes))
        return outputs


@compiled
def run(
    code: Ints,
    constants: Floats,
    begin: int,
    end: int,
    inputs: Floats,
    outputs: Floats,
    first: int,
    lanes: int,
    work: Floats,
) -> None:
    """Run the instructions from `begin` to `end`, in so many `lanes` from the `first` column."""
    # Unsigned indices spare the test for negative ones, so that these loops use vector instructions.
    count, offset = np.uint64(lanes), np.uint64(first)
    for k in range(begin, end):
        op, to, a, b = (
            code[k, 0],
            np.uint64(code[k, 1] * lanes),
            np.uint64(code[k, 2] * lanes),
            np.uint64(code[k, 3] * lanes),
        )
        if op == Op.MUL:
            for i in range(count):
                work[to + i] = work[a + i] * work[b + i]
        elif op == Op.ADD or op == Op.SUB:
            sign = 1.0 if op == Op.ADD else -1.0
            for i in range(count):
                work[to + i] = work[a + i] + sign * work[b + i]
        elif op == Op.DIV:
            for i in range(count):
                work[to + i] = work[a + i] / work[b + i]
        elif op == Op.CONST:
            for i in range(count):
                work[to + i] = constants[k]
        elif op == Op.INPUT:
            for i in range(count):
                work[to + i] = inputs[np.uint64(code[k, 2]), offset + i]
        elif op == Op.OUTPUT:
            for i in range(count):
                outputs[np.uint64(code[k, 1]), offset + i] = work[a + i]
        else:
            for i in range(count):
                work[to + i] = _applied(op, work[a + i], work[b + i])


@inner
def _applied(op: int, x: float, y: float) -> float:
    """With NUMBA_DISABLE_JIT=1 the functions of `math` would raise, where NumPy's give inf or nan."""
    if op == Op.EXP:
        return np.exp(x)
    if op == Op.LOG:
        return np.log(x)
    if op == Op.SQ:
        return x * x
    if op == Op.TWICE:
        return 2 * x
    if op == Op.INV:
        return 1 / x
    if op == Op.SQRT:
        return np.sqrt(x)
    if op == Op.NEG:
        return -x
    if op == Op.POW or op == Op.CONSTPOW:
        return x**y
    if op == Op.FMIN:
        return y if y < x or x != x else x
    if op == Op.FMAX:
        return y if y > x or x != x else x
    if op == Op.IF_ELSE_ZERO:
        return y if x else 0.0
    if op == Op.FABS:
        return abs(x)
    if op == Op.SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else x
    if op == Op.ASSIGN:
        return x
    if op == Op.LT or op == Op.LE:
        return 1.0 if x < y or (x == y and op == Op.LE) else 0.0
    if op == Op.EQ or op == Op.NE:
        return 1.0 if (x == y) == (op == Op.EQ) else 0.0
    if op == Op.NOT:
        return 0.0 if x else 1.0
    return 1.0 if (x and y) or (op == Op.OR and (x or y)) else 0.0
