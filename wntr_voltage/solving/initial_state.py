"""Where a solve begins: at time 0, or later in the day from measured levels and an earlier result."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..arrays import Flags, integral_between
from ..epanet.baseline import EMPTY, Baseline, Measured
from ..errors import InputError, unknown_name
from ..problem.data import Problem
from ..problem.limit import SPARE
from ..problem.period_levels import with_way_back
from ..schedule import Schedule
from ..settings import Settings, number
from ..settings.checks import names
from ..solvers.solution import Plan
from ..water.timetable import SHUT, Position, Status
from .no_worse import no_worse
from .own_run import own_water
from .past import Past
from .study import WaterStudy, own_runs_from, own_speeds

# A gauge may read this far (m) beyond a tank's ends.
_GAUGE_ERROR = 0.01
_LEVEL_OF = "The level of tank {!r}, in metres above its floor,"


@dataclass(frozen=True)
class Begun:
    """The `own_run` from the levels at which a solve starts.

    Where those are not the levels that the model expects, no_worse also allows what the `runs` from them do.
    """

    own_run: Baseline
    runs: tuple[Baseline, ...] = ()
    notes: tuple[str, ...] = ()

    def no_worse(self, problem: Problem) -> Problem:
        return no_worse(problem, list(self.runs))[0] if self.runs else problem


@dataclass(frozen=True)
class InitialState:
    """The `start`, `tank_levels`, `warm_start`, `duration` and `running` arguments of `solve`."""

    time: int = 0
    levels: Mapping[str, float] | None = None
    earlier: Schedule | None = None
    duration: int | None = None
    running: Any = None

    @property
    def origin(self) -> int:
        """That of `Problem`."""
        return 0 if self.duration is None else self.time

    def problem(self, study: WaterStudy) -> tuple[Problem, Begun]:
        """The rest of the horizon, and the own run from the same levels. The final levels stay as they are."""
        problem, own, time = study.problem, study.baseline, self.time
        horizon = problem.horizon
        if time % horizon.period or time >= horizon.end:
            raise InputError(
                f"start is {time} s; it must be a multiple of the period, {horizon.period} s, before the end of the "
                f"horizon, {horizon.end} s. With a duration, a plan may run past that end."
            )
        level = own_level = own.tank_level[np.searchsorted(own.times, time)] if time else problem.start_level
        water = integral_between(own.times, own.water, np.arange(0, time + 1, horizon.period))
        if self.earlier is None:
            history = self._own_history(study)
        else:
            past = Past(self.earlier, problem.settings.date)
            past.check(problem, time)
            level, history = past.levels(time).to_numpy(), past.history(time)
            if self.duration is None:
                water = past.water(problem, water)
            problem = replace(problem, timetable=past.timetable(problem))
        level = self._measured(problem, level)
        problem = self._as_running(replace(problem, history=history))

        begun = Begun(own)
        if np.abs(level - own_level).max(initial=0) > EMPTY:
            tanks = [tank.name for tank in problem.network.tanks]
            runs = own_runs_from(study, Measured(time, dict(zip(tanks, level.tolist()))))
            begun = Begun(runs[0])
            if problem.settings.no_worse:
                problem, moved = no_worse(problem, runs)
                notes = tuple(note.removesuffix(".") + " from the levels at the start." for note in moved)
                begun = Begun(runs[0], tuple(runs), notes)
        problem = replace(problem, own_water=own_water(begun.own_run), start_level=level, water_before=water)
        return with_way_back(problem.since(time)), begun

    def _own_history(self, study: WaterStudy) -> Flags:
        """A plan with a duration of its own is not charged with the starts that the own run made before it."""
        problem = study.problem
        running = own_speeds(study.baseline, problem) > 0
        history = np.vstack([problem.history, running[: self.time // problem.horizon.period]])
        return history if self.duration is None else np.tile(history[-1], (len(history), 1))

    def _as_running(self, problem: Problem) -> Problem:
        """A scheduled pump that is not as an earlier result expects has just switched. With none, it did long ago."""
        history, timetable, drives = problem.history.copy(), problem.timetable, [d.name for d in problem.drives]
        for name, speed in self._speeds([pump.name for pump in problem.network.pumps]).items():
            if name in drives:
                history[-1 if self.earlier else slice(None), drives.index(name)] = speed > 0
            elif name in problem.kept:
                timetable = timetable.with_position(self.time, name, Position(Status.SET, speed) if speed else SHUT)
        return replace(problem, history=history, timetable=timetable)

    def _speeds(self, pumps: list[str]) -> dict[str, float]:
        """Of the pumps whose state is known; 0 is off."""
        if self.running is None:
            return {}
        if isinstance(self.running, Mapping | pd.Series):
            given = {str(name): state for name, state in self.running.items()}
        else:
            given = dict.fromkeys(pumps, False) | dict.fromkeys(names("running", self.running), True)
        speeds = {}
        for name, state in given.items():
            if name not in pumps:
                raise unknown_name("pump in running,", name, pumps)
            is_flag = isinstance(state, bool | np.bool_)
            speeds[name] = float(state) if is_flag else number(f"The speed of pump {name!r} in running", state, 0, 2)
        return speeds

    def below_minimum(self, wn: WaterNetworkModel, settings: Settings) -> dict[str, float]:
        """The minimum of each tank that starts below it by more than a gauge's error."""
        levels = {} if self.earlier is None else Past(self.earlier, settings.date).levels(self.time).to_dict()
        levels |= self._given()
        tanks = ((name, tank.min_level) for name, tank in wn.tanks() if name in levels)
        return {name: minimum for name, minimum in tanks if levels[name] < minimum - _GAUGE_ERROR}

    def _given(self) -> dict[str, float]:
        if self.levels is None:
            return {}
        if not isinstance(self.levels, Mapping | pd.Series):
            raise InputError(f"tank_levels must map tank names to metres above their floors, not {self.levels!r}.")
        return {str(name): number(_LEVEL_OF.format(str(name)), value) for name, value in self.levels.items()}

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
        if earlier is None or not Past(earlier, problem.settings.date).covers(problem.horizon):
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
