"""A CasADi program under construction, with elastic limits that keep their names."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import casadi as ca
import numpy as np

from ...arrays import Floats, Ints
from ...errors import SolverError
from ...water.laws import Expression
from ..highs import highs_found, highs_options
from ..problem import Miss, Watch

_LOG = logging.getLogger(__name__)
# A limit counts as met down to this margin, on the scale of its row.
_MET = 1e-6
_MIP = {"mip_rel_gap": 1e-3, "mip_max_nodes": 30, "mip_pscost_minreliable": 0, "mip_allow_restart": False}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "max_iter": 300,
    "mu_strategy": "adaptive",
    "bound_relax_factor": 0,
}
# The rows are scaled already, and MUMPS's own care takes a third of the time.
_QUICK = {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "mumps_pivot_order": 0, "min_refinement_steps": 0}
# Shut valves and pumps without reserve leave the feasible set no interior, where the settings above can stall.
_CAUTIOUS = {"mu_strategy": "monotone", "bound_relax_factor": 1e-9, "tol": 1e-7}


class ContradictionError(SolverError):
    """HiGHS proved that the constraints that are not elastic cannot all hold."""


class StuckError(SolverError):
    """IPOPT ended where those constraints do not hold and no small move helps. That proves nothing."""


class CutShortError(SolverError):
    """The search for binaries reached its limit on nodes with no answer."""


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
        self._limits: list[tuple[Sequence[str], Sequence[str], Ints, Expression, Floats]] = []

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
        kind: str | Sequence[str],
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
            ([kind] * len(elements) if isinstance(kind, str) else kind, elements, periods, margin, units)
        )

    @property
    def objective(self) -> Expression:
        return self.cost + self.penalty * self._shortfall

    def solve(self, linear: bool, watch: Watch) -> None:
        """By HiGHS if `linear`, else by IPOPT. Raises unless the solver succeeds.

        A limit may be missed only because meeting it costs more than the penalty. So a linear program that misses
        one is solved for the least shortfall alone, and if that is none, for the least cost without any.
        """
        self._x = ca.vertcat(*self._variables)
        self._minimise(self.objective, linear, watch)
        if linear and not any(self._discrete) and self._missed():
            priced = self._found
            self._minimise(self._shortfall, linear, watch)
            if self._missed():
                self._found = priced
            else:
                self.require(self._shortfall, 0, self.values(self._shortfall)[0].item() + _MET / 10)
                self._minimise(self.objective, linear, watch)

    def _missed(self) -> bool:
        return any(miss.amount for miss in self.misses())

    def _minimise(self, objective: Expression, linear: bool, watch: Watch) -> None:
        problem = {"x": self._x, "f": objective, "g": ca.vertcat(*self._constraints)}
        bounds = {name: np.concatenate(parts).tolist() for name, parts in self._bounds.items()}
        for solver in self._solvers(problem, linear, watch):
            self._found = solver(**bounds)["x"]
            watch.remaining()
            status = solver.stats()["return_status"]
            if status == "NonIpopt_Exception_Thrown":
                raise KeyboardInterrupt
            if highs_found(solver, watch) if linear else solver.stats()["success"]:
                return
            _LOG.info("%s ends with '%s'.", "HiGHS" if linear else "IPOPT", status)
        if status == "Infeasible":
            raise ContradictionError("The equations of the full model have no solution, whatever the limits.")
        if status == "Infeasible_Problem_Detected":
            raise StuckError("IPOPT found no solution of the full model's equations, though there may be one.")
        if status == "Solution limit reached":
            raise CutShortError("HiGHS found no choice of the valves' modes within its limit on nodes.")
        raise SolverError(f"{'HiGHS' if linear else 'IPOPT'} failed: {status}.")

    def _solvers(self, problem: dict[str, Expression], linear: bool, watch: Watch) -> Iterator[ca.Function]:
        """The solvers to try in turn."""
        if linear:
            yield ca.qpsol("convex", "highs", problem, highs_options(watch, self._discrete, **_MIP))
            return
        for settings in (_IPOPT | _QUICK, _IPOPT | _CAUTIOUS):
            ipopt = settings | {"max_wall_time": min(watch.remaining(), 1e9)}
            options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
            yield ca.nlpsol("exact", "ipopt", problem, options)

    def values(self, *expressions: Expression) -> list[Floats]:
        function = ca.Function("values", [self._x], [ca.SX(expression) for expression in expressions])
        return [value.full() for value in function.call([self._found])]

    def misses(self) -> tuple[Miss, ...]:
        """The limits that are missed or that bind."""
        found = []
        margins = self.values(*(limit[3] for limit in self._limits))
        for (kinds, elements, periods, _, units), margin in zip(self._limits, margins):
            for row, column in np.argwhere(margin < 100 * _MET * units):
                missed = -margin[row, column] if margin[row, column] < -_MET * units[row, column] else 0.0
                found.append(Miss(kinds[row], elements[row], int(periods[column]), missed))
        return tuple(found)
