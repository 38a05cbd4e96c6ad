"""One step of the polish: the problem made linear about a point, with elastic limits and a trust region."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints
from ...problem.accounts import BUDGETS, COST
from ...problem.limit import SPARE
from ...water.simulation import TRICKLE
from ..highs import LinearProgram
from ..solution import NO_RESERVE, Plan
from ..status import Answer
from .iterate import Iterate
from .merit import Merit

_PRESSURE_ROWS_AT_ONCE = 4
# A pressure with less margin than this is in the program from the start.
_NEAR_M = 0.1
# The share of its power that a drive's reserve may reach.
_DEEPEST_CUT = 0.999
_PIECES = np.array([0, 0.02, 0.08, 0.2, 0.5, 1])
# A change of speed by about this much takes a pump from full flow to none, as its whole power does.
_SPEED_SCALE = 0.3
# Seconds. The scale of a tank's flow is the one that fills it in this time.
_FILLING_TIME = 6 * 3600


@dataclass(frozen=True)
class Step:
    """The plan proposed, and what the linear model predicts for it.

    `bend` is the cost that curvature adds. `margins` and their `prices` are by period, and last for the budgets.
    """

    plan: Plan
    cost: float
    shortfall: float
    bend: float
    margins: list[Floats]
    prices: list[Floats]


class TrustRegionModel:
    """Makes steps for plans that share `plan`'s choice of running pumps, and of powers or speeds.

    Its *levers* are the drives' settings, then the flows into and out of any valve and booster tanks. `scale`, `active`
    and every radius are (periods, levers). If `tied`, the `ties` mark the settings that follow the period before.
    """

    def __init__(self, merit: Merit, plan: Plan, tied: bool = False) -> None:
        self.merit, copies = merit, merit.copies
        self.ties = plan.as_before & tied
        self._flow_controlled, self.drives = list(merit.problem.network.flow_controlled), slice(len(copies.most_kw))
        tanks = [merit.problem.network.tanks[k] for k in self._flow_controlled * 2]
        flows = np.tile([tank.area * tank.span / _FILLING_TIME for tank in tanks], (len(plan.on), 1))
        self.scale, self.active = (
            np.c_[np.where(plan.holds, copies.most_kw, _SPEED_SCALE), flows],
            np.c_[plan.on, flows > 0],
        )
        slowest, fastest = np.array([drive.speed_range for drive in merit.problem.drives]).T
        self._least, self._most = np.where(plan.holds, 0, slowest), np.where(plan.holds, np.inf, fastest)
        self._watched = np.zeros((len(merit.cuts), len(copies.rows)), dtype=bool)
        self._watched[:, : copies.pressure_rows.start] = True

    def step(self, point: Iterate, radius: Floats, curvature: float) -> Step:
        """The best move of at most `radius` of each lever's scale.

        `curvature` is the second derivative of the Lagrangian by a scaled setting, taken to be the same for all.
        Only a few pressures are in the program at first; any that its answer would break are added.
        """
        margins = [self.merit.margins(t, outcome) for t, outcome in enumerate(point.outcomes)]
        for t, period in enumerate(margins):
            self._watch(t, period[:, 0], _NEAR_M)
        while True:
            model = _StepProgram(self, point, radius, curvature, margins)
            answer = model.program.solve(self.merit.deadline)
            predicted = [m[:, 0] + m[:, 1:] @ answer.values[z] for m, z in zip(margins, model.unknowns)]
            eased = answer.values[model.pressure_slack]
            if not sum(self._watch(t, values + eased[t], -SPARE / 4) for t, values in enumerate(predicted)):
                return model.read(answer, predicted)

    def _watch(self, t: int, margins: Floats, below: float) -> int:
        """Watch the lowest of period t's pressures that are `below`; returns how many were not yet watched."""
        first, watched = self.merit.copies.pressure_rows.start, self._watched[t]
        low = first + np.flatnonzero(margins[first : len(watched)] < below)
        lowest = low[np.argsort(margins[low], kind="stable")[:_PRESSURE_ROWS_AT_ONCE]]
        added = int((~watched[lowest]).sum())
        watched[lowest] = True
        return added

    def levers(self, plan: Plan) -> Floats:
        return np.c_[plan.setting, plan.tank_flow[:, :, self._flow_controlled].reshape(len(plan.on), -1)]

    def bounds(self, point: Iterate, radius: Floats) -> tuple[Floats, Floats]:
        """How far the settings, R_dn, R_up and the tanks' flows may fall and rise, side by side in each period."""
        plan, count = point.plan, self.drives.stop
        reach, of_tanks = np.hsplit(radius * self.scale * self.active, [count])
        adjusts, opens = plan.holds & self.merit.problem.responds, np.array([o.opens.ravel() for o in point.outcomes])
        values = np.c_[plan.setting - self._least, plan.down, plan.up, self.levers(plan)[:, count:]]
        falls = np.minimum(values, np.c_[reach, reach, reach, of_tanks])
        rises = np.c_[np.minimum(self._most - plan.setting, reach), reach * adjusts, reach * adjusts, of_tanks * opens]
        return -np.maximum(falls, 0), np.maximum(rises, 0)

    def moved(self, plan: Plan, moves: Floats) -> Plan:
        """The plan after `moves`, which are laid out as the `bounds` are."""
        setting, down, up, flows = np.hsplit(moves, self.drives.stop * np.arange(1, 4))
        down, up = (
            np.where(r > NO_RESERVE * self.scale[:, self.drives], r, 0) for r in (plan.down + down, plan.up + up)
        )
        tank_flow = plan.tank_flow.copy()
        tank_flow[:, :, self._flow_controlled] += flows.reshape(len(moves), 2, len(self._flow_controlled))
        tank_flow -= tank_flow.min(axis=1, keepdims=True)
        tank_flow[tank_flow < TRICKLE] = 0
        up = down if self.merit.problem.symmetric else up
        setting = plan.setting + setting
        for t, k in np.argwhere(self.ties):
            setting[t, k] = setting[t - 1, k]
        return replace(plan, setting=setting, down=down, up=up, tank_flow=tank_flow)

    def rows(self, t: int, margins: Floats) -> Ints:
        return np.r_[np.flatnonzero(self._watched[t]), len(self._watched[t]) : len(margins)]


class _StepProgram:
    """The program of one step. Its unknowns are changes from the point, and its costs are in units of the scale."""

    def __init__(
        self, model: TrustRegionModel, point: Iterate, radius: Floats, curvature: float, margins: list[Floats]
    ) -> None:
        self.model, self.merit, self.point, self.program = model, model.merit, point, LinearProgram()
        self.problem, self.states = self.merit.problem, self.merit.copies.states
        self.falls, self.rises = model.bounds(point, radius)
        self._add_unknowns()
        self._add_ties()
        self._add_curvature(radius, curvature)
        self._add_tank_balance()
        self._add_limits(margins)
        self._add_budgets()
        self._add_peaks()

    def _add_unknowns(self) -> None:
        outcomes, program = self.point.outcomes, self.program
        periods = len(outcomes)
        # Finite bounds spare the simplex method a first phase, which fails where tanks are stiff.
        free = np.full((periods, self.states), 1e3)
        free[0] = 0
        lower, upper = np.c_[-free, self.falls], np.c_[free, self.rises]
        cost = np.array([outcome.sums[COST, 1:] for outcome in outcomes]) / self.merit.cost_scale
        self.unknowns = program.variables(cost, lower, upper)
        self.moves = self.unknowns[:, self.states :]
        drives = self.model.drives.stop
        self.levers = np.r_[:drives, 3 * drives : self.moves.shape[1]]
        if self.problem.responds:
            # No steady state exists below no power, so unlike the other limits this one is not elastic.
            plan = self.point.plan
            rows = program.rows(np.minimum(plan.down - _DEEPEST_CUT * plan.setting, 0)[plan.holds])
            program.put(rows, self.moves[:, :drives][plan.holds], _DEEPEST_CUT)
            program.put(rows, self.moves[:, drives : 2 * drives][plan.holds], -1.0)
        if self.problem.symmetric:
            rows = program.rows(np.zeros(self.point.plan.on.shape), 0)
            program.put(
                rows[:, None], self.moves[:, drives : 3 * drives].reshape(periods, 2, -1), np.array([[1.0], [-1.0]])
            )

    def _add_ties(self) -> None:
        t, k = np.nonzero(self.model.ties)
        rows = self.program.rows(np.zeros(len(t)), 0)
        self.program.put(rows, self.moves[t, k], 1.0)
        self.program.put(rows, self.moves[t - 1, k], -1.0)

    def _add_curvature(self, radius: Floats, curvature: float) -> None:
        """curvature * move^2 / 2, as straight pieces that shorten towards no move."""
        free = (self.rises > self.falls)[:, self.levers] & (curvature > 0)
        edges = radius[free][:, None] * _PIECES
        self.bend_cost = np.tile(curvature * (edges[:, 1:] + edges[:, :-1]) / 2, 2)
        self.pieces = self.program.variables(self.bend_cost, 0, np.tile(np.diff(edges), 2))
        rows = self.program.rows(np.zeros(free.sum()), 0)
        self.program.put(rows, self.moves[:, self.levers][free], -1 / self.model.scale[free])
        self.program.put(rows[:, None], self.pieces, np.repeat([1.0, -1.0], len(_PIECES) - 1))

    def _add_tank_balance(self) -> None:
        """(12b)."""
        for t, outcome in enumerate(self.point.outcomes[:-1]):
            rows = self.program.rows(np.zeros(self.states), 0)
            self.program.put(rows, self.unknowns[t + 1, : self.states], -1.0)
            self.program.put(rows[:, None], self.unknowns[t], outcome.end[:, 1:])

    def _add_limits(self, margins: list[Floats]) -> None:
        """Each margin, with a slack at the penalty's price. A period's pressures share one slack."""
        program, copies, penalty = self.program, self.merit.copies, self.merit.penalty
        self.pressure_slack = program.variables(np.full(len(margins), penalty))
        slacks, self.limits = [self.pressure_slack], []
        for t, period in enumerate(margins):
            chosen = self.model.rows(t, period)
            chosen = chosen[period[chosen, 1:].any(axis=1) | (period[chosen, 0] < 0)]
            rows = program.rows(-period[chosen, 0])
            program.put(rows[:, None], self.unknowns[t], period[chosen, 1:])
            is_pressure = (chosen >= copies.pressure_rows.start) & (chosen < copies.pressure_rows.stop)
            slacks.append(program.variables(np.full((~is_pressure).sum(), penalty)))
            program.put(rows[is_pressure], self.pressure_slack[t], 1.0)
            program.put(rows[~is_pressure], slacks[-1], 1.0)
            self.limits.append((chosen, rows))
        self.slacks = np.concatenate(slacks)

    def _add_budgets(self) -> None:
        program, accounts = self.program, self.merit.copies.accounts
        by_unknown = np.stack([outcome.sums[BUDGETS, 1:] for outcome in self.point.outcomes], axis=1)
        self.budget_slopes = -by_unknown / accounts.per_metre[:, None, None]
        rows = program.rows(-self.merit.budget_margins(self.point))
        slacks = program.variables(np.full(len(rows), self.merit.penalty))
        program.put(rows[:, None, None], self.unknowns, self.budget_slopes)
        program.put(rows, slacks, 1.0)
        self.slacks = np.r_[self.slacks, slacks]
        self.limits.append((np.arange(len(rows)), rows))

    def _add_peaks(self) -> None:
        """The rise of each billed peak covers that of every period, and it falls no lower than what is paid for."""
        program, accounts = self.program, self.merit.copies.accounts
        peak_kw = np.array([outcome.peak_kw for outcome in self.point.outcomes])
        billed_kw = np.maximum(peak_kw[..., 0].max(axis=0), accounts.paid_kw)
        rise = program.variables(accounts.peak_prices / self.merit.cost_scale, accounts.paid_kw - billed_kw)
        rows = program.rows(peak_kw[..., 0] - billed_kw)
        program.put(rows, rise, 1.0)
        program.put(rows[:, :, None], self.unknowns[:, None], -peak_kw[..., 1:])

    def read(self, answer: Answer, predicted: list[Floats]) -> Step:
        plan = self.model.moved(self.point.plan, np.clip(answer.values[self.moves], self.falls, self.rises))
        shortfall, scale = float(answer.values[self.slacks].sum()), self.merit.cost_scale
        bend = float(np.sum(self.bend_cost * answer.values[self.pieces]))
        cost = self.point.cost + scale * (answer.objective - self.merit.penalty * shortfall - bend)
        by_move = np.einsum("btu,tu->b", self.budget_slopes, answer.values[self.unknowns])
        predicted = [*predicted, self.merit.budget_margins(self.point) + by_move]
        prices: list[Floats] = [np.zeros(len(margins)) for margins in predicted]
        for price, (chosen, rows) in zip(prices, self.limits):
            price[chosen] = answer.duals[rows]
        return Step(plan, cost, shortfall, bend * scale, predicted, prices)
