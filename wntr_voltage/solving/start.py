"""Where a solve begins: at time 0, or later in the day from measured levels and an earlier result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..errors import InputError, clock, unknown_name
from ..robust.floating.search import Search
from ..robust.floating.switching import nearest_allowed
from ..robust.problem import Plan, Problem
from ..schedule import Schedule
from ..settings import Settings, number, whole
from .study import WaterStudy

# A gauge may read this far (m) beyond a tank's ends.
_GAUGE_ERROR = 0.01


@dataclass(frozen=True)
class Start:
    """The `start`, `tank_levels` and `warm_start` arguments of `solve`."""

    time: int = 0
    levels: Mapping[str, float] | None = None
    earlier: Schedule | None = None

    def problem(self, study: WaterStudy) -> Problem:
        """The rest of the horizon. It ends where the whole one does, under the same final levels."""
        problem = study.problem
        horizon, time = problem.horizon, whole("start (seconds)", self.time)
        if time % horizon.period or time >= horizon.end:
            raise InputError(
                f"start is {time} s; it must be a multiple of the period, {horizon.period} s, before the end of the "
                f"horizon, {horizon.end} s."
            )
        horizon, own, names = replace(horizon, start=time), study.baseline, [drive.name for drive in problem.drives]
        if self.earlier is None:
            level = own.tank_level[np.searchsorted(own.times, time)] if time else problem.start_level
            running = own.mean(np.sign(own.speed(names)), problem.horizon.boundaries) >= 0.5
            history = np.vstack([problem.history, running[: time // horizon.period]])
        else:
            self._check_earlier(self.earlier, problem, time)
            operation = self.earlier._operation
            level = self.earlier.scheduled.tank_level.loc[time].to_numpy()
            history = np.vstack([operation.history, operation.on[operation.horizon.times < time]])
        level = self._measured(problem, level)
        return replace(
            problem, horizon=horizon, tariff=problem.tariff.since(horizon), start_level=level, history=history
        )

    def _check_earlier(self, earlier: Schedule, problem: Problem, time: int) -> None:
        if not isinstance(earlier, Schedule):
            raise InputError(f"warm_start must be the result of an earlier solve, not {type(earlier).__name__}.")
        before, now = earlier._operation.horizon, problem.horizon
        pumps, tanks = [drive.name for drive in problem.drives], [tank.name for tank in problem.network.tanks]
        if (earlier._connected, list(earlier.scheduled.tank_level), before.period) != (pumps, tanks, now.period):
            raise InputError("warm_start has other connected pumps, tanks or periods than this model; leave it out.")
        if not before.start <= time <= before.end:
            raise InputError(
                f"warm_start covers {clock(before.start)}-{clock(before.end)}, which leaves out {clock(time)}."
            )

    def _measured(self, problem: Problem, expected: np.ndarray) -> np.ndarray:
        tanks = {tank.name: tank for tank in problem.network.tanks}
        levels = dict(zip(tanks, expected.tolist()))
        if self.levels is not None and not isinstance(self.levels, Mapping | pd.Series):
            raise InputError(f"tank_levels must map tank names to metres above their floors, not {self.levels!r}.")
        for name, value in ({} if self.levels is None else self.levels).items():
            if (tank := tanks.get(str(name))) is None:
                raise unknown_name("tank in tank_levels", str(name), tanks)
            low, high = tank.min_level - _GAUGE_ERROR, tank.max_level + _GAUGE_ERROR
            levels[tank.name] = number(f"The level of tank {tank.name!r}, in metres above its floor,", value, low, high)
        return np.array([min(max(levels[name], tank.min_level), tank.max_level) for name, tank in tanks.items()])

    def plan(self, study: WaterStudy, search: Search, settings: Settings) -> tuple[Plan, bool]:
        """The first plan for floating tanks, and whether it is close enough to need only adjusting."""
        problem, earlier = search.problem, self.earlier
        if earlier is not None and earlier._operation.horizon.end >= problem.horizon.end:
            plan, same_drives = (
                _plan_of(earlier, problem),
                (earlier._operation.holds_power == search.copies.holds_power).all(),
            )
            if same_drives and np.array_equal(plan.on, nearest_allowed(plan.on, problem, search.watch)):
                return plan, earlier._settings == settings
        own, boundaries = study.baseline, problem.horizon.boundaries
        share = own.mean(np.sign(own.speed([drive.name for drive in problem.drives])), boundaries)
        return search.first_plan(share, own.mean(own.pump_kw, boundaries)[:, search.copies.simulator.connected]), False


def _plan_of(earlier: Schedule, problem: Problem) -> Plan:
    times, operation = problem.horizon.times, earlier._operation
    kw, speed, down, up = (
        table.loc[times, earlier._connected].to_numpy()
        for table in (
            earlier.scheduled.pump_power_kw,
            earlier.scheduled.pump_speed,
            earlier.reserve_down_kw,
            earlier.reserve_up_kw,
        )
    )
    on = operation.on[np.isin(operation.horizon.times, times)]
    speed = np.clip(speed, *np.array([drive.speed_range for drive in problem.drives]).T)
    down, up = down * problem.responds, up * problem.responds
    return Plan(on, np.where(operation.holds_power, kw, speed) * on, down, down if problem.symmetric else up)
