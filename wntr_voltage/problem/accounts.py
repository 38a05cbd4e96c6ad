"""The recipe's costs and budgets as arrays. This is all that a solver knows of them."""

import numpy as np

from ..arrays import Floats
from .data import Problem
from .dispatch import POWER_IN_METRES
from .recipe import budgets_of, costs_of
from .terms import Measure, Peak, Sum

# The place of the cost among the accounts, and those of the budgets.
COST, BUDGETS = 0, slice(1, None)
# A schedule usually costs about these shares of the energy and of the peak of running flat out.
_USUAL_ENERGY, _USUAL_PEAK = 0.3, 0.5
# Where those are free, these shares of a start in every period, of all the reserve and of the water set the scale.
_USUAL_STARTS, _USUAL_RESERVE, _USUAL_WATER = 0.05, 0.01, 0.3


class Accounts:
    """An *account* is a weighted sum over the horizon: first the cost without its peaks, then each budget's total.

    `weights` has (accounts, times, elements) for each measure. `meters` is (peaks, consumers), and `windows` is
    (peaks, steps). `most_kw` is the size of each drive.
    """

    def __init__(self, problem: Problem, most_kw: Floats) -> None:
        terms = [term for terms in costs_of(problem).values() for term in terms]
        self.budgets = budgets_of(problem)
        sums = [[term for term in terms if isinstance(term, Sum)], *(budget.sums for budget in self.budgets)]
        self.count = len(sums)
        self.weights = {measure: np.zeros((self.count, *measure.shape(problem))) for measure in Measure}
        for account, parts in enumerate(sums):
            for part in parts:
                self.weights[part.measure][account] += part.weight

        peaks = [term for term in terms if isinstance(term, Peak) and term.price]
        steps, consumers = Measure.ENERGY.shape(problem)
        self.meters = np.zeros((len(peaks), consumers))
        self.windows = np.zeros((len(peaks), steps), dtype=bool)
        for k, peak in enumerate(peaks):
            self.meters[k] = peak.meter
            self.windows[k] = peak.window
        self.peak_prices = np.array([peak.price for peak in peaks])
        self.paid_kw = np.array([peak.paid_kw for peak in peaks])

        self.flat_out = self._flat_out(problem, most_kw)
        self.flat_out_peaks = float(self.peak_prices @ self.meters[:, _pumps(problem)] @ most_kw)
        self.cost_scale = self._cost_scale()
        self.allowed = np.array([budget.most for budget in self.budgets])
        self.spans = np.maximum(np.sum(list(self.flat_out.values()), axis=0)[BUDGETS], 1e-9)
        # How much of each budget counts as a metre: by default as much as of a drive's power.
        self.per_metre = np.array([b.per_metre or span / POWER_IN_METRES for b, span in zip(self.budgets, self.spans)])

    def peak_cost(self, peak_kw: Floats) -> Floats:
        """For (..., peaks) kW."""
        return np.maximum(peak_kw - self.paid_kw, 0) @ self.peak_prices

    def budget_margins(self, totals: Floats) -> Floats:
        """For (..., accounts) totals: what is left of each budget, on the scale of metres."""
        return (self.allowed - totals[..., BUDGETS]) / self.per_metre

    def _flat_out(self, problem: Problem, most_kw: Floats) -> dict[Measure, Floats]:
        """The most that each measure of the drives can add to each account, either way. Of water it is a guess."""
        sizes = {measure: np.abs(weights).sum(axis=1) for measure, weights in self.weights.items()}
        return {
            Measure.ENERGY: sizes[Measure.ENERGY][:, _pumps(problem)] @ most_kw * problem.horizon.step / 3600,
            Measure.RESERVE: sizes[Measure.RESERVE] @ most_kw * problem.horizon.period / 3600,
            Measure.STARTS: sizes[Measure.STARTS].sum(axis=1),
            Measure.WATER: sizes[Measure.WATER] @ problem.own_water.turnover / len(problem.horizon.steps),
        }

    def _cost_scale(self) -> float:
        """About what a schedule of the drives costs, also where prices are 0 or negative."""
        usual = _USUAL_ENERGY * self.flat_out[Measure.ENERGY][COST] + _USUAL_PEAK * self.flat_out_peaks
        starts = _USUAL_STARTS * self.flat_out[Measure.STARTS][COST]
        reserve = _USUAL_RESERVE * self.flat_out[Measure.RESERVE][COST]
        water = _USUAL_WATER * self.flat_out[Measure.WATER][COST]
        return float(max(usual, starts, reserve, water)) or 1.0


def _pumps(problem: Problem) -> list[int]:
    return [drive.index for drive in problem.drives]
