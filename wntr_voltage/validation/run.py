"""Validation: the same errors drive the rule, EPANET and the feeder's power flow."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..epanet.toolkit import Unsolvable
from ..power.study import FeederStudy
from ..progress import Count
from ..schedule import Schedule
from .cases import (
    Day,
    demand_errors,
    demand_extremes,
    extreme_days,
    random_days,
    responses,
    sampled_errors,
    set_points,
)
from .day import Timetabled
from .installed import InstalledRule
from .margin import Margin, worst_of_each_kind
from .replay import Replay, replaying
from .voltage import VoltageCheck
from .voltage_today import margins_to_today
from .water import WaterCheck

# Samples are drawn in batches with a seed each, so the outcome does not depend on how they are shared out.
_BATCH = 100
_SAMPLES_PER_PATH = 5


class _Water:
    """Replays power paths in EPANET, each distinct one once, and collects the margins."""

    def __init__(self, schedule: Schedule, replay: Replay) -> None:
        self.schedule, self.replay, self._check = schedule, replay, WaterCheck(schedule)
        self.margins: list[Margin] = []
        self._drawn: dict[object, Floats] = {}

    def forget(self) -> None:
        self.replay.forget()
        self._drawn.clear()

    def run(self, day: Day) -> Floats:
        """Returns the least and most kW that each pump drew in each period."""
        if (key := day.key) not in self._drawn:
            try:
                trace = self.replay.run(day.power_kw, day.demand)
            except Unsolvable:
                start, case = self.schedule.operation.horizon.start, f"{day.name}, which EPANET cannot solve"
                self.margins.append(Margin("epanet_balanced", -1.0, "instants", "the network", start, case, 0))
                return np.array([day.power_kw] * 2)
            self.margins = [*worst_of_each_kind(self.margins + self._check.margins(trace, day.name))]
            firsts = np.flatnonzero(np.diff(trace.period, prepend=-1))
            kw = trace.kw[trace.time < self.schedule.operation.horizon.end]
            self._drawn[key] = np.array([ufunc.reduceat(kw, firsts) for ufunc in (np.minimum, np.maximum)])
        return self._drawn[key]

    def run_all(self, days: Iterable[Day]) -> None:
        for day in days:
            self.run(day)


@contextmanager
def _checks(schedule: Schedule, study: FeederStudy | None) -> Iterator[tuple[_Water, VoltageCheck | None]]:
    with replaying(schedule) as replay, VoltageCheck.of(schedule, study) if study else nullcontext() as voltage:
        yield _Water(schedule, replay), voltage


def _with_errors(
    water: _Water,
    voltage: VoltageCheck | None,
    errors: Floats,
    names: list[str],
    demands: Iterable[Floats | None],
    random: np.random.Generator | None,
) -> list[Margin]:
    """Voltage margins for (cases, periods, loads) errors, with the power that the pumps then draw in EPANET.

    Without `random`, these are the fixed cases. Each case is first answered from its errors, and then run as a day.
    """
    asked = responses(water.schedule, errors)
    days = [Day(*day) for day in zip(names, asked, demands)]
    least, most = np.stack([water.run(day) for day in days], axis=1)
    if voltage is None:
        return []
    operation, margins = water.schedule.operation, []
    # What a drive holds is checked on the water side, to a tolerance that would blur the voltages.
    alone = operation.tank_rule is not None and np.bincount(operation.tank_rule.pump_zone).max() == 1
    least, most = (np.where(operation.holds_power | alone, asked, drawn) for drawn in (least, most))
    for t in range(errors.shape[1]):
        for power in (most,) if np.array_equal(least[:, t], most[:, t]) else (least, most):
            margins += voltage.margins(t, errors[:, t], power[:, t], names, every_moment=random is None)
    study, metered = voltage.study, bool(water.schedule.rule.meters)
    if not (study.live or metered) or (study.live and not study.circuit.supplies):
        return margins
    every = 1 if study.live or random is None else _SAMPLES_PER_PATH
    random = random or np.random.default_rng(0)
    for k in range(0, len(days), every):
        power = np.where(random.random((errors.shape[1], 1)) < 0.5, least[k], most[k])
        margins += _as_a_day(water, voltage, days[k], errors[k], power, random)
    return margins


def _as_a_day(
    water: _Water, voltage: VoltageCheck, day: Day, errors: Floats, drawn_kw: Floats, random: np.random.Generator
) -> list[Margin]:
    """One case as a time series. A rule with meters runs in closed loop, and what it asks for is run in EPANET.

    `drawn_kw` is what the pumps drew when `day` set them.
    """
    schedule, study = water.schedule, voltage.study
    source = study.source_error_pu * random.choice([-1.0, 1.0], len(errors))
    if not schedule.rule.meters:
        return voltage.day_margins(voltage.own_day(errors, Timetabled(drawn_kw), source), f"{day.name}, controls live")
    pumps, margins = InstalledRule(schedule, study, drawn_kw - day.power_kw, random), []
    case = f"{day.name}, rule installed"
    if not study.live or schedule.method["power_flow"] != "ac":
        margins += voltage.day_margins(voltage.held_day(errors, pumps, source, pumps.metered_periods), case)
    if study.live:
        margins += voltage.day_margins(voltage.own_day(errors, pumps, source), f"{case}, controls live")
    water.run(Day(case, pumps.mean_set_points(), day.demand))
    return margins


def _batch(water: _Water, voltage: VoltageCheck | None, number: int, samples: int, seed: int) -> tuple[Margin, ...]:
    """Batch 0 is the fixed cases, and the others are samples."""
    schedule = water.schedule
    water.forget()
    if number == 0:
        water.run_all(extreme_days(schedule))
        zero = np.zeros((1, len(schedule.rule.sigma)))
        periods = range(schedule.operation.horizon.periods)
        corners = [
            np.vstack([zero, voltage.worst_corners(t) if voltage else zero[:0], schedule.rule.corners(t)])
            for t in periods
        ]
        count = max(map(len, corners))
        errors = np.stack([period[np.minimum(np.arange(count), len(period) - 1)] for period in corners], axis=1)
        names = ["forecast", *(f"worst corner {k}" for k in range(1, count))]
        extremes = demand_extremes(schedule)
        errors, names = np.tile(errors, (len(extremes), 1, 1)), [name + words for words in extremes for name in names]
        demands: Iterable[Floats | None] = (demand for demand in extremes.values() for _ in range(count))
    else:
        first, random = (number - 1) * _BATCH, np.random.default_rng([seed, number])
        count = min(_BATCH, samples - first)
        errors, names = sampled_errors(schedule, random, count), [f"sample {first + k + 1}" for k in range(count)]
        water.run_all(random_days(schedule, random, first // _SAMPLES_PER_PATH, -(-count // _SAMPLES_PER_PATH)))
        demands = (demand_errors(schedule, random, k) for k in range(count))
    if number == 0 and voltage and voltage.study.varies and not voltage.study.has_memory:
        scheduled_kw = set_points(schedule, np.zeros(schedule.operation.on.shape))
        own_day = voltage.own_day(0 * errors[0], Timetabled(scheduled_kw))
        water.margins += voltage.day_margins(own_day, "the feeder's own day")
    if number == 0:
        water.margins += margins_to_today(schedule)
    margins = _with_errors(water, voltage, errors, names, demands, random if number else None)
    return worst_of_each_kind(water.margins + margins)


def _batch_alone(schedule: Schedule, number: int, samples: int, seed: int) -> tuple[Margin, ...]:
    with _checks(schedule, schedule.feeder_study()) as (water, voltage):
        return _batch(water, voltage, number, samples, seed)


def validate(
    schedule: Schedule, samples: int, seed: int, executor: Any, tell: Callable[[str], None] | None
) -> tuple[Margin, ...]:
    """`executor` is None, or has the `submit` of concurrent.futures and of Dask's Client."""
    study, batches = schedule.feeder_study(), range(1 + -(-samples // _BATCH))

    def outcomes() -> Iterator[tuple[Margin, ...]]:
        if executor is None:
            with _checks(schedule, study) as (water, voltage):
                yield from (_batch(water, voltage, number, samples, seed) for number in batches)
            return
        data = replace(schedule, feeder=study.feeder if study else None)
        futures = [executor.submit(_batch_alone, data, number, samples, seed) for number in batches]
        try:
            yield from (future.result() for future in futures)
        finally:
            for future in futures:
                future.cancel()

    margins: list[Margin] = []
    for number, found in enumerate(outcomes()):
        margins += found
        if tell is not None:
            tell(Count("validated", min(number * _BATCH, samples), samples, "samples"))
    return worst_of_each_kind(margins)


def broken_in_epanet(schedule: Schedule, paths: int) -> list[Margin]:
    """The water limits that fail on schedule, at the extremes or on a few random paths; `solve` runs this."""
    with replaying(schedule) as replay:
        water = _Water(schedule, replay)
        water.run_all([*extreme_days(schedule), *random_days(schedule, np.random.default_rng(0), 0, paths)])
    return [margin for margin in water.margins if not margin.passed]


def voltages_without_response(schedule: Schedule) -> tuple[float, float]:
    """The lowest and highest voltage at the worst corners, under the model's own controls."""
    study, pump_kw, margins = schedule.feeder_study(), schedule.own_kw, []
    if study is None:
        return np.nan, np.nan
    study = replace(study, own_limits=None)
    with VoltageCheck(study, schedule.method["power_flow"], pump_kw[0], schedule.settings.on_feeder) as voltage:
        for t in range(pump_kw.shape[1]):
            for power in np.unique(pump_kw[1:, t], axis=0):
                margins += voltage.margins_at_fixed_power(t, power)
    worst = {margin.kind: margin.value for margin in worst_of_each_kind(margins)}
    if min(worst["voltage_low"], worst["voltage_high"]) <= -1:
        return np.nan, np.nan
    return study.limits[0] + worst["voltage_low"], study.limits[1] - worst["voltage_high"]
