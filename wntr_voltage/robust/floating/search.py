"""The search for a plan: discrete steps that switch pumps, each followed by a polish of the settings."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ...water.snapshot import HydraulicsError
from ..dispatch import Cuts
from ..problem import Plan, Problem, Watch
from .copies import Copies, Point
from .polish import better, polish, DEBUG
from .sequence import cheapest_sequences
from .stations import Options
from .step import Choices, Option, Step, Stepper
from .switching import nearest_allowed

_MOST_ROUNDS = 60
_REPAIRS = 3
# Metres by which limits are eased in turn, to see past the error of the linear model in both directions.
_HOPES = (0.0, 0.0, -0.03, 0.03, 0.0, -0.01, 0.01)
# A discrete step looks at this many periods at once, which keeps a long horizon's cost in proportion.
_WINDOW = 48


class Search:
    """Holds the best point so far, so that new voltage cuts or tighter limits only need it to be adjusted."""

    def __init__(self, problem: Problem, most_kw: Floats, watch: Watch) -> None:
        self.watch, self.most_kw = watch, most_kw
        self.copies = Copies(problem, most_kw)
        self.options = Options(self.copies)
        self._curvature = 0.02

    @property
    def problem(self) -> Problem:
        return self.copies.problem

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
        setting = np.clip(wanted, low, low + 0.97 * (high - low)) * on
        return Plan(on, setting, np.zeros_like(setting), np.zeros_like(setting))

    def improve(
        self, point: Point, cuts: list[Cuts], thorough: bool, if_infeasible: Callable[[], None] = lambda: None
    ) -> tuple[Point, Stepper]:
        """The best point found from `point`. Unless `thorough`, pumps are switched only to become feasible.

        `if_infeasible` is called before the long search for a feasible point begins, and may raise to spare it.
        """
        stepper = Stepper(self.copies, cuts, _cost_scale(self.problem, self.most_kw, point), self.watch)
        stepper.curvature = self._curvature
        point = polish(stepper, point, 0.25 if thorough else 0.1, 25)
        if stepper.shortfall(point):
            if_infeasible()
        if thorough or stepper.shortfall(point):
            point = self._switch(stepper, point, thorough)
        if stepper.shortfall(point):
            stepper.penalty *= 30
            point = self._switch(stepper, polish(stepper, point, 0.1, 15), thorough)
        self._curvature = stepper.curvature
        return point, stepper

    def letting_fill(self, tanks: Flags) -> Search:
        return Search(replace(self.problem, may_fill=self.problem.may_fill | tanks), self.most_kw, self.watch)

    def _switch(self, stepper: Stepper, point: Point, thorough: bool) -> Point:
        if self.options.only_switches and self.options.complete:
            return self._sequence(stepper, point)
        periods, start = self.problem.horizon.periods, point
        for first in range(0, periods, _WINDOW):
            point = self._switch_in(range(first, min(first + _WINDOW, periods)), stepper, point, thorough)
        return point if point is start else polish(stepper, point, 0.05, 20)

    def _sequence(self, stepper: Stepper, best: Point) -> Point:
        """Rounds of dynamic programming, each about the last round's first choice, with every choice run in full."""
        about, seen = best, {best.plan.on.tobytes(): best}
        speed = np.array([drive.speed_range[1] for drive in self.problem.drives])
        idle = 0
        for hope in itertools.islice(itertools.cycle(_HOPES), _MOST_ROUNDS):
            self._report(stepper, best)
            options = self.options.about(about, stepper.cuts, range(len(about.outcomes)), derivatives=True)
            tables, before = cheapest_sequences(stepper, about, options, hope, 8), best
            for on in tables:
                if on.tobytes() not in seen:
                    with contextlib.suppress(HydraulicsError):
                        seen[on.tobytes()] = self.copies.evaluate(Plan(on, on * speed, 0.0 * on, 0.0 * on), about)
                        best = better(stepper, best, seen[on.tobytes()])
            about = seen.get(tables[0].tobytes(), best)
            DEBUG and print(hope, best.cost, stepper.shortfall(best), about.cost, stepper.shortfall(about))
            idle = idle + 1 if best is before else 0
            if idle >= len(_HOPES):
                break
        return best

    def _report(self, stepper: Stepper, best: Point) -> None:
        self.watch.report(
            "looking for a feasible schedule" if stepper.shortfall(best) else f"best cost {best.cost:.2f}"
        )

    def _switch_in(self, periods: range, stepper: Stepper, best: Point, thorough: bool) -> Point:
        """Take discrete steps. A step that is cheaper but misses a limit is repaired from where it lands."""
        only_switches = self.options.only_switches
        patience, gain = (12, 2e-4) if only_switches else (2, 3e-3)
        current, taboo, changes = best, [best.plan.on], best.plan.on.size
        failures = repairs = 0
        known: tuple[Point, list[Option]] | None = None
        for _ in range(_MOST_ROUNDS):
            missed = stepper.shortfall(best)
            self._report(stepper, best)
            if failures > patience + 3 * (missed > 0) or not (thorough or missed):
                break
            if known is not None and known[0] is current:
                options = known[1]
            else:
                options = self.options.about(current, stepper.cuts, periods)
                known = (current, options) if current is best else known
            hope = 0.01 if only_switches and current is best and failures > 3 else 0.0
            choices = Choices(options, changes, taboo, hope, 300)
            import time

            t0 = time.time()
            step = stepper.step(current, np.full(best.plan.on.shape, 0.3), choices)
            DEBUG and print(
                f"round best {best.cost:.3f} {missed:.4f} cur {current.cost:.3f} {stepper.shortfall(current):.4f} ch {changes} fails {failures} pred",
                step and (round(step.cost, 3), round(step.shortfall, 4), int((step.plan.on != current.plan.on).sum())),
                f"{time.time() - t0:.2f}s",
            )
            if step is None or not _promising(step, best.cost - gain * stepper.cost_scale, missed):
                if current is best:
                    break
                current, repairs, failures = best, 0, failures + 1
                continue
            taboo.append(step.plan.on)
            changed = int((step.plan.on != current.plan.on).sum())
            try:
                trial = polish(stepper, self.copies.evaluate(step.plan, current), 0.1, 6, 1e-3)
            except HydraulicsError:
                trial = best
            if better(stepper, best, trial) is not best:
                creeping = stepper.shortfall(trial) > 0.95 * missed > 0
                best = current = trial
                failures, repairs, changes = (failures + 1 if creeping else 0), 0, max(changes, 2 * changed, 4)
            elif trial is not best and (missed or trial.cost < best.cost) and repairs < _REPAIRS * only_switches:
                current, repairs, changes = trial, repairs + 1, max(changed // 2, 4)
            else:
                current, repairs, failures, changes = best, 0, failures + 1, max(changed // 2, 2)
        return best


def _promising(step: Step, cost_to_beat: float, missed: float) -> bool:
    if missed:
        return step.shortfall < 0.97 * missed
    return step.shortfall < 1e-3 and step.cost + step.bend < cost_to_beat


def _cost_scale(problem: Problem, most_kw: Floats, point: Point) -> float:
    """About what the schedule costs, also where the first plan runs no pump or prices are 0 or negative."""
    prices = np.abs(problem.tariff.energy[:, [drive.index for drive in problem.drives]])
    flat_out = float(prices.sum(axis=0) @ most_kw) * problem.horizon.step / 3600
    reserve = float(problem.tariff.reserve.sum(axis=0) @ most_kw) * problem.horizon.period / 3600
    return max(abs(point.cost), 0.2 * flat_out, 0.01 * reserve) or 1.0
