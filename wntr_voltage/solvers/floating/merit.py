"""How good a point is: by how much it misses the limits, the voltage cuts among them, and what it costs."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Floats
from ...problem.accounts import COST
from ...problem.dispatch import POWER
from ...problem.limit import SPARE, Cuts, Violation
from ...problem.terms import Measure
from .copies import Copies
from .iterate import Iterate, PeriodResult

# The share of the cost that it is worth for a plan not to hang on EPANET's rounding.
_FRAGILE_SHARE = 0.02


class Rank(NamedTuple):
    """Lower is better. `missed` is in metres, and 0 for a point that holds."""

    missed: float
    score: float


class Merit:
    """For one problem and one set of cuts. `penalty` is the price of missing a metre, in units of `cost_scale`."""

    def __init__(self, copies: Copies, cuts: list[Cuts], penalty: float = 10.0) -> None:
        self.copies, self.problem, self.deadline = copies, copies.problem, copies.deadline
        self.cuts, self.penalty = cuts, penalty
        self.cost_scale = copies.accounts.cost_scale
        self.cut_scale = [1 / period.per_metre(copies.most_kw) for period in cuts]
        self._least = np.array([limit.least_margin_m for limit, _ in copies.rows]) - SPARE
        self._values: WeakKeyDictionary[Iterate, list[Floats]] = WeakKeyDictionary()

    def margins(self, t: int, outcome: PeriodResult, width: int | None = None) -> Floats:
        """The first `width` columns of a period's water margins, followed by its voltage cuts on the same scale."""
        cuts, dispatch, margins = self.cuts[t], outcome.dispatch[..., :width], outcome.margins[:, :width]
        if not len(cuts.constant):
            return margins
        voltage = cuts.slope.reshape(len(cuts.constant), -1) @ dispatch.reshape(-1, dispatch.shape[2])
        voltage[:, 0] += cuts.constant_with(outcome.on)
        voltage *= self.cut_scale[t][:, None]
        voltage[:, 0] -= SPARE
        return np.concatenate([margins, voltage])

    def values(self, point: Iterate) -> list[Floats]:
        """Each period's margins without their derivatives."""
        if point not in self._values:
            self._values[point] = [self.margins(t, outcome, 1)[:, 0] for t, outcome in enumerate(point.outcomes)]
        return self._values[point]

    def budget_margins(self, point: Iterate) -> Floats:
        """What is left of each budget beyond its spare, on the scale of metres."""
        return self.copies.accounts.budget_margins(point.totals) - SPARE

    def shortfall(self, point: Iterate, allowed: float = SPARE / 2) -> float:
        """The sum of all that is missed, where only a period's worst junction counts. 0 for a feasible point."""
        first, last = self.copies.pressure_rows.start, self.copies.pressure_rows.stop
        periods = (np.maximum(-margins - allowed, 0) for margins in self.values(point) if margins.min() < -allowed)
        missed = sum(m[:first].sum() + m[first:last].max(initial=0) + m[last:].sum() for m in periods)
        return float(missed + np.maximum(-self.budget_margins(point) - allowed, 0).sum())

    def tolerates(self, outcome: PeriodResult) -> bool:
        """Whether a period meets the limits to within the tolerance, with or without anything to spare."""
        water, voltage = np.split(self.margins(outcome.period, outcome, 1)[:, 0], [len(self._least)])
        return bool((water >= self._least).all() and (voltage >= -SPARE).all())

    def holds(self, point: Iterate) -> bool:
        return all(map(self.tolerates, point.outcomes)) and bool((self.budget_margins(point) >= -SPARE).all())

    def keeps_powers(self, point: Iterate) -> bool:
        """Whether it meets the cuts, which depend on nothing but the pumps' powers."""
        return all((margins[len(self._least) :] >= -SPARE).all() for margins in self.values(point))

    def surcharge(self, point: Iterate) -> float:
        """For a point that holds: the worth of having the whole spare, and of being neither fragile nor idle."""
        if not self.holds(point):
            return 0.0
        shares = self.penalty * self.shortfall(point) + _FRAGILE_SHARE * point.fragile
        return shares * self.cost_scale + self.for_idling(point)

    def for_idling(self, point: Iterate) -> float:
        """A pump that runs with no flow, and is not stopped by a full tank, is charged as if at its full power."""
        copies, horizon = self.copies, self.problem.horizon
        prices = np.abs(copies.accounts.weights[Measure.ENERGY][COST][:, copies.simulator.connected])
        prices = prices.reshape(horizon.periods, -1, prices.shape[1]).mean(axis=1)
        seconds = point.idle_seconds - point.stopped_seconds if copies.count == 1 else point.idle_seconds
        return float(np.sum(seconds / 3600 * prices * copies.most_kw))

    def score(self, point: Iterate) -> float:
        return point.cost + self.surcharge(point)

    def rank(self, point: Iterate) -> Rank:
        if self.holds(point):
            return Rank(0.0, self.score(point))
        # Where only the spare is aimed at and the tolerance is stricter, a miss can be less than rounding.
        return Rank(max(round(self.shortfall(point), 9), 1e-9), point.cost)

    def best(self, *points: Iterate) -> Iterate:
        return min(points, key=self.rank)

    def described(self, point: Iterate) -> str:
        """For the log."""
        text = f"cost {point.cost:.6g}, missing {self.shortfall(point):.3g} m"
        return f"{text}, fragile" if point.fragile else text

    def barring(self, point: Iterate) -> tuple[Violation, ...]:
        """The cuts that a point meets only because its pumps rest, and that they would break at their full power."""
        found = []
        for t, (cuts, on) in enumerate(zip(self.cuts, point.plan.on)):
            at_full_power = cuts.constant + cuts.slope[:, POWER] @ self.copies.most_kw
            barred = np.flatnonzero((cuts.constant_with(on) > cuts.constant) & (at_full_power < 0))
            found += [Violation(cuts.limits[k], cuts.elements[k], t, 0.0) for k in barred]
        return tuple(found)

    def violations(self, point: Iterate) -> tuple[Violation, ...]:
        """The limits that are missed or that bind."""
        copies, found = self.copies, []
        for t, margins in enumerate(self.values(point)):
            for row in np.flatnonzero(margins < SPARE):
                if (cut := row - len(copies.rows)) >= 0:
                    cuts, amount = self.cuts[t], max(-SPARE - margins[row], 0) / self.cut_scale[t][cut]
                    found.append(Violation(cuts.limits[cut], cuts.elements[cut], t, amount))
                else:
                    amount = (max(self._least[row], -SPARE) - margins[row]) * (margins[row] < self._least[row])
                    found.append(Violation(*copies.rows[row], t, abs(amount) * copies.units[row]))
        for budget, margin, unit in zip(copies.accounts.budgets, self.budget_margins(point), copies.accounts.per_metre):
            if margin < SPARE:
                amount = max(-SPARE - margin, 0) * unit
                found += [Violation(budget.limit, budget.element, t, amount) for t in range(len(point.outcomes))]
        return tuple(found)
