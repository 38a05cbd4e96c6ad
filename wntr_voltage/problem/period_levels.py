"""least[t] <= level <= most[t], from the start of period t to its end, in every response.

Such levels come from the user's min_level and max_level, from the triggers, which must not fire, and from on_call.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..errors import InputError, unknown_name
from ..settings import Settings
from ..settings.checks import Price
from ..water.timetable import Horizon
from .data import PeriodLevels, Problem
from .limit import SPARE, Bound, Limit, Quantity, at_the_ends

# Metres that a change of units leaves in a level.
_ROUNDING = 1e-6


class PeriodLevel(Limit):
    LEAST = "least_level", "min_level of", "tank", "m"
    MOST = "most_level", "max_level of", "tank", "m"
    FLOOR = "trigger_floor", "the floor of triggers in", "tank", "m"
    CEILING = "trigger_ceiling", "the ceiling of triggers in", "tank", "m"
    ON_CALL = "on_call", "the water for a call in", "tank", "m"

    @property
    def sign(self) -> int:
        return -1 if self in (PeriodLevel.MOST, PeriodLevel.CEILING) else 1

    def wanted(self, problem: Problem) -> Floats:
        """(periods of the horizon, tanks), infinite where there is no limit."""
        none = np.full((problem.horizon.periods, len(problem.network.tanks)), -self.sign * np.inf)
        return problem.levels.wanted.get(self.key, none)[-problem.horizon.periods :]

    def loosest(self, problem: Problem) -> Floats:
        """The same where it has given all that it may."""
        wanted = self.wanted(problem)
        return self.looser(wanted, problem.levels.loosest.get(self.key, wanted))

    def eased(self, problem: Problem) -> Floats:
        """The same as it stands. A miss at the end of one period is one at the start of the next."""
        wanted, tanks = self.wanted(problem), problem.network.tanks
        missed = [[problem.eased.get((self.key, tank.name, t), 0.0) for tank in tanks] for t in range(len(wanted))]
        reached = np.where(missed, at_the_ends(wanted, self.sign) - self.sign * np.array(missed), self.sign * np.inf)
        at_the_start = np.vstack([problem.start_level, reached[:-1]])
        given = self.looser(wanted, self.looser(reached, at_the_start))
        return self.sign * np.maximum(self.sign * given, self.sign * self.loosest(problem))

    def looser(self, one: Floats, other: Floats) -> Floats:
        return self.sign * np.minimum(self.sign * one, self.sign * other)

    def bound(self, problem: Problem) -> Bound | None:
        """One that has given way to the end of its tank is no limit."""
        if not np.isfinite(self.wanted(problem)).any():
            return None
        tanks, value = problem.network.tanks, self.eased(problem)
        ends = np.array([tank.min_level if self.sign > 0 else tank.max_level for tank in tanks])
        value = np.where(self.sign * (value - ends) > _ROUNDING, value, -self.sign * np.inf)
        inwards = np.tile(problem.backoff.step_m + self.moves(problem, [tank.name for tank in tanks]), (len(value), 1))
        # A tank that starts on its limit cannot back off from it.
        inwards[0] = np.clip(self.sign * (problem.start_level - value[0]), 0, inwards[0])
        return Bound(self, problem.network, Quantity.PERIOD_LEVEL, self.sign, value + self.sign * inwards)

    @property
    def checks(self) -> tuple[str, ...]:
        return {PeriodLevel.LEAST: ("tank_low",), PeriodLevel.MOST: ("tank_high",)}.get(self, (self.key,))

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        if self is PeriodLevel.ON_CALL:
            return ["shorten the duration in on_call", "raise its max_kw"]
        cures = ["lower min_level" if self.sign > 0 else "raise max_level"]
        if problem.network.demand_sigma is not None:
            cures.append("lower demand_sigma")
        return cures


def may_give(problem: Problem) -> list[tuple[PeriodLevel, int, int]]:
    """Each limit, period and tank's number in which a level may give."""
    found = []
    for limit in PeriodLevel:
        gives = at_the_ends(limit.wanted(problem), limit.sign) != at_the_ends(limit.loosest(problem), limit.sign)
        found += [(limit, t, k) for t, k in np.argwhere(gives).tolist()]
    return found


def at_their_loosest(problem: Problem) -> Problem:
    wanted = {limit.key: limit.loosest(problem) for limit in PeriodLevel if limit.key in problem.levels.wanted}
    return replace(problem, levels=PeriodLevels(wanted))


def operating_levels(settings: Settings, ends: Mapping[str, tuple[float, float]], horizon: Horizon) -> PeriodLevels:
    """Those that the user has set. `ends` has each tank's own minimum and maximum level."""
    least = _by_period("min_level", settings.min_level, ends, horizon, -np.inf)
    most = _by_period("max_level", settings.max_level, ends, horizon, np.inf)
    for k, (name, (bottom, top)) in enumerate(ends.items()):
        low = at_the_ends(least, 1)[:, k].clip(min=bottom + settings.tank_margin)
        high = at_the_ends(most, -1)[:, k].clip(max=top - settings.tank_margin)
        if np.isfinite([least[:, k], most[:, k]]).any() and (no_room := low >= high - _ROUNDING).any():
            raise InputError(
                f"Tank {name!r} has no room between {low[no_room][0]:g} m and {high[no_room][0]:g} m in "
                f"{horizon.hours(horizon.times[no_room])}; lower min_level, or raise max_level."
            )
    given = {PeriodLevel.LEAST.key: least, PeriodLevel.MOST.key: most}
    return PeriodLevels({key: levels for key, levels in given.items() if np.isfinite(levels).any()})


def _by_period(
    setting: str, given: Price | None, ends: Mapping[str, tuple[float, float]], horizon: Horizon, unlimited: float
) -> Floats:
    levels = np.full((horizon.periods, len(ends)), unlimited)
    if given is None:
        return levels
    if not ends:
        raise InputError(f"{setting} is set, but the model has no tank; leave it out.")
    for name, values in (given if isinstance(given, dict) else dict.fromkeys(ends, given)).items():
        if name not in ends:
            raise unknown_name(f"tank in {setting},", name, ends)
        horizon.check_count(f"{setting} of tank {name!r}", values)
        bottom, top = ends[name]
        for level in np.ravel(values):
            if not bottom - _ROUNDING <= level <= top + _ROUNDING:
                raise InputError(
                    f"{setting} {level:g} m is outside tank {name!r}, whose levels run from {bottom:g} to {top:g} m; "
                    "give metres above its floor, within those."
                )
        levels[:, list(ends).index(name)] = values
    return levels


def with_operating_levels(problem: Problem, minimums: Mapping[str, float]) -> Problem:
    """With the user's, and with `minimums` by tank. A tank that starts too high is to end midway between them."""
    tanks, settings, limits = problem.network.tanks, problem.settings, problem.limits
    ends = {tank.name: (minimums.get(tank.name, tank.min_level), tank.max_level) for tank in tanks}
    wanted = operating_levels(settings, ends, problem.horizon).wanted
    if minimums:
        own = np.array([minimums.get(tank.name, -np.inf) + settings.tank_margin for tank in tanks])
        wanted[PeriodLevel.LEAST.key] = np.maximum(
            wanted.get(PeriodLevel.LEAST.key, own), [own] * problem.horizon.periods
        )
    problem = replace(problem, levels=PeriodLevels(wanted))
    least = np.maximum(PeriodLevel.LEAST.wanted(problem)[-1], limits.min_level)
    most = PeriodLevel.MOST.wanted(problem)[-1]
    too_high = limits.final_level > most - 2 * SPARE
    for k in np.flatnonzero(too_high):
        if isinstance(settings.final_level, dict) and tanks[k].name in settings.final_level:
            raise InputError(
                f"Tank {tanks[k].name!r} must end at {limits.final_level[k]:g} m, but max_level keeps it below "
                f"{most[k]:g} m; raise max_level, or give final_level a lower level for this tank."
            )
    return replace(
        problem, limits=replace(limits, final_level=np.where(too_high, (least + most) / 2, limits.final_level))
    )


def with_loosest(problem: Problem, limit: PeriodLevel, levels: Floats) -> Problem:
    """The problem in which that limit may give as far as these `levels`, by tank."""
    known = problem.levels.loosest.get(limit.key, levels)
    loosest = problem.levels.loosest | {limit.key: limit.looser(known, levels)}
    return replace(problem, levels=replace(problem.levels, loosest=loosest))


def with_way_back(problem: Problem) -> Problem:
    """The problem in which the operating levels may give for each tank that starts outside them."""
    for limit in (PeriodLevel.LEAST, PeriodLevel.MOST):
        outside = limit.sign * (problem.start_level - limit.wanted(problem)[0]) < -_ROUNDING
        if outside.any():
            problem = with_loosest(problem, limit, limit.sign * np.where(outside, -np.inf, np.inf))
    return problem
