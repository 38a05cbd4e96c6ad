"""One step of the search: the problem made linear about a point, with elastic limits and a trust region."""

from __future__ import annotations

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Flags, Floats, Ints
from ..dispatch import Cuts
from ..problem import Plan, Watch
from .copies import SPARE, Copies, Outcome, Point
from .drive_limits import POWER_IN_METRES
from .linear_program import Answer, LinearProgram
from .switching import add_switching_limits

_PRESSURE_ROWS_AT_ONCE = 4
_MOST_NODES = 300
_PIECES = np.array([0, 0.02, 0.08, 0.2, 0.5, 1])


@dataclass(frozen=True)
class Option:
    """Another way to run one station in one period, and what a run of that period alone showed."""

    period: int
    station: Flags
    plan: Plan
    outcome: Outcome


@dataclass(frozen=True)
class Choices:
    """The discrete side of a step: at most `changes` of the options, and none of the on/off tables in `taboo`."""

    options: list[Option]
    changes: int
    taboo: list[Flags]


@dataclass(frozen=True)
class Step:
    """The plan proposed, and what the linear model predicts for it.

    `bend` is the cost that curvature adds. `margins` and their `prices` are by period.
    """

    plan: Plan
    cost: float
    shortfall: float
    bend: float
    margins: list[Floats]
    prices: list[Floats]


class Stepper:
    """Makes steps for one problem and one set of voltage cuts. Costs are in units of `cost_scale`.

    `curvature` is the second derivative of the Lagrangian by a scaled setting, taken to be the same for all.
    """

    def __init__(
        self, copies: Copies, cuts: list[Cuts], cost_scale: float, watch: Watch, curvature: float = 0.0
    ) -> None:
        self.copies, self.cuts, self.cost_scale, self.watch = copies, cuts, cost_scale, watch
        self.penalty = 10.0
        self.curvature = curvature
        drives = copies.problem.drives
        self.scale = np.where(copies.holds_power, copies.most_kw, 1.0)
        self._least, self._most = np.array([(0, np.inf) if d.holds_power else d.speed_range for d in drives]).T
        reach = [np.abs(period.slope[:, 0]) @ copies.most_kw for period in cuts]
        self.cut_scale = [POWER_IN_METRES / np.maximum(pu, 1e-5) for pu in reach]
        self._values: WeakKeyDictionary[Point, list[Floats]] = WeakKeyDictionary()
        self._weights: dict[int, Floats] = {}
        self._watched = np.zeros((len(cuts), len(copies.rows)), dtype=bool)
        self._watched[:, : copies.first_pressure_row] = True

    def margins(self, t: int, outcome: Outcome, width: int | None = None) -> Floats:
        """The first `width` columns of a period's water margins, followed by its voltage cuts on the same scale."""
        cuts, dispatch = self.cuts[t], outcome.dispatch[..., :width]
        margins = outcome.margins[:, :width]
        if len(cuts.constant):
            voltage = cuts.slope.reshape(len(cuts.constant), -1) @ dispatch.reshape(-1, dispatch.shape[2])
            voltage[:, 0] += cuts.constant
            voltage *= self.cut_scale[t][:, None]
            voltage[:, 0] -= SPARE
            margins = np.concatenate([margins, voltage])
        if self._weights:
            margins = margins * self._weights[t][:, None]
            margins[:, 0] += (self._weights[t] - 1) * SPARE / 2
        return margins

    def stress(self, point: Point | None) -> None:
        """Make the limits that `point` misses weigh more, to push the search off it. None makes all equal again."""
        missed = [] if point is None else [margins < -SPARE / 2 for margins in self.values(point)]
        self._weights = {t: self._weights.get(t, 1) * np.where(rows, 8.0, 1) for t, rows in enumerate(missed)}
        self._values.clear()

    def values(self, point: Point) -> list[Floats]:
        """Each period's margins without their derivatives."""
        if point not in self._values:
            self._values[point] = [self.margins(t, outcome, 1)[:, 0] for t, outcome in enumerate(point.outcomes)]
        return self._values[point]

    def shortfall(self, point: Point, allowed: float = SPARE / 2) -> float:
        """The sum of all that is missed, where only a period's worst junction counts. 0 for a feasible point."""
        first, last = self.copies.first_pressure_row, len(self.copies.rows)
        periods = (np.maximum(-margins - allowed, 0) for margins in self.values(point) if margins.min() < -allowed)
        return float(sum(m[:first].sum() + m[first:last].max(initial=0) + m[last:].sum() for m in periods))

    def step(self, point: Point, radius: Floats, choices: Choices | None = None) -> Step | None:
        """The best move of at most `radius` (periods, drives) of each drive's scale. None if there is no move.

        Only a few pressures are in the program at first; any that its answer would break are added.
        """
        margins = [self.margins(t, outcome) for t, outcome in enumerate(point.outcomes)]
        options = choices.options if choices else []
        effects = [self.margins(o.period, o.outcome, 1)[:, 0] - margins[o.period][:, 0] for o in options]
        for t, period in enumerate(margins):
            self._watch(t, period[:, 0], 0.1)
        for option, effect in zip(options, effects):
            self._watch(option.period, margins[option.period][:, 0] + effect, 0, 1)
        while True:
            model = _Model(self, point, radius, choices, margins, effects)
            answer = model.program.solve(self.watch, 1e-3, _MOST_NODES)
            if answer is None:
                return None
            predicted = [m[:, 0] + m[:, 1:] @ answer.values[z] for m, z in zip(margins, model.unknowns)]
            for option, effect, taken in zip(options, effects, answer.values[model.taken]):
                predicted[option.period] += taken * effect
            eased = answer.values[model.pressure_slack]
            if not sum(self._watch(t, values + eased[t], -SPARE / 4) for t, values in enumerate(predicted)):
                return model.read(answer, predicted)

    def _watch(self, t: int, margins: Floats, below: float, most: int = _PRESSURE_ROWS_AT_ONCE) -> int:
        """Watch the lowest of period t's pressures that are `below`; returns how many were not yet watched."""
        first, watched = self.copies.first_pressure_row, self._watched[t]
        low = first + np.flatnonzero(margins[first : len(watched)] < below)
        lowest = low[np.argsort(margins[low], kind="stable")[:most]]
        added = int((~watched[lowest]).sum())
        watched[lowest] = True
        return added

    def bounds(self, plan: Plan, radius: Floats) -> tuple[Floats, Floats]:
        """How far the settings, R_dn and R_up may fall and rise, as (periods, 3, drives)."""
        reach, adjusts = radius * self.scale * plan.on, self.copies.holds_power & self.copies.problem.responds
        falls = [
            np.minimum(plan.setting - self._least, reach),
            np.minimum(plan.down, reach),
            np.minimum(plan.up, reach),
        ]
        rises = [np.minimum(self._most - plan.setting, reach), reach * adjusts, reach * adjusts]
        return -np.maximum(np.stack(falls, axis=1), 0), np.maximum(np.stack(rises, axis=1), 0)

    def rows(self, t: int, margins: Floats) -> Ints:
        return np.r_[np.flatnonzero(self._watched[t]), len(self._watched[t]) : len(margins)]


class _Model:
    """The program of one step. Its unknowns are changes from the point."""

    def __init__(
        self,
        stepper: Stepper,
        point: Point,
        radius: Floats,
        choices: Choices | None,
        margins: list[Floats],
        effects: list[Floats],
    ) -> None:
        self.stepper, self.point, self.program = stepper, point, LinearProgram()
        self.problem, self.states = stepper.copies.problem, stepper.copies.states
        self.options = choices.options if choices else []
        self.falls, self.rises = stepper.bounds(point.plan, radius)
        self._add_unknowns()
        self._add_curvature(radius)
        self._add_tank_balance(spill=choices is not None)
        self._add_limits(margins, effects)
        if self.problem.tariff.demand_charge:
            self._add_demand_charge()
        if choices:
            self._add_choices(choices)

    def _add_unknowns(self) -> None:
        outcomes, program, scale = self.point.outcomes, self.program, self.stepper.cost_scale
        periods = len(outcomes)
        # Finite bounds spare the simplex method a first phase, which fails where tanks are stiff.
        free = np.full((periods, self.states), 1e3)
        free[0] = 0
        lower, upper = np.c_[-free, self.falls.reshape(periods, -1)], np.c_[free, self.rises.reshape(periods, -1)]
        self.unknowns = program.variables(np.array([o.cost[1:] for o in outcomes]) / scale, lower, upper)
        self.moves = self.unknowns[:, self.states :].reshape(self.falls.shape)
        extra = np.array([o.outcome.cost[0] - outcomes[o.period].cost[0] for o in self.options])
        self.taken = program.variables(extra / scale, 0, 1, integer=True)
        # The point's own cost makes HiGHS's relative gap one of the whole cost.
        program.variables(np.full(1, self.point.cost / scale), 1, 1)
        self.in_period = [[k for k, o in enumerate(self.options) if o.period == t] for t in range(periods)]
        if self.problem.symmetric:
            rows = program.rows(np.zeros(self.point.plan.on.shape), 0)
            program.put(rows[:, None], self.moves[:, 1:], np.array([[1.0], [-1.0]]))

    def _add_curvature(self, radius: Floats) -> None:
        """curvature * move^2 / 2, as straight pieces that shorten towards no move."""
        free = (self.rises > self.falls)[:, 0] & (self.stepper.curvature > 0)
        edges = radius[free][:, None] * _PIECES
        self.bend_cost = np.tile(self.stepper.curvature * (edges[:, 1:] + edges[:, :-1]) / 2, 2)
        self.pieces = self.program.variables(self.bend_cost, 0, np.tile(np.diff(edges), 2))
        rows = self.program.rows(np.zeros(free.sum()), 0)
        self.program.put(rows, self.moves[:, 0][free], -1 / np.broadcast_to(self.stepper.scale, free.shape)[free])
        self.program.put(rows[:, None], self.pieces, np.repeat([1.0, -1.0], len(_PIECES) - 1))

    def _add_tank_balance(self, spill: bool) -> None:
        """(12b). Across the long moves of a discrete step, a tank that may fill spills what it cannot hold."""
        program, count = self.program, self.stepper.copies.count
        may_fill = np.tile(self.problem.may_fill, count)
        top = np.tile([tank.max_level for tank in self.problem.network.tanks], count)
        for t, outcome in enumerate(self.point.outcomes[:-1]):
            rows, following = program.rows(np.zeros(self.states), 0), self.unknowns[t + 1, : self.states]
            program.put(rows, following, -1.0)
            program.put(rows[:, None], self.unknowns[t], outcome.end[:, 1:])
            for k in self.in_period[t]:
                program.put(rows, self.taken[k], self.options[k].outcome.end[:, 0] - outcome.end[:, 0])
            if spill and may_fill.any():
                program.put(rows[may_fill], program.variables(np.full(may_fill.sum(), 1e-4)), -1.0)
                program.put(program.rows((outcome.end[:, 0] - top)[may_fill]), following[may_fill], -1.0)

    def _add_limits(self, margins: list[Floats], effects: list[Floats]) -> None:
        """Each margin, with a slack at the penalty's price. A period's pressures share one slack."""
        program, copies, penalty = self.program, self.stepper.copies, self.stepper.penalty
        self.pressure_slack = program.variables(np.full(len(margins), penalty))
        slacks, self.limits = [self.pressure_slack], []
        for t, period in enumerate(margins):
            chosen = self.stepper.rows(t, period)
            moved = np.abs(period[chosen, 1:]).sum(axis=1) + sum(np.abs(effects[k][chosen]) for k in self.in_period[t])
            chosen = chosen[(moved > 0) | (period[chosen, 0] < 0)]
            rows = program.rows(-period[chosen, 0])
            program.put(rows[:, None], self.unknowns[t], period[chosen, 1:])
            for k in self.in_period[t]:
                program.put(rows, self.taken[k], effects[k][chosen])
            is_pressure = (chosen >= copies.first_pressure_row) & (chosen < len(copies.rows))
            slacks.append(program.variables(np.full((~is_pressure).sum(), penalty)))
            program.put(rows[is_pressure], self.pressure_slack[t], 1.0)
            program.put(rows[~is_pressure], slacks[-1], 1.0)
            self.limits.append((chosen, rows))
        self.slacks = np.concatenate(slacks)

    def _add_demand_charge(self) -> None:
        program, outcomes = self.program, self.point.outcomes
        peaks = np.array([outcome.peak_kw for outcome in outcomes])
        price = self.problem.tariff.demand_charge / self.stepper.cost_scale
        rows = program.rows(peaks[:, 0] - peaks[:, 0].max())
        program.put(rows, program.variables(np.full(1, price), -np.inf), 1.0)
        program.put(rows[:, None], self.unknowns, -peaks[:, 1:])
        for option, taken in zip(self.options, self.taken):
            program.put(rows[option.period], taken, peaks[option.period, 0] - option.outcome.peak_kw[0])

    def _add_choices(self, choices: Choices) -> None:
        """At most one option a station and period; only the drives of a station that takes none may move."""
        program, on = self.program, self.point.plan.on
        state = program.variables(np.zeros(on.shape), 0, 1)
        stays = program.variables(np.zeros(on.shape), 0, 1)
        switched, kept = program.rows(on.astype(float), on.astype(float)), program.rows(np.ones(on.shape), 1)
        program.put(switched, state, 1.0)
        program.put(kept, stays, 1.0)
        for option, taken in zip(self.options, self.taken):
            program.put(switched[option.period], taken, on[option.period] * 1.0 - option.plan.on)
            program.put(kept[option.period, option.station], taken, 1.0)
        moving = self.rises > self.falls
        for sign, bound in ((1.0, self.rises), (-1.0, self.falls)):
            rows = program.rows(np.zeros(moving.sum()))
            program.put(rows, np.broadcast_to(stays[:, None], moving.shape)[moving], sign * bound[moving])
            program.put(rows, self.moves[moving], -sign)
        program.put(program.rows(np.full(1, -np.inf), choices.changes), self.taken, 1.0)
        for table in choices.taboo:
            program.put(program.rows(np.full(1, 1.0 - table.sum())), state.ravel(), np.where(table, -1.0, 1.0).ravel())
        add_switching_limits(program, state, self.problem)

    def read(self, answer: Answer, predicted: list[Floats]) -> Step:
        plan, moves = self.point.plan, np.clip(answer.values[self.moves], self.falls, self.rises)
        on, setting = plan.on.copy(), plan.setting + moves[:, 0]
        down, up = (
            np.where(r > 1e-7 * self.stepper.scale, r, 0) for r in (plan.down + moves[:, 1], plan.up + moves[:, 2])
        )
        for option, taken in zip(self.options, answer.values[self.taken]):
            if taken > 0.5:
                for array, values in zip((on, setting, down, up), option.plan.arrays()):
                    array[option.period, option.station] = values[option.station]
        shortfall = float(answer.values[self.slacks].sum())
        bend = float(np.sum(self.bend_cost * answer.values[self.pieces]))
        cost = answer.objective - self.stepper.penalty * shortfall - bend
        prices: list[Floats] = [np.zeros(len(margins)) for margins in predicted]
        for price, (chosen, rows) in zip(prices, self.limits):
            price[chosen] = answer.duals[rows]
        plan = Plan(on, setting, down, down if self.problem.symmetric else up)
        return Step(plan, cost * self.stepper.cost_scale, shortfall, bend * self.stepper.cost_scale, predicted, prices)
