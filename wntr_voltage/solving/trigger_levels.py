"""The triggers under one plan: clear of its band, and with as few changes of level as will do."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..problem.data import Problem
from ..problem.period_levels import PeriodLevel
from ..problem.triggers import Trigger, Triggers
from ..solvers.solution import Solution
from .floor import CLEAR_M, Needs

# Metres. To save a change, a trigger is raised no nearer to the plan than this.
_ROOMY_M = 0.1
# An operator types whole centimetres.
_DIGITS = 2


def triggers_under(needs: Needs, problem: Problem, solution: Solution) -> Triggers:
    """Where the plan could not keep the floor or the ceiling, the triggers give way to it."""
    assert solution.level_range is not None
    tanks, periods = problem.network.tanks, problem.horizon.periods
    names, all_periods = [tank.name for tank in tanks], len(needs.kw)
    shifts = {}
    for limit, reached in zip((PeriodLevel.FLOOR, PeriodLevel.CEILING), solution.level_range):
        needed = limit.sign * needs.triggers.first_to_fire(limit.sign, names, all_periods)[-periods:]
        allowed = limit.sign * reached - CLEAR_M - solution.chatter - limit.moves(problem, names)
        least = np.minimum(needed, allowed)
        # To save a row, no pump is stopped sooner, nor started sooner where that may break a limit on power.
        may_move = (limit is PeriodLevel.FLOOR) & ~needs.short_of_power[-periods:, None]
        most = np.where(may_move, allowed - _ROOMY_M, least)
        for k, name in enumerate(names):
            armed = np.isfinite(needed[:, k])
            chosen = _fewest_steps(least[armed, k], most[armed, k])
            shifts[limit.sign, name] = np.full(periods, np.nan)
            shifts[limit.sign, name][armed] = limit.sign * (chosen - needed[armed, k])
    moved = (_moved(trigger, shifts[trigger.action.sign, trigger.tank], problem) for trigger in needs.triggers.levels)
    levels = tuple(trigger for trigger in moved if not np.isnan(trigger.level).all())
    standby = tuple(call for call in needs.triggers.standby if call.last - call.duration >= problem.horizon.start)
    return replace(needs.triggers, levels=levels, standby=standby)


def _fewest_steps(least: Floats, most: Floats) -> Floats:
    """The lowest staircase of the fewest steps that lies above `least`, and where it is raised, below `most`."""
    chosen, first, most = least.copy(), 0, np.maximum(least, most)
    for t in range(len(least)):
        if least[first : t + 1].max() > most[first : t + 1].min():
            first = t
        chosen[first : t + 1] = least[first : t + 1].max()
    return chosen


def _moved(trigger: Trigger, shift: Floats, problem: Problem) -> Trigger:
    """For the periods of the horizon, and rounded away from the plan. Beyond its tank's ends it is not armed."""
    tank = next(tank for tank in problem.network.tanks if tank.name == trigger.tank)
    sign, scale = trigger.action.sign, 10**_DIGITS

    def rounded(levels: Floats) -> Floats:
        return sign * np.floor(np.round(sign * (levels[-len(shift) :] + shift) * scale, 6)) / scale

    level, inside = rounded(trigger.level), 1 / scale
    level[(level < tank.min_level + inside) | (level > tank.max_level - inside)] = np.nan
    returns = np.round(rounded(trigger.returns).clip(tank.min_level + inside, tank.max_level - inside), _DIGITS)
    return replace(trigger, level=level, returns=returns + 0 * level, speed=trigger.speed[-len(shift) :])
