"""A CasADi program under construction, with elastic limits that keep their names."""

import logging
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ...arrays import Floats, Ints
from ...errors import SolverError
from ...problem.limit import Limit, Violation
from ...water.laws import Expression
from ..highs import highs
from ..ipopt import ipopt
from ..status import Deadline, Termination

_LOG = logging.getLogger(__name__)
# Metres, on the scale of a row. A limit is met down to the solvers' own tolerance, and binds within 100 times that.
_MET, _BINDS = 1e-6, 1e-4
_MIP = {"mip_rel_gap": 1e-3, "mip_max_nodes": 30, "mip_pscost_minreliable": 0, "mip_allow_restart": False}
_FAILURES = {
    Termination.INFEASIBLE: "The equations of the full model have no solution, whatever the limits.",
    Termination.STUCK: "IPOPT found no solution of the full model's equations, though there may be one.",
    Termination.NODE_LIMIT: "HiGHS found no choice of the valves' modes within its limit on nodes.",
}


class ProgramError(SolverError):
    """A solver gave no answer, for the reason in `termination`."""

    termination: Termination


class Program:
    """Variables and expressions are matrices, with a column for each step or period.

    `penalty` is the cost of missing a limit by one unit of its row.
    """

    def __init__(self, penalty: float) -> None:
        self.penalty = penalty
        self.cost: Expression = 0
        self._shortfall: Expression = 0
        self._variables: list[Expression] = []
        self._constraints: list[Expression] = []
        self._bounds: dict[str, list[Floats]] = {name: [] for name in ("lbx", "ubx", "x0", "lbg", "ubg")}
        self._found = ca.DM()
        self._discrete: list[bool] = []
        self._limits: list[tuple[Sequence[Limit], Sequence[str], Ints, Expression, Floats]] = []

    def _keep(self, shape: tuple[int, int], **values: float | Floats) -> None:
        for name, value in values.items():
            self._bounds[name].append(np.broadcast_to(value, shape).ravel(order="F"))

    def variable(
        self,
        shape: tuple[int, int],
        lower: float | Floats = -np.inf,
        upper: float | Floats = np.inf,
        guess: float | Floats = 0.0,
        discrete: bool = False,
    ) -> Expression:
        symbol = ca.SX.sym("x", *shape)
        self._variables.append(ca.vec(symbol))
        self._keep(shape, lbx=lower, ubx=upper, x0=guess)
        self._discrete += [discrete] * symbol.numel()
        return symbol

    def require(self, expression: Expression, lower: float | Floats = 0.0, upper: float | Floats = 0.0) -> None:
        """lower <= expression <= upper; by default expression = 0."""
        self._constraints.append(ca.vec(ca.densify(expression)))
        self._keep(expression.shape, lbg=lower, ubg=upper)

    def limit(
        self,
        kind: Limit | Sequence[Limit],
        elements: Sequence[str],
        periods: Ints,
        margin: Expression,
        unit: float | Floats = 1.0,
    ) -> None:
        """Require margin >= 0, elastically. Its rows are `elements`, and its columns fall in `periods`.

        `unit` is how much of the margin counts as one metre.
        """
        units = np.broadcast_to(unit, margin.shape)
        slack = self.variable(margin.shape, 0)
        self.require(margin / units + slack, 0, np.inf)
        self._shortfall += ca.sum1(ca.vec(slack))
        self._limits.append(
            ([kind] * len(elements) if isinstance(kind, Limit) else kind, elements, periods, margin, units)
        )

    @property
    def objective(self) -> Expression:
        return self.cost + self.penalty * self._shortfall

    def solve(self, linear: bool, deadline: Deadline) -> None:
        """By HiGHS if `linear`, else by IPOPT. Raises unless the solver succeeds.

        A limit may be missed only because meeting it costs more than the penalty. So a linear program that misses
        one is solved for the least shortfall alone, and if that is none, for the least cost without any.
        """
        self._x = ca.vertcat(*self._variables)
        self._minimise(self.objective, linear, deadline)
        if linear and not any(self._discrete) and self._missed():
            _LOG.info("The cheapest answer misses a limit, so the least shortfall is sought.")
            priced = self._found
            self._minimise(self._shortfall, linear, deadline)
            if self._missed():
                self._found = priced
            else:
                self.require(self._shortfall, 0, self.values(self._shortfall)[0].item() + _MET / 10)
                self._minimise(self.objective, linear, deadline)

    def _missed(self) -> bool:
        return any(found.amount for found in self.violations())

    def _minimise(self, objective: Expression, linear: bool, deadline: Deadline) -> None:
        x, rows = self._x, ca.vertcat(*self._constraints)
        bounds = {name: np.concatenate(parts) for name, parts in self._bounds.items()}
        if linear:
            matrix, *vectors = ca.Function("linear", [x], [ca.jacobian(rows, x), rows, ca.gradient(objective, x)])(0)
            offset, cost = (vector.full().ravel() for vector in vectors)
            ends = {
                "lbx": bounds["lbx"],
                "ubx": bounds["ubx"],
                "lba": bounds["lbg"] - offset,
                "uba": bounds["ubg"] - offset,
            }
            answer = highs(matrix, {"g": cost, **ends}, deadline, self._discrete, **_MIP)
        else:
            answer = ipopt({"x": x, "f": objective, "g": rows}, bounds, deadline)
        if answer.termination is not Termination.SOLVED:
            failed = f"{'HiGHS' if linear else 'IPOPT'} failed: {answer.message}."
            error = ProgramError(_FAILURES.get(answer.termination, failed))
            error.termination = answer.termination
            raise error
        self._found = ca.DM(answer.values.tolist())

    def values(self, *expressions: Expression) -> list[Floats]:
        function = ca.Function("values", [self._x], [ca.SX(expression) for expression in expressions])
        return [value.full() for value in function.call([self._found])]

    def violations(self) -> tuple[Violation, ...]:
        """The limits that are missed or that bind."""
        found = []
        margins = self.values(*(limit[3] for limit in self._limits))
        for (kinds, elements, periods, _, units), margin in zip(self._limits, margins):
            for row, column in np.argwhere(margin < _BINDS * units):
                missed = -margin[row, column] if margin[row, column] < -_MET * units[row, column] else 0.0
                found.append(Violation(kinds[row], elements[row], int(periods[column]), missed))
        return tuple(found)
