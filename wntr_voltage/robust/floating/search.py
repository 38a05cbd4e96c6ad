"""The search for a plan: discrete steps that switch pumps, each followed by a polish of the settings."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Flags, Floats
from ...water.snapshot import HydraulicsError
from ..dispatch import Cuts
from ..problem import SCHEDULED, Plan, Problem, Watch
from .copies import Copies, Point
from .polish import better, polish
from .sequence import cheapest_sequences
from .stations import LARGEST_ENUMERATED, Options
from .step import Choices, Option, Step, Stepper
from .switching import nearest_allowed

_MOST_ROUNDS = 40
_MOST_PASSES = 8
_BREAKOUTS = 3
_NEARLY_FEASIBLE = 0.2
# Metres by which limits are eased in turn, to see past the error of the linear model in both directions.
_HOPES = (0.0, 0.0, 0.03, -0.03, 0.01, -0.01)
# A discrete step looks at this many periods at once, which keeps a long horizon's cost in proportion.
_WINDOW = 48
# A discrete step must promise this share of the cost.
_WORTH_A_STEP = 2e-3


class Search:
    """A local search. It remembers what it has learnt of the problem's curvature from one call to the next."""

    def __init__(self, problem: Problem, most_kw: Floats, watch: Watch) -> None:
        self.problem, self.watch, self.most_kw = problem, watch, most_kw
        self.copies = Copies(problem, most_kw, watch)
        self.options = Options(self.copies)
        self._only_switches = all(low == high for low, high in (drive.speed_range for drive in problem.drives))
        self._curvature = 0.02

    def changed(self, **changes: Any) -> Search:
        return Search(replace(self.problem, **changes), self.most_kw, self.watch)

    def first_plan(self, own_share: Floats, own_kw: Floats) -> Plan:
        """A start like the model's own run, from the share of each period that a drive ran and its mean kW there.

        A drive that loses nothing by running slowly starts out running all the time.
        """
        problem = self.problem
        on = np.diff(np.round(np.cumsum(own_share, axis=0)), axis=0, prepend=0) > 0
        steady = np.array(
            [d.holds_power and d.law.pump.efficiency_curve is None and not d.interlocks for d in problem.drives]
        )
        steady &= own_kw.mean(axis=0) > 0.15 * self.most_kw
        on = nearest_allowed(on | steady, problem, self.watch)
        low, high = np.stack([self.options.setting_range(t, problem.start_level, row) for t, row in enumerate(on)], 1)
        wanted = np.where(steady, own_kw.mean(axis=0), np.inf)
        return Plan.without_reserve(on, np.clip(wanted, low, low + 0.97 * (high - low)))

    def switched_first(self, point: Point, cuts: list[Cuts]) -> Point:
        """A start from the best plan at full speed, where efficiency curves make on or off the main choice."""
        drives = self.problem.drives
        if self._only_switches or len(drives) == 1 or all(drive.law.pump.efficiency_curve is None for drive in drives):
            return point
        fastest = np.array([drive.speed_range[1] for drive in drives])
        fixed = tuple(replace(d, holds_power=False, speed_range=(speed, speed)) for d, speed in zip(drives, fastest))
        search, on = self.changed(drives=fixed), point.plan.on
        start = search.copies.evaluate(Plan.without_reserve(on, fastest))
        found = search._switch(search._stepper(start, cuts), start, thorough=True, brief=True)
        on, pumps = found.plan.on, self.copies.simulator.connected
        kw = np.array([outcome.runs[SCHEDULED].pump_kw[:, pumps, 0].min(axis=0) for outcome in found.outcomes])
        return self.copies.evaluate(Plan.without_reserve(on, np.where(self.copies.holds_power, 0.999 * kw, fastest)))

    def _stepper(self, point: Point, cuts: list[Cuts]) -> Stepper:
        return Stepper(self.copies, cuts, _cost_scale(self.problem, self.most_kw, point), self.watch, self._curvature)

    def improve(self, point: Point, cuts: list[Cuts], thorough: bool) -> tuple[Point, Stepper]:
        """The best point found from `point`. Unless `thorough`, pumps are switched only to become feasible."""
        stepper = self._stepper(point, cuts)
        point = polish(stepper, point, 0.25 if thorough else 0.1, 25)
        if thorough or stepper.shortfall(point):
            switched = self._switch(stepper, point, thorough)
            point = point if switched is point else polish(stepper, switched, 0.05, 20)
        if 0 < stepper.shortfall(point) < _NEARLY_FEASIBLE:
            point = self._break_out(stepper, point)
        if stepper.shortfall(point):
            stepper.penalty *= 30
            point = polish(stepper, point, 0.1, 10)
        self._curvature = min(stepper.curvature, 1.0)
        return point, stepper

    def _break_out(self, stepper: Stepper, stuck: Point) -> Point:
        """Trade the limits that are missed for others, which another station may then be able to mend."""
        point = stuck
        for _ in range(_BREAKOUTS):
            stepper.stress(point)
            point = self._switch(stepper, point, thorough=False, brief=True)
            if not stepper.shortfall(point):
                break
        stepper.stress(None)
        return better(stepper, stuck, point)

    def _switch(self, stepper: Stepper, point: Point, thorough: bool, brief: bool = False) -> Point:
        """Improve one station at a time, the smallest first; if that stalls while infeasible, step across them."""
        stations = sorted(self.options.stations, key=lambda station: self.most_kw[station].sum())
        alone = len(stations) == 1 and not brief
        windows = [
            range(self.problem.horizon.periods)[first:][:_WINDOW] for first in range(0, len(point.plan.on), _WINDOW)
        ]
        for _ in range(_MOST_PASSES):
            before = point
            for station in stations:
                if not (thorough or stepper.shortfall(point)):
                    return point
                if self._only_switches and station.sum() <= LARGEST_ENUMERATED:
                    point = self._sequence(stepper, point, station, exhaustive=alone)
                    continue
                for periods in windows:
                    point = self._steps(
                        stepper, point, [station], periods, point.plan.on.size, 2 if alone else 0, thorough
                    )
            if len(stations) == 1 or (brief and not _gained(stepper, before, point)):
                break
            if not stepper.shortfall(before) and not (self._only_switches and _gained(stepper, before, point)):
                break
            if not _gained(stepper, before, point):
                for periods in windows:
                    point = self._steps(stepper, point, stations, periods, 6, 0, thorough)
                if not _gained(stepper, before, point):
                    break
        return point

    def _report(self, stepper: Stepper, best: Point) -> None:
        self.watch.report("seeking a feasible schedule" if stepper.shortfall(best) else f"best cost {best.cost:.2f}")

    def _sequence(self, stepper: Stepper, best: Point, station: Flags, exhaustive: bool) -> Point:
        """Rounds of dynamic programming, each about the last round's first choice, with every choice run in full."""
        about, seen = best, {best.plan.on.tobytes(): best}
        speed = np.array([drive.speed_range[1] for drive in self.problem.drives])
        idle, options = 0, None
        for hope in itertools.islice(itertools.cycle(_HOPES), _MOST_ROUNDS if exhaustive else 3):
            self._report(stepper, best)
            options = options or self.options.about(about, stepper.cuts, [station], range(len(about.outcomes)), True)
            tables, before = cheapest_sequences(stepper, about, options, hope, 8 if exhaustive else 3), best
            for on in tables:
                if on.tobytes() not in seen:
                    with contextlib.suppress(HydraulicsError):
                        seen[on.tobytes()] = self.copies.evaluate(Plan.without_reserve(on, speed), about)
                        best = better(stepper, best, seen[on.tobytes()])
            if (first := seen.get(tables[0].tobytes(), best)) is not about:
                about, options = first, None
            idle = 0 if _gained(stepper, before, best, 1e-6) else idle + 1
            if idle >= len(_HOPES) or (not exhaustive and about is best):
                break
        return best

    def _steps(
        self,
        stepper: Stepper,
        best: Point,
        stations: list[Flags],
        periods: range,
        changes: int,
        patience: int,
        thorough: bool,
    ) -> Point:
        """Discrete steps of at most `changes` options, with fewer after each failure, until `patience` runs out."""
        taboo: list[Flags] = []
        options: list[Option] = []
        for _ in range(_MOST_ROUNDS if patience else 2):
            missed = stepper.shortfall(best)
            if patience < (-1 if missed else 0) or not (thorough or missed):
                break
            self._report(stepper, best)
            options = options or self.options.about(best, stepper.cuts, stations, periods)
            stepper.curvature = min(stepper.curvature, 1.0)
            step = stepper.step(best, np.full(best.plan.on.shape, 0.15), Choices(options, changes, taboo))
            if step is None or not _promising(stepper, step, best):
                break
            taboo.append(step.plan.on)
            changed, before = int((step.plan.on != best.plan.on).sum()), best
            with contextlib.suppress(HydraulicsError):
                best = better(stepper, best, polish(stepper, self.copies.evaluate(step.plan, best), 0.1, 4, 1e-3))
            if best is not before:
                options = []
            if not _gained(stepper, before, best):
                patience, changes = patience - 1, max(changed // 2, 2)
        return best


def _gained(stepper: Stepper, before: Point, after: Point, share: float = _WORTH_A_STEP / 2) -> bool:
    if missed := stepper.shortfall(before):
        return stepper.shortfall(after) < 0.95 * missed
    return after.cost < before.cost - share * stepper.cost_scale


def _promising(stepper: Stepper, step: Step, best: Point) -> bool:
    if np.array_equal(step.plan.on, best.plan.on):
        return False
    if stepper.shortfall(best):
        return step.shortfall < 0.97 * stepper.shortfall(best, 0)
    return step.shortfall < 1e-3 and step.cost + step.bend < best.cost - _WORTH_A_STEP * stepper.cost_scale


def _cost_scale(problem: Problem, most_kw: Floats, point: Point) -> float:
    """About what the schedule costs, also where the first plan runs no pump or prices are 0 or negative."""
    prices = np.abs(problem.tariff.energy[:, [drive.index for drive in problem.drives]])
    flat_out = float(prices.sum(axis=0) @ most_kw) * problem.horizon.step / 3600
    reserve = float(problem.tariff.reserve.sum(axis=0) @ most_kw) * problem.horizon.period / 3600
    return max(abs(point.cost), 0.2 * flat_out, 0.01 * reserve) or 1.0
