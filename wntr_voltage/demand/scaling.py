"""A model whose demands sum to `total_demand` at every step."""

import copy
import datetime

import numpy as np
import pandas as pd
from wntr.network import WaterNetworkModel

from ..arrays import Floats, integral_between
from ..errors import InputError, clock
from ..io.inp.writer import pattern_values
from ..io.tables.series import per_period
from ..settings import Settings
from ..settings.units import DAY
from ..water.timetable import Horizon

_NAME = "total_demand"
# A total that is this many times the model's, or as small a part of it, is in another unit.
_BELIEVABLE = 20


def with_total_demand(wn: WaterNetworkModel, settings: Settings, horizon: Horizon) -> WaterNetworkModel:
    """`wn` itself if there is no `total_demand`, and else a copy."""
    if settings.total_demand is None:
        return wn
    return scaled(wn, total_by_step(settings, horizon), horizon.step)


def total_by_step(settings: Settings, horizon: Horizon) -> Floats:
    """The mean m3/s of each step from time 0."""
    given, count = settings.total_demand, horizon.end // horizon.step
    if not isinstance(given, tuple):
        return np.full(count, given)
    if not isinstance(given[0], tuple):
        periods = horizon.end // horizon.period
        if len(given) not in (periods, DAY / horizon.period):
            raise InputError(
                f"{_NAME} has {len(given)} values for {periods} periods. Give one for each, one for each period of "
                "a day, which then repeats, or a series by time."
            )
        return np.repeat(np.resize(np.array(given), periods), horizon.period // horizon.step)
    times, flows = zip(*given)  # type: ignore[misc]
    if isinstance(times[0], str):
        return _dated([*map(datetime.datetime.fromisoformat, times)], np.array(flows), settings.date, horizon)
    after_midnight = pd.Series(flows, pd.Index(np.add(times, horizon.clock), name="time"))
    return per_period(after_midnight, horizon.step, count, horizon.clock, _NAME)


def _dated(stamps: list[datetime.datetime], flows: Floats, date: str | None, horizon: Horizon) -> Floats:
    """The last value holds for as long as the one before it. A dated day is never repeated."""
    on_the_wall = [stamp.replace(tzinfo=None) for stamp in stamps]
    times = np.array([(stamp - on_the_wall[0]).total_seconds() for stamp in on_the_wall])
    # Like a price, it keeps to the wall clock: of an hour that is repeated, the first counts.
    is_first = np.r_[True, times[1:] > np.maximum.accumulate(times)[:-1]]
    times, flows = times[is_first], flows[is_first]
    last = times[-1] - times[-2] if len(times) > 1 else 0.0
    covers = f"{on_the_wall[0]:%Y-%m-%d %H:%M} to {on_the_wall[-1] + datetime.timedelta(seconds=last):%Y-%m-%d %H:%M}"
    if date is None and times[-1] + last >= horizon.end + DAY:
        raise InputError(f"{_NAME} covers {covers}. Choose the day of the model's start with date=...")
    start = datetime.datetime.fromisoformat(date or f"{on_the_wall[0]:%Y-%m-%d}")
    start += datetime.timedelta(seconds=horizon.clock)
    edges = round((start - on_the_wall[0]).total_seconds()) + np.arange(0, horizon.end + 1, horizon.step)
    if edges[0] < 0 or edges[-1] > times[-1] + last:
        raise InputError(
            f"{_NAME} covers {covers}, but the schedule runs for {horizon.end / 3600:g} h from "
            f"{start:%Y-%m-%d %H:%M}. Extend it, or change date or horizon."
        )
    return integral_between(times, flows[:, None], edges)[:, 0] / horizon.step


def on_even_patterns(wn: WaterNetworkModel, step: int, count: int) -> WaterNetworkModel:
    """A copy without voltage support, whose patterns have a value for each of `count` steps from time 0."""
    time = wn.options.time
    places = (step * np.arange(count) + int(time.pattern_start)) // int(time.pattern_timestep)
    support = getattr(wn, "_voltage_support", None)
    even = copy.deepcopy(wn, {id(support): None})
    for name, pattern in wn.patterns():
        values = pattern_values(wn, pattern)
        even.get_pattern(name).multipliers = np.take(values, places, mode="wrap") if len(values) > 1 else values
        even.get_pattern(name).wrap = True
    even.options.time.pattern_timestep, even.options.time.pattern_start = step, 0
    return even


def scaled(wn: WaterNetworkModel, total: Floats, step: int) -> WaterNetworkModel:
    """A copy in which what the junctions draw sums to `total`, by step from time 0. Inflows stay as they are."""
    # EPANET solves the last instant too.
    total = np.append(total, total[-1])
    wn = on_even_patterns(wn, step, len(total))
    patterns = {name: np.resize(pattern.multipliers, len(total)) for name, pattern in wn.patterns()}
    groups: dict[tuple[str | None, bool], list] = {}
    for _, junction in wn.junctions():
        for demand in (demand for demand in junction.demand_timeseries_list if demand.base_value):
            groups.setdefault((demand.pattern_name, demand.base_value > 0), []).append(demand)
    multipliers = {key: patterns.get(key[0], np.ones(len(total))) for key in groups}
    flows = {key: multipliers[key] * sum(demand.base_value for demand in groups[key]) for key in groups}
    drawn = sum((np.maximum(flow, 0) for flow in flows.values()), 0 * total) * wn.options.hydraulic.demand_multiplier
    _check_scalable(total[:-1], drawn[:-1], step)
    factor = np.divide(total, drawn, out=np.ones(len(total)), where=drawn > 0)
    names = (name for k in range(1, len(groups) + len(patterns) + 1) if (name := f"total_demand_{k}") not in patterns)
    for (key, demands), name in zip(groups.items(), names):
        wn.add_pattern(name, multipliers[key] * np.where(flows[key] > 0, factor, 1))
        for demand in demands:
            demand._pattern = name
    return wn


def _check_scalable(total: Floats, drawn: Floats, step: int) -> None:
    if len(dry := np.flatnonzero((drawn <= 0) & (total > 0))):
        raise InputError(
            f"The model's junctions draw no water at {clock(step * dry[0])}, so the total demand cannot be shared "
            "among them. Give them demands."
        )
    if not drawn.mean() / _BELIEVABLE <= total.mean() <= drawn.mean() * _BELIEVABLE:
        raise InputError(
            f"The total demand has a mean of {total.mean():.4g} m3/s, and the model's own is {drawn.mean():.4g} m3/s. "
            "Give it in m3/s, and for the whole model."
        )
