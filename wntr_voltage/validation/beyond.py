"""Days beyond the guarantee, on which the export's triggers must keep the tanks: surges of demand, and calls."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import on_the_clock
from ..schedule import Schedule
from .export_run import ExportRun, Outcome, running
from .margin import Margin, least_of
from .water import CAP_NOISE, HEAD_NOISE

# A surge is sought to this share of the demand.
_PRECISION = 0.01
# Metres. A lesser surge than was asked for is claimed only with this much to spare, since other days come as near.
_SPARE_M = 0.03
_SAMPLES_PER_DAY = 25
# Seconds between two starts of a call that are tried.
_CALL_STEP = 1800


def _level_margins(schedule: Schedule, outcome: Outcome, kind: str, case: str) -> Iterator[Margin]:
    """A tank that is on its way back need only get no lower. One that no_worse lets empty has no limit.

    Levels after an instant that EPANET did not balance prove nothing, so such a day fails.
    """
    operation, planned = schedule.operation, schedule.scheduled.tank_level
    least = operation.level_limits[0]
    least = np.where(planned.iloc[0].to_numpy() <= least[0], least.min(axis=0), least)
    least[:, operation.empty_seconds > 0] = -np.inf
    times = outcome.time[1:]
    above = outcome.level[1:] - least[operation.horizon.periods_around(times)].max(axis=0)
    yield from least_of(kind, "m", list(planned), times, above, case)
    if len(unbalanced := outcome.time[~outcome.balanced]):
        yield Margin("epanet_balanced", -float(len(unbalanced)), "instants", "the network", int(unbalanced[0]), case, 0)


def _surge_days(periods: int, surge: float) -> dict[str, Floats]:
    """A surge that comes late finds the tanks as low as the plan has left them."""
    share = np.arange(periods) / periods
    days = {f"demand {100 * surge:g} % high": np.full(periods, surge)}
    for thirds, words in ((1, "a third"), (2, "two thirds")):
        days[f"demand {100 * surge:g} % high after {words} of the horizon"] = surge * (share >= thirds / 3)
    return days


def _on_days(schedule: Schedule, run: ExportRun, days: dict[str, Floats]) -> Iterator[Margin]:
    for case, errors in days.items():
        yield from _level_margins(schedule, run.on(errors), "surge", case)


def surge_taken(schedule: Schedule, run: ExportRun) -> tuple[float, list[str]]:
    """The largest up to `demand_surge`, and the tanks that cannot take all of that."""
    periods, asked = schedule.operation.horizon.periods, schedule.settings.demand_surge
    failed = [margin for margin in _on_days(schedule, run, _surge_days(periods, asked)) if not margin.passed]
    if not failed:
        return asked, []
    failing = list(dict.fromkeys(margin.element for margin in failed if margin.kind == "surge"))
    low, high = 0, round(np.ceil(asked / _PRECISION))
    while high - low > 1:
        middle = (low + high) // 2
        margins = _on_days(schedule, run, _surge_days(periods, middle * _PRECISION))
        if all(margin.value > _SPARE_M * (margin.element in failing) for margin in margins):
            low = middle
        else:
            high = middle
    return round(low * _PRECISION, 6), failing


def surge_margins(schedule: Schedule, exported: str, samples: int, seed: int) -> list[Margin]:
    """On fixed and random days up to the surge that the result claims."""
    assert schedule.operation.triggers is not None
    horizon, surge = schedule.operation.horizon, schedule.operation.triggers.surge
    if not surge:
        return []
    random = np.random.default_rng([seed, 0, 1])
    days = _surge_days(horizon.periods, surge) | {f"demand {100 * surge:g} % low": np.full(horizon.periods, -surge)}
    for number in range(1, 1 + -(-samples // _SAMPLES_PER_DAY)):
        errors = random.uniform(-0.5, 1) + random.uniform(-1, 1, horizon.periods)
        days[f"surge day {number}"] = surge * errors.clip(-1, 1)
    with running(schedule, exported) as run:
        return list(_on_days(schedule, run, days))


def call_runs(schedule: Schedule, export: Callable[[Any, int], str]) -> Iterator[tuple[Any, int, Outcome]]:
    """Each call from each start, with the most demand throughout. `export` gives the file for a call and a start."""
    operation, horizon = schedule.operation, schedule.operation.horizon
    for call in operation.triggers.standby if operation.triggers else ():
        first, last = max(call.first, horizon.start), call.last - call.duration
        starts = np.r_[first:last:_CALL_STEP, horizon.boundaries, horizon.boundaries - call.duration]
        for start in np.unique(starts.clip(first, last)).tolist():
            with running(schedule, export(call, start)) as run:
                outcome = run.on(schedule.demand_sigma)
            yield call, start, outcome


def call_margins(schedule: Schedule, export: Callable[[Any, int], str]) -> Iterator[Margin]:
    """Of those runs."""
    operation, junctions = schedule.operation, list(schedule.scheduled.pressure)
    for call, start, outcome in call_runs(schedule, export):
        case = f"a call from {on_the_clock(start, operation.horizon.clock)}"
        yield from _level_margins(schedule, outcome, "on_call", case)
        called = (outcome.time >= start) & (outcome.time < start + call.duration)
        times, kw = outcome.time[called], outcome.kw[called].sum(axis=1, keepdims=True)
        spare = outcome.pressure[called] - operation.limits.min_pressure
        yield from least_of("on_call_pressure", "m", junctions, times, spare, case, HEAD_NOISE)
        yield from least_of("on_call_kw", "kW", ["all pumps"], times, call.max_kw - kw, case, CAP_NOISE * kw.max())
