"""The cases that validation replays."""

import numpy as np

from ..arrays import Floats
from ..schedule import Schedule


def set_points(schedule: Schedule, fractions: Floats) -> Floats:
    """kW for (..., periods, drives) fractions in [-1, 1] of the reserves."""
    names = schedule.connected
    reserve = np.where(fractions > 0, schedule.reserve_up_kw[names], schedule.reserve_down_kw[names])
    return schedule.scheduled.pump_power_kw[names].to_numpy() + fractions * reserve


def responses(schedule: Schedule, errors: Floats) -> Floats:
    """What the rule asks, as (cases, periods, drives) kW, for (cases, periods, loads) errors."""
    fractions = [schedule.rule.fractions(t, errors[:, t]) for t in range(errors.shape[1])]
    return set_points(schedule, np.stack(fractions, axis=1))


def sampled_errors(schedule: Schedule, random: np.random.Generator, count: int) -> Floats:
    """(count, periods, loads) errors: in turn uniform, a corner of the box, and one corner held all day."""
    sigma, periods = schedule.rule.sigma, schedule.operation.horizon.periods
    errors = random.uniform(-1, 1, (count, periods, len(sigma)))
    errors[1::2] = np.sign(errors[1::2])
    # Independent signs nearly cancel, so these corners lean to one side by a random amount.
    lean = random.uniform(-1, 1, (len(errors[3::4]), 1, 1))
    errors[3::4] = np.sign(random.uniform(-1, 1, (len(lean), 1, len(sigma))) + lean)
    return errors * sigma


def power_paths(schedule: Schedule, random: np.random.Generator, count: int) -> Floats:
    """(count, periods, drives) kW anywhere in the reserves, whatever the rule would ask.

    In turn: each pump at one extreme until a random time and then at the other; at random extremes; uniform.
    """
    periods, drives = schedule.operation.on.shape
    fractions = random.uniform(-1, 1, (count, periods, drives))
    fractions[1::3] = np.sign(fractions[1::3])
    turn = random.integers(0, periods + 1, (len(fractions[::3]), 1, drives))
    fractions[::3] = np.where(np.arange(periods)[:, None] < turn, 1, -1) * np.sign(fractions[::3, :1])
    if schedule.operation.tank_rule is not None:
        # Tanks cannot move the pumps of a zone apart.
        fractions[:] = fractions[:, :, :1]
    return set_points(schedule, fractions)
