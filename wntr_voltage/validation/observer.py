"""What EPANET shows of a schedule on random days, with the other links on their own controls."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..epanet.baseline import mean_between, timetable_of
from ..epanet.toolkit import Link
from ..schedule import Schedule
from .cases import Day, extreme_days, random_days
from .margin import Margin
from .replay import Replay, Trace, replaying
from .water import WaterCheck


@contextmanager
def observing(schedule: Schedule, links: Sequence[str], in_time: Callable[[], object]) -> Iterator[Observer]:
    """`links` are those whose timetable is wanted. `in_time` is called before each run, and may raise."""
    with replaying(schedule) as replay:
        yield Observer(schedule, replay, links, in_time)


class Observer:
    """Tables have a first axis for the run on schedule and for the least and most of all runs so far.

    `pumps` is the kW, flow and speed of every pump. `timetable` is of the run on schedule, and so are `water` and
    `kw`, every pump's power, which hold from each `time` on.
    """

    def __init__(self, schedule: Schedule, replay: Replay, links: Sequence[str], in_time: Callable[[], object]) -> None:
        self._schedule, self._replay, self._in_time, self._check = schedule, replay, in_time, WaterCheck(schedule)
        self._horizon = horizon = schedule.operation.horizon
        project, text, names = replay.project, replay.text, list(schedule.scheduled.pump_power_kw)
        self._pumps, self._connected = [project.links[name] for name in names], [*map(names.index, schedule.connected)]
        kinds = text.valve_kinds() | dict.fromkeys(names, "PUMP")
        listed, states = [project.links[name] for name in links], []
        trace, duty = self._run(
            next(extreme_days(schedule)),
            lambda: states.append([project.link_values(listed, code) for code in (Link.STATE, Link.SETTING)]),
        )
        state, setting = np.array(states).swapaxes(0, 1)
        self.timetable = timetable_of(
            text, {name: kinds.get(name, "PIPE") for name in links}, trace.time, state, setting
        )
        self.time, self.kw, self.water = trace.time, duty[:, 0], trace.water
        means = [mean_between(trace.time, values, horizon.boundaries) for values in duty.swapaxes(0, 1)]
        at = np.searchsorted(trace.time, horizon.boundaries)
        self.pumps = np.stack([means] * 3, axis=1)
        self.levels, self.pressures = np.array([trace.level[at]] * 3), np.array([trace.pressure[at[:-1]]] * 3)

    def _run(self, day: Day, also: Callable[[], None] = lambda: None) -> tuple[Trace, Floats]:
        """The trace, and every pump's duty as (instants, kW or flow or speed, pumps)."""
        self._in_time()
        project, rows = self._replay.project, []

        def record() -> None:
            rows.append([project.link_values(self._pumps, code) for code in (Link.POWER_KW, Link.FLOW, Link.SETTING)])
            also()

        trace = self._replay.run(day.power_kw, day.demand, record)
        duty = np.array(rows) * [[1], [self._replay.text.units.flow], [1]]
        duty[:, 2] *= duty[:, 1] > 0
        duty[:, 0, self._connected], duty[:, 2, self._connected] = trace.kw, trace.speed
        return trace, duty

    def days(self, count: int, seed: int, kw_range: tuple[Floats, Floats] | None = None) -> list[Margin]:
        """The limits that fail on `count` random days, and with seed 0 also at the extremes.

        `kw_range` is what the connected pumps may draw. Days that cannot differ are run once.
        """
        days = [
            *(() if seed else extreme_days(self._schedule)),
            *random_days(self._schedule, np.random.default_rng([1, seed]), 0, count),
        ]
        failed: dict[tuple[str, str], Margin] = {}
        for day in {day.key: day for day in reversed(days)}.values():
            trace, duty = self._run(day)
            for margin in self._causes(trace, self._check.failures(trace, day.name, kw_range)):
                if (known := failed.get(key := (margin.kind, margin.element))) is None or margin.value < known.value:
                    failed[key] = margin
            firsts = np.flatnonzero(np.diff(trace.period, prepend=-1))
            at = np.searchsorted(trace.time, self._horizon.boundaries)
            for side, extreme in ((1, np.minimum), (2, np.maximum)):
                extreme(self.levels[side], trace.level[at], out=self.levels[side])
                extreme(self.pressures[side], extreme.reduceat(trace.pressure, firsts), out=self.pressures[side])
                extreme(
                    self.pumps[:, side], extreme.reduceat(duty[:-1], firsts).swapaxes(0, 1), out=self.pumps[:, side]
                )
        return list(failed.values())

    def _causes(self, trace: Trace, failed: list[Margin]) -> list[Margin]:
        """A tank that empties upsets all else, so it alone counts: by the metres that it would have gone on to fall."""
        tanks, causes = list(self._schedule.scheduled.tank_level), []
        for margin in (margin for margin in failed if margin.kind == "tank_empty_or_over"):
            level = trace.level[:-1, tanks.index(margin.element)]
            last = max(int(np.searchsorted(trace.time, margin.time)), 1)
            if last < len(level) and level[last] < level[last - 1]:
                rate = (level[last - 1] - level[last]) / (trace.time[last] - trace.time[last - 1])
                fall = min(-margin.value * rate, np.ptp(level) / 4)
                causes.append(replace(margin, kind="tank_low", value=-fall, unit="m"))
        return causes or failed
