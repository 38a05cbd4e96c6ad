"""Where a solve begins: at time 0, or later in the day from measured levels and an earlier result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..arrays import integral_between
from ..epanet.baseline import EMPTY, Baseline, Measured
from ..errors import InputError, clock, unknown_name
from ..problem.data import Problem
from ..problem.limit import SPARE
from ..problem.period_levels import with_way_back
from ..schedule import Schedule
from ..settings import number, whole
from ..solvers.solution import Plan
from ..water.timetable import SHUT
from .own_run import own_water
from .study import WaterStudy, own_run_from, own_speeds

# A gauge may read this far (m) beyond a tank's ends.
_GAUGE_ERROR = 0.01
_LEVEL_OF = "The level of tank {!r}, in metres above its floor,"


@dataclass(frozen=True)
class InitialState:
    """The `start`, `tank_levels` and `warm_start` arguments of `solve`."""

    time: int = 0
    levels: Mapping[str, float] | None = None
    earlier: Schedule | None = None

    def problem(self, study: WaterStudy) -> tuple[Problem, Baseline]:
        """The rest of the horizon, and the own run from the same levels. The final levels stay as they are."""
        problem = study.problem
        horizon, time = problem.horizon, whole("start (seconds)", self.time)
        if time % horizon.period or time >= horizon.end:
            raise InputError(
                f"start is {time} s; it must be a multiple of the period, {horizon.period} s, before the end of the "
                f"horizon, {horizon.end} s."
            )
        horizon, own = replace(horizon, start=time), study.baseline
        level = own_level = own.tank_level[np.searchsorted(own.times, time)] if time else problem.start_level
        past = np.arange(0, time + 1, horizon.period)
        water = integral_between(own.times, own.water, past)
        if self.earlier is None:
            running = own_speeds(study, problem.horizon) > 0
            history = np.vstack([problem.history, running[: time // horizon.period]])
        else:
            self._check_earlier(self.earlier, problem, time)
            operation = self.earlier.operation
            level = self.earlier.scheduled.tank_level.loc[time].to_numpy()
            history = np.vstack([operation.history, operation.on[operation.horizon.times < time]])
            if list(operation.reservoirs) == list(problem.network.reservoirs):
                known = operation.water[: len(water)]
                water = np.where(np.isnan(known), water, known)
            if problem.kept and operation.kept == problem.kept and operation.horizon.end == horizon.end:
                problem = replace(problem, timetable=operation.timetable.without(problem.switched))
        level = self._measured(problem, level)
        tariff, available = problem.tariff.since(horizon), problem.available[-horizon.periods :]
        if np.abs(level - own_level).max(initial=0) > EMPTY:
            tanks = [tank.name for tank in problem.network.tanks]
            own = own_run_from(study, Measured(time, dict(zip(tanks, level.tolist()))))
        problem = replace(problem, horizon=horizon, tariff=tariff, available=available, own_water=own_water(own))
        return with_way_back(replace(problem, start_level=level, history=history, water_before=water)), own

    def below_minimum(self, wn: WaterNetworkModel) -> dict[str, float]:
        """The minimum of each tank that starts below it by more than a gauge's error."""
        levels = {}
        if self.earlier is not None and self.time in self.earlier.scheduled.tank_level.index:
            levels = self.earlier.scheduled.tank_level.loc[self.time].to_dict()
        levels |= self._given()
        tanks = ((name, tank.min_level) for name, tank in wn.tanks() if name in levels)
        return {name: minimum for name, minimum in tanks if levels[name] < minimum - _GAUGE_ERROR}

    def _given(self) -> dict[str, float]:
        if self.levels is None:
            return {}
        if not isinstance(self.levels, Mapping | pd.Series):
            raise InputError(f"tank_levels must map tank names to metres above their floors, not {self.levels!r}.")
        return {str(name): number(_LEVEL_OF.format(str(name)), value) for name, value in self.levels.items()}

    def _check_earlier(self, earlier: Schedule, problem: Problem, time: int) -> None:
        before, now = earlier.operation.horizon, problem.horizon
        pumps, tanks = [drive.name for drive in problem.drives], [tank.name for tank in problem.network.tanks]
        if (earlier.connected, list(earlier.scheduled.tank_level), before.period) != (pumps, tanks, now.period):
            raise InputError("warm_start has other connected pumps, tanks or periods than this model; leave it out.")
        if not before.start <= time <= before.end:
            raise InputError(
                f"warm_start covers {clock(before.start)}-{clock(before.end)}, which leaves out {clock(time)}."
            )

    def _measured(self, problem: Problem, expected: np.ndarray) -> np.ndarray:
        tanks = {tank.name: tank for tank in problem.network.tanks}
        levels = dict(zip(tanks, expected.tolist()))
        for name, value in self._given().items():
            if (tank := tanks.get(name)) is None:
                raise unknown_name("tank in tank_levels", name, tanks)
            low, high = tank.min_level - _GAUGE_ERROR, tank.max_level + _GAUGE_ERROR
            levels[tank.name] = number(_LEVEL_OF.format(name), value, low, high)
        return np.array([min(max(levels[name], tank.min_level), tank.max_level) for name, tank in tanks.items()])

    def plan(self, problem: Problem) -> Plan | None:
        """The rest of the earlier result as a plan, if it reaches to the end."""
        earlier, times = self.earlier, problem.horizon.times
        if earlier is None or earlier.operation.horizon.end < problem.horizon.end:
            return None
        scheduled = earlier.scheduled
        tables = scheduled.pump_power_kw, scheduled.pump_speed, earlier.reserve_down_kw, earlier.reserve_up_kw
        kw, speed, down, up = (table.loc[times, earlier.connected].to_numpy() for table in tables)
        operation, drives = earlier.operation, problem.drives
        periods = np.isin(operation.horizon.times, times)
        on, holds = operation.on[periods], operation.holds_power[periods] & [drive.can_hold_power for drive in drives]
        speed = np.clip(speed, *np.array([drive.speed_range for drive in drives]).T)
        down, up = (reserve * holds * problem.responds for reserve in (down, down if problem.symmetric else up))
        tops = np.array([tank.max_level for tank in problem.network.tanks])
        filled = (earlier.upper.tank_level.to_numpy() > tops - SPARE / 4).any(axis=0) | ~holds.any()
        may_fill = np.tile(problem.may_fill & filled, (len(times), 1))
        flow_controlled = np.isin(np.arange(len(tops)), problem.network.flow_controlled)
        inflow = 0.0 * may_fill if operation.tank_flow is None else operation.tank_flow[periods] * flow_controlled
        tank_flow = np.maximum(np.stack([inflow, -inflow], axis=1), 0)
        timetable, valves = operation.timetable, problem.network.scheduled_valves
        shut = [[timetable.position(timetable.row(time), name) == SHUT for name in valves] for time in times]
        valves_open = ~np.array(shut, dtype=bool)
        return Plan(on, holds, np.where(holds, kw, speed) * on, down, up, may_fill, tank_flow, valves_open)
