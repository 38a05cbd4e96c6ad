"""The cases that validation replays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..schedule import CASES, Schedule

# The fraction of its reserve by which each case moves a pump.
FRACTIONS = dict(zip(CASES, (0.0, -1.0, 1.0)))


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


@dataclass(frozen=True)
class Day:
    """What EPANET replays: (periods, drives) set points, and demand errors as (periods, junctions) or None."""

    name: str
    power_kw: Floats
    demand: Floats | None = None

    @property
    def key(self) -> tuple[bytes, int]:
        return self.power_kw.tobytes(), 0 if self.demand is None else hash(self.demand.tobytes())


def demand_extremes(schedule: Schedule) -> dict[str, Floats | None]:
    """The forecast, and if demand may err its two extremes, each by the words that it adds to a case's name."""
    sigma = schedule.demand_sigma
    return {"": None, **({", most demand": sigma, ", least demand": -sigma} if sigma.any() else {})}


def extreme_days(schedule: Schedule) -> Iterator[Day]:
    """The schedule first, then the least and the most power, each at every one of `demand_extremes`."""
    for case, fraction in FRACTIONS.items():
        power_kw = set_points(schedule, np.full(schedule.operation.on.shape, fraction))
        yield from (Day(case + words, power_kw, demand) for words, demand in demand_extremes(schedule).items())


def demand_errors(schedule: Schedule, random: np.random.Generator, number: int) -> Floats | None:
    """By `number`, in turn: uniform; random extremes; leaning to one side all day; one extreme and then the other."""
    if not (sigma := schedule.demand_sigma).any():
        return None
    errors = random.uniform(-1, 1, sigma.shape)
    if number % 4 == 3:
        return (
            sigma
            * np.sign(errors[0, 0])
            * np.where(np.arange(len(sigma)) < random.integers(len(sigma) + 1), 1, -1)[:, None]
        )
    return sigma * (errors, np.sign(errors), np.sign(errors + random.uniform(-1, 1)))[number % 4]


def random_days(schedule: Schedule, random: np.random.Generator, first: int, count: int) -> Iterator[Day]:
    """`power_paths`, each with `demand_errors`."""
    for number, path in enumerate(power_paths(schedule, random, count), first + 1):
        yield Day(f"power path {number}", path, demand_errors(schedule, random, number))
