"""How good a point is: by how much it misses the limits, the voltage cuts among them, and what it costs."""

from __future__ import annotations

from collections.abc import Container
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Floats
from ..dispatch import Cuts
from ..problem import Miss
from .copies import SPARE, Copies, Outcome, Point
from .drive_limits import POWER_IN_METRES

# Metres. Where no schedule has its spare, a margin may go down to these: a quarter or less of what validation
# allows for EPANET's own noise, and clear of the 0.15 mm within which EPANET takes a tank to be empty or full.
_LEAST_MARGIN = {
    "min_level": 3e-4,
    "max_level": 3e-4,
    "final_level": -5e-4,
    "min_pressure": -1e-3,
    "max_pressure": -1e-3,
}


class Merit:
    """For one problem and one set of cuts. `penalty` is the price of missing a metre, in units of `cost_scale`.

    `rejected` holds the keys of the plans that EPANET did not confirm.
    """

    def __init__(
        self,
        copies: Copies,
        cuts: list[Cuts],
        cost_scale: float,
        penalty: float = 10.0,
        rejected: Container[bytes] = (),
    ) -> None:
        self._rejected = rejected
        self.copies, self.problem, self.watch = copies, copies.problem, copies.watch
        self.cuts, self.cost_scale, self.penalty = cuts, cost_scale, penalty
        reach = [np.abs(period.slope[:, 0]) @ copies.most_kw for period in cuts]
        self.cut_scale = [POWER_IN_METRES / np.maximum(pu, 1e-5) for pu in reach]
        self._least = np.array([_LEAST_MARGIN.get(kind, 0.0) for kind, _ in copies.rows]) - SPARE
        self._values: WeakKeyDictionary[Point, list[Floats]] = WeakKeyDictionary()

    def margins(self, t: int, outcome: Outcome, width: int | None = None) -> Floats:
        """The first `width` columns of a period's water margins, followed by its voltage cuts on the same scale."""
        cuts, dispatch, margins = self.cuts[t], outcome.dispatch[..., :width], outcome.margins[:, :width]
        if not len(cuts.constant):
            return margins
        voltage = cuts.slope.reshape(len(cuts.constant), -1) @ dispatch.reshape(-1, dispatch.shape[2])
        voltage[:, 0] += cuts.constant
        voltage *= self.cut_scale[t][:, None]
        voltage[:, 0] -= SPARE
        return np.concatenate([margins, voltage])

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

    def tolerates(self, outcome: Outcome) -> bool:
        """Whether a period meets the limits to within the tolerance, with or without anything to spare."""
        water, voltage = np.split(self.margins(outcome.period, outcome, 1)[:, 0], [len(self._least)])
        return bool((water >= self._least).all() and (voltage >= -SPARE).all())

    def holds(self, point: Point) -> bool:
        return all(map(self.tolerates, point.outcomes))

    def is_sound(self, point: Point) -> bool:
        """Whether a point has its spare and is not fragile, and so is more than a last resort."""
        return not (self.shortfall(point) or point.fragile or point.plan.key in self._rejected)

    def best(self, *points: Point) -> Point:
        """A point that holds, then the one that lacks least spare, then one that is not fragile, then the cheapest."""

        def rank(point: Point) -> tuple[bool, bool, float, bool, float]:
            missed = round(self.shortfall(point), 9)
            return (
                point.plan.key in self._rejected,
                missed > 0 and not self.holds(point),
                missed,
                point.fragile,
                point.cost,
            )

        return min(points, key=rank)

    def misses(self, point: Point) -> tuple[Miss, ...]:
        """The limits that are missed or that bind, with their shortfalls in metres, kW or pu."""
        copies, found = self.copies, []
        kw = dict(zip((drive.name for drive in self.problem.drives), copies.most_kw / POWER_IN_METRES))
        for t, margins in enumerate(self.values(point)):
            for row in np.flatnonzero(margins < SPARE):
                if (cut := row - len(copies.rows)) >= 0:
                    cuts, amount = self.cuts[t], max(-SPARE - margins[row], 0) / self.cut_scale[t][cut]
                    found.append(Miss(f"{cuts.sides[cut]}_voltage", cuts.nodes[cut], t, amount))
                else:
                    kind, element = copies.rows[row]
                    amount = (max(self._least[row], -SPARE) - margins[row]) * (margins[row] < self._least[row])
                    found.append(Miss(kind, element, t, abs(amount) * (kw[element] if kind.endswith("power") else 1)))
        return tuple(found)
