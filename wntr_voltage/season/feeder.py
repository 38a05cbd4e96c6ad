"""A day in the feeder's own time series, with the installed rule answering it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..epanet.baseline import mean_between
from ..power.study import FeederStudy
from ..schedule import Schedule
from ..settings.units import DAY
from ..validation.cases import responses
from ..validation.day import Pumps, Timetabled
from ..validation.installed import InstalledRule
from ..validation.voltage import AC_TOLERANCE, STEP, VoltageCheck
from .record import DayRun, Voltages


class GridDay:
    """Loads and the source err at random within their bounds, in the same way for every run of that day.

    `study` covers the plan's horizon. `places` are those of the scheduled pumps among all.
    """

    def __init__(self, study: FeederStudy, on_feeder: list[bool], places: list[int], seed: list[int]) -> None:
        random, periods = np.random.default_rng(seed), len(study.times)
        self._errors = random.uniform(-1, 1, (periods, len(study.load_sigma))) * study.load_sigma
        self._source_errors = random.uniform(-1, 1, periods) * study.source_error_pu
        self._study = replace(study, times=study.times[: DAY // study.period])
        self._on_feeder, self._places, self._seed = on_feeder, places, [*seed, 1]

    def set_points(self, schedule: Schedule) -> Floats:
        """(periods, pumps): the mean kW that the rule asks for."""
        if not schedule.rule.meters:
            return responses(schedule, self._errors[None])[0]
        planned = schedule.power_tables[0].to_numpy()
        rule = InstalledRule(schedule, self._study, 0 * planned, np.random.default_rng(self._seed))
        self._run(rule, planned)
        return rule.mean_set_points()

    def voltages(self, run: DayRun, schedule: Schedule | None = None, set_kw: Floats | None = None) -> Voltages:
        """At the power that the pumps drew in `run`. If that ran a `schedule` at `set_kw`, its rule acts as well."""
        periods, parts = len(self._study.times), max(self._study.period // STEP, 1)
        edges = np.linspace(0, DAY, periods * parts + 1).astype(int)
        kw = mean_between(run.time, run.kw[:, self._places], edges).reshape(periods, parts, -1)
        pumps: Pumps = Timetabled(kw)
        if schedule is not None and set_kw is not None and schedule.rule.meters:
            stray_kw = kw - set_kw[:periods, None]
            pumps = _RuleUnderTriggers(schedule, self._study, stray_kw, np.random.default_rng(self._seed))
        watch = _Watch(pumps, self._study.limits)
        self._run(watch, kw.mean(axis=1))
        return Voltages(watch.lowest, watch.highest, watch.seconds_beyond / 3600)

    def _run(self, pumps: Pumps, mean_kw: Floats) -> None:
        """A back end with no time series of its own has its controls settle in each period."""
        with VoltageCheck(self._study, "ac", mean_kw, self._on_feeder) as check:
            if self._study.circuit.supplies:
                check.own_day(self._errors, pumps, self._source_errors)
            else:
                check.held_day(self._errors, pumps, self._source_errors, range(len(self._study.times)))


class _RuleUnderTriggers(InstalledRule):
    """The pumps stray from their set points by (periods, parts, pumps) kW, as a trigger fires in mid-period."""

    def __init__(self, schedule: Schedule, study: FeederStudy, stray_kw: Floats, random: np.random.Generator) -> None:
        super().__init__(schedule, study, stray_kw[:, 0].copy(), random)
        self._by_part = Timetabled(stray_kw)

    def power(self, t: int, elapsed: float) -> Floats:
        self._stray_kw[t] = self._by_part.power(t, elapsed)
        return np.maximum(super().power(t, elapsed), 0)

    def answer(self, t: int, voltages: Floats, again: Callable[[Floats], Floats], tolerance: float) -> Floats:
        return super().answer(t, voltages, lambda kw: again(np.maximum(kw, 0)), tolerance)


class _Watch:
    """`Pumps` that also note the voltages at which each step comes to rest."""

    def __init__(self, pumps: Pumps, limits: tuple[float, float]) -> None:
        self._pumps, self._limits, self._is_beyond = pumps, limits, False
        self.hunting, self.power, self.is_steady = pumps.hunting, pumps.power, pumps.is_steady
        self.lowest, self.highest, self.seconds_beyond = np.inf, -np.inf, 0.0

    def answer(self, t: int, voltages: Floats, again: Callable[[Floats], Floats], tolerance: float) -> Floats:
        voltages = self._pumps.answer(t, voltages, again, tolerance)
        low, high = float(voltages.min()), float(voltages.max())
        self.lowest, self.highest = float(np.fmin(self.lowest, low)), float(np.fmax(self.highest, high))
        self._is_beyond = not (low >= self._limits[0] - AC_TOLERANCE and high <= self._limits[1] + AC_TOLERANCE)
        return voltages

    def lasted(self, t: int, seconds: float) -> None:
        self._pumps.lasted(t, seconds)
        self.seconds_beyond += float(seconds) * self._is_beyond
