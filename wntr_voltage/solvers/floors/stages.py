"""Which pumps a tank's level starts and stops, in what order, and at what levels."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats
from ...problem.accounts import COST
from ...problem.period_levels import PeriodLevel
from ...problem.terms import Measure
from ...problem.triggers import Action, Trigger
from ...water.givens import Orders
from ...water.snapshot import HydraulicsError
from .rises import Rises

# Metres, and the most that each may take of a tank's span: from one stage to the next, and back to the plan.
_STAGGER_M, _STAGGER_SHARE = 0.05, 0.02
_RETURN_M, _RETURN_SHARE = 0.3, 0.1
_ALIKE_SPEEDS = 0.03
# A full tank that leaves a pump less than this share of its flow has it run against a shut inlet.
_THROTTLED = 0.25


@dataclass(frozen=True)
class Stages:
    """`triggers` are by period since the origin. `kw` is (periods, drives): the most that a start makes each draw.

    `must_not_fill` marks the tanks whose ceiling the plan has to keep, and `short_of_power` the periods in which the
    cap or the feeder does not allow every start.
    """

    triggers: tuple[Trigger, ...]
    kw: Floats
    must_not_fill: Flags
    short_of_power: Flags


def stages_of(rises: Rises, floor: Floats, ceiling: Floats, in_service: Flags) -> Stages:
    """`floor` has levels by boundary, and `ceiling` by period. `in_service` is (periods, drives)."""
    problem, feeds = rises.problem, rises.effects > 0
    may_stop = feeds.any(axis=1) & ~rises.keeps_pressure
    triggers: list[Trigger] = []
    must_not_fill = np.zeros(feeds.shape[1], dtype=bool)
    for k in range(feeds.shape[1]):
        triggers += _starts(rises, k, floor[:, k], in_service)
        for drive in np.flatnonzero(may_stop & (rises.effects[:, k] < 0)).tolist():
            triggers.append(_trigger(rises, drive, k, Action.CUT_OUT, np.maximum(floor[:-1, k], floor[1:, k])))
    for drive in np.flatnonzero(may_stop).tolist():
        for k, binds in _ceiling_tanks(rises, drive):
            triggers.append(_trigger(rises, drive, k, Action.STOP, ceiling[:, k]))
            must_not_fill[k] |= binds
    kw = [[rises.duties(t, drive)[0][1] for drive in range(len(feeds))] for t in range(problem.horizon.periods)]
    started_kw = np.array(kw) * in_service * feeds.any(axis=1)
    within = np.array([power.allows(row) for power, row in zip(rises.power, started_kw)])
    capped_to_nothing = (in_service & ~problem.available).any(axis=1)
    return Stages(tuple(triggers), started_kw, must_not_fill, ~within | capped_to_nothing)


def _trigger(rises: Rises, drive: int, k: int, action: Action, level: Floats, speed: Floats | float = 0.0) -> Trigger:
    returns = level + action.sign * min(_RETURN_M, _RETURN_SHARE * rises.problem.network.tanks[k].span)
    names = rises.problem.drives[drive].name, rises.problem.network.tanks[k].name
    return Trigger(*names, action, level, returns, speed + np.zeros(len(level)))


def _starts(rises: Rises, k: int, floor: Floats, in_service: Flags) -> Iterator[Trigger]:
    """The pumps that the power allows start first, the cheapest in the lead, and the last of them on the floor.

    Just below it the others start all the same, and a drive that was held back goes to full speed.
    """
    order, stagger = _cheapest_first(rises, k), min(_STAGGER_M, _STAGGER_SHARE * rises.problem.network.tanks[k].span)
    # By whether a start is within the power, its level or speed, the period, and the place in the order.
    table = np.full((2, 2, len(floor) - 1, len(order)), np.nan)
    for t in range(len(floor) - 1):
        speeds = _within_the_power(rises, t, order)
        counted = np.flatnonzero(speeds)
        # While the floor counts on no pump, it falls as fast as the tank does, and none need start above its end.
        lowest = max(floor[t : t + 2]) if len(counted) else min(floor[t : t + 2])
        for later, place in enumerate(counted[::-1]):
            table[0, :, t, place] = lowest + later * stagger, speeds[place]
        for place, drive in enumerate(order):
            if in_service[t, drive] and (fastest := rises.duties(t, drive)[0][0]) > speeds[place]:
                table[int(speeds[place] > 0), :, t, place] = lowest - stagger, fastest
    for levels, speeds in table:
        for place, drive in enumerate(order):
            if not np.isnan(levels[:, place]).all():
                yield _trigger(
                    rises, drive, k, Action.START, levels[:, place], _few_speeds(rises, drive, speeds[:, place])
                )


def _few_speeds(rises: Rises, drive: int, speeds: Floats) -> Floats:
    """Slower speeds that are nearly alike become the least of them, so that the sheet needs one row for them."""
    speeds, fastest = np.nan_to_num(speeds), rises.problem.drives[drive].own_speed
    for speed in np.unique(speeds[(speeds > 0) & (speeds < fastest)]):
        if (speeds == speed).any():
            speeds[(speeds > speed) & (speeds < min(speed + _ALIKE_SPEEDS, fastest))] = speed
    return speeds


def _cheapest_first(rises: Rises, k: int) -> list[int]:
    """The drives that feed tank k, by the cost of a m3 in it."""
    drives, periods = np.flatnonzero(rises.effects[:, k] > 0).tolist(), range(len(rises.periods))
    prices = np.abs(rises.copies.accounts.weights[Measure.ENERGY][COST]).mean(axis=0)

    def cost(drive: int) -> float:
        kw = np.mean([rises.duties(t, drive)[0][1] for t in periods])
        return float(kw * prices[rises.problem.drives[drive].index] / rises.effects[drive, k])

    return sorted(drives, key=cost)


def _within_the_power(rises: Rises, t: int, order: list[int]) -> Floats:
    """The fastest that each drive in turn can run beside those before it; 0 if it cannot."""
    kw, speeds = np.zeros(len(rises.problem.drives)), np.zeros(len(order))
    for place, drive in enumerate(order):
        for speed, drawn in rises.duties(t, drive) if rises.problem.available[t, drive] else ():
            with_it = np.where(np.arange(len(kw)) == drive, drawn, kw)
            if rises.power[t].allows(with_it):
                speeds[place], kw = speed, with_it
                break
    return speeds


def _ceiling_tanks(rises: Rises, drive: int) -> Iterator[tuple[int, bool]]:
    """The tanks that stop a pump, and whether the plan must keep them from filling.

    It must where that would overflow one, or run the pump against a shut inlet. A tank that shuts its inlet lets the
    pump go on to fill the others, so of those only the highest stops it.
    """
    tanks, fed = rises.problem.network.tanks, rises.effects[drive] > 0
    highest = max(np.flatnonzero(fed).tolist(), key=lambda k: tanks[k].elevation + tanks[k].max_level)
    for k in np.flatnonzero(fed).tolist():
        if not rises.problem.may_fill[k] or _has_max_level(rises, k):
            yield k, True
        elif tanks[k].overflows or k == highest:
            harms = tanks[k].overflows or fed.sum() == 1 or _is_throttled(rises, drive, fed)
            yield k, harms and not _is_kept_nearly_full(rises, drive, k)


def _is_kept_nearly_full(rises: Rises, drive: int, k: int) -> bool:
    """It starts or must end within a period's pumping of its top, where a fixed drive holds it only by filling it."""
    problem, tank = rises.problem, rises.problem.network.tanks[k]
    room_m3 = tank.area * (tank.max_level - tank.volume(max(tank.initial_level, problem.limits.final_level[k])))
    return not problem.drives[drive].variable and room_m3 < np.maximum(rises.effects[:, k], 0).sum()


def _has_max_level(rises: Rises, k: int) -> bool:
    return bool((PeriodLevel.MOST.wanted(rises.problem)[:, k] < rises.problem.network.tanks[k].max_level).any())


def _is_throttled(rises: Rises, drive: int, fed: Flags) -> bool:
    """By the tanks that it feeds being full, at the time of the least demand."""
    problem, copies = rises.problem, rises.copies
    time = min(problem.horizon.times.tolist(), key=lambda time: problem.network.demand_at(time).sum())
    speed = np.where(np.arange(len(problem.drives)) == drive, problem.drives[drive].own_speed, 0)
    volume, flows = np.where(fed, copies.brim, rises.about[0]), []
    with suppress(HydraulicsError):
        for full in (fed & False, fed):
            now = copies.simulator.steady(time, volume, Orders.at_speed(speed), full)[1]
            flows.append(now.pump_flow[problem.drives[drive].index, 0])
    return len(flows) < 2 or flows[1] < _THROTTLED * flows[0]
