"""What a schedule gives up only if it must, and then as little as is found: the safeguards, and freedom from outages.

An outage is an empty tank or a junction without water. Only no_worse allows one, where the own run has it too.
"""

from __future__ import annotations

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..epanet.baseline import CUT_OFF
from ..epanet.toolkit import Unsolvable
from ..errors import InfeasibleError, SolverError, listing
from ..problem.data import Misses, Problem
from ..problem.diagnosis import Shortfall
from ..problem.limit import ALLOWANCE, Violation, at_the_ends
from ..problem.period_levels import PeriodLevel, may_give
from ..problem.pressures import Pressure
from ..problem.recipe import SAFEGUARDS
from ..problem.suction import Suction
from ..problem.tank_levels import TankLevel
from ..problem.volumes import LEAST_DELIVERED, SPARE_SHARE, Volume, VolumeLimit
from ..schedule import Schedule
from ..solvers.status import OutOfTime
from .way_back import outside_operating_levels

_LOG = logging.getLogger(__name__)
# Where nothing tells how far a safeguard must give, that is halved so often.
_BISECTIONS = 4
# Searches in a row, of which each may show more that must give: a tank first, and then the junctions behind it.
_MOST_LEADS = 3
# Metres. A level gives this much more than it was missed by, since whole periods cannot follow a relaxation's path.
_LEVEL_SPARE = 0.05


@dataclass(frozen=True)
class Easing:
    """`misses` is `Problem.eased`. Each tank in `empty` may be so from the first to the last of those periods.

    The junctions in `cut_off` may be without water. Outages are never allowed beyond those of the own run.
    """

    misses: Misses = field(default_factory=dict)
    empty: dict[str, tuple[int, int]] = field(default_factory=dict)
    cut_off: frozenset[str] = frozenset()

    @classmethod
    def whole(cls, problem: Problem) -> Easing:
        """No safeguard, and every outage of the own run."""
        periods = problem.horizon.periods
        seconds = problem.empty_seconds[-periods:].sum(axis=0)
        empty = {tank.name: (0, periods - 1) for tank, lasts in zip(problem.network.tanks, seconds) if lasts}
        cut_off = frozenset(itertools.compress(problem.network.junctions, problem.may_be_cut_off))
        return cls(dict.fromkeys(_spares(problem), math.inf), empty, cut_off)

    @property
    def has_outages(self) -> bool:
        return bool(self.empty or self.cut_off)

    def of(self, problem: Problem) -> Problem:
        """`problem` has its limits and `empty_seconds` as the study gives them."""
        network, limits = problem.network, problem.limits
        period = np.arange(-len(problem.empty_seconds), 0) + problem.horizon.periods
        allowed = np.zeros(problem.empty_seconds.shape, dtype=bool)
        for k, tank in enumerate(network.tanks):
            if tank.name in self.empty:
                first, last = self.empty[tank.name]
                allowed[:, k] = (first <= period) & (period <= last)
        missed = np.array([self.misses.get((Suction.MIN.key, name), 0.0) for name in network.junctions])
        unlimited = np.array([name in self.cut_off for name in network.junctions], dtype=bool)
        limits = replace(
            limits,
            min_pressure=np.where(unlimited, -np.inf, limits.min_pressure),
            min_suction=np.where(unlimited, -np.inf, limits.min_suction - missed),
        )
        return replace(problem, limits=limits, empty_seconds=problem.empty_seconds * allowed, eased=self.misses)


def least_eased(problem: Problem, attempt: Callable[[Easing], Schedule]) -> Schedule:
    """The schedule of the least easing for which an `attempt` succeeds, with cautions on what it gives up.

    1. Nothing is eased. While the best attempt misses only what may be eased, that is eased by just so much.
    2. Failing that, all is eased. If even that fails, its error is the user's.
    3. From there, the outages and then the safeguards are won back as far as they can be.
    """
    trials, whole = _Trials(problem, attempt), Easing.whole(problem)
    if whole == Easing():
        return attempt(whole)
    if not trials.led_by_the_best_attempt(Easing()):
        if trials.out_of_time:
            raise trials.out_of_time
        trials.best, trials.easing = attempt(whole), whole
        trials.win_back()
        if trials.out_of_time:
            note = "The time limit ended the search, so a schedule that gives up less may exist."
            trials.best = replace(trials.best, notes=(note, *trials.best.notes), cut_short=note)
    return with_cautions(trials.best, problem)


class _Trials:
    """`best` is the last schedule that was found, under that `easing`."""

    best: Schedule
    easing: Easing

    def __init__(self, problem: Problem, attempt: Callable[[Easing], Schedule]) -> None:
        self._problem, self._attempt = problem, attempt
        self._shortfall: Shortfall | None = None
        self._in_the_way: set[tuple[str, str]] = set()
        self.out_of_time: OutOfTime | None = None

    def holds(self, easing: Easing) -> bool:
        self._shortfall = None
        try:
            self.best, self.easing = self._attempt(easing), easing
        except OutOfTime as error:
            self.out_of_time = error
        except (InfeasibleError, SolverError, Unsolvable) as error:
            _LOG.info("No schedule with %.300s: %s", easing, error)
            if isinstance(error, Shortfall):
                self._shortfall = error
                self._in_the_way |= {(found.limit.key, found.element) for found in error.found}
        else:
            return True
        return False

    def led_by_the_best_attempt(self, easing: Easing) -> bool:
        """A relaxation or a best case that refuses has no plan to show, and costs no search. Those count apart."""
        leads: Counter[bool] = Counter()
        while not self.holds(easing):
            if self._shortfall is None:
                return False
            was_searched = self._shortfall.dispatch is not None
            leads[was_searched] += 1
            further = _for_best_attempt(easing, self._shortfall, self._problem)
            if further is None or further == easing or leads[was_searched] == _MOST_LEADS + (not was_searched):
                return False
            easing = further
        return True

    def win_back(self) -> None:
        if self.easing.has_outages and self.easing.misses:
            self.holds(Easing(self.easing.misses))
        if self.easing.cut_off and _dry(self.best, self._problem):
            self.led_by_the_best_attempt(replace(self.easing, cut_off=frozenset()))

        missed, spares = _misses(self.best, self._problem), _spares(self._problem)
        only_those = {key: missed[key] + spares[key] for key in missed if key[:2] in self._in_the_way}
        if len(only_those) < len(missed):
            self.holds(replace(self.easing, misses=only_those))
        missed, low, high = _misses(self.best, self._problem), 0.0, 1.0
        for _ in range(_BISECTIONS if any(map(math.isfinite, missed.values())) else 0):
            share = (low + high) / 2
            if self.holds(replace(self.easing, misses={key: share * amount for key, amount in missed.items()})):
                high = share
            else:
                low = share


def _for_best_attempt(easing: Easing, error: Shortfall, problem: Problem) -> Easing | None:
    """What would let it pass; None if it misses a limit of the user's."""
    whole, misses, empty = Easing.whole(problem), dict(easing.misses), dict(easing.empty)
    cut_off, spares = set(easing.cut_off), _spares(problem)
    missed = [found for found in error.found if found.amount]
    levels = [found for found in missed if isinstance(found.limit, PeriodLevel) and _key_of(found) in spares]
    ceilings = {key: math.inf for key in spares if key[0] == PeriodLevel.CEILING.key and key not in misses}
    # The search may have missed the other limits only for the sake of a ceiling, or of a level that may give.
    if len(levels) < len(missed) and (levels or ceilings):
        missed, misses = levels, misses | ceilings
    for found in missed:
        key = _key_of(found)
        if found.limit is PeriodLevel.CEILING:
            misses |= _no_ceiling(found.element, problem)
        elif found.limit is TankLevel.MIN and found.element in whole.empty:
            first, last = empty.get(found.element, (found.period, found.period))
            # The best case stops at the first empty tank, so it says nothing of when that refills.
            last = whole.empty[found.element][1] if error.of_best_case else max(last, found.period)
            empty[found.element] = min(first, found.period), last
        elif found.limit in (Pressure.MIN, Suction.MIN) and found.element in whole.cut_off:
            cut_off.add(found.element)
        elif key in spares:
            misses[key] = max(misses.get(key, 0.0), easing.misses.get(key, 0.0) + found.amount + spares[key])
        elif not (found.limit is TankLevel.FINAL and found.element in whole.empty):
            return None
    return Easing(misses, empty, frozenset(cut_off))


def _no_ceiling(tank: str, problem: Problem) -> Misses:
    """A tank that passes its ceiling soon stands at its top, so by how much it misses says nothing of what it needs."""
    return {(PeriodLevel.CEILING.key, tank, t): math.inf for t in range(problem.horizon.periods)}


def _key_of(found: Violation) -> tuple[str, str] | tuple[str, str, int]:
    if isinstance(found.limit, PeriodLevel):
        return found.limit.key, found.element, found.period
    return found.limit.key, found.element


def _spares(problem: Problem) -> Misses:
    """For each safeguard, how much further it must be eased than a plan misses it, since the solvers keep clear."""
    spares: Misses = {(Suction.MIN.key, name): ALLOWANCE for name in Suction.MIN.bound(problem).names}
    spares |= {(row.kind, row.element): SPARE_SHARE * row.turnover for row in _volumes(problem)}
    spares |= {(limit.key, problem.network.tanks[k].name, t): _LEVEL_SPARE for limit, t, k in may_give(problem)}
    return spares


def _volumes(problem: Problem) -> list[VolumeLimit]:
    return [row for limit in Volume if limit in SAFEGUARDS for row in limit.rows(problem)]


def _misses(schedule: Schedule, problem: Problem) -> Misses:
    """By how much it misses each safeguard, and each level that may give, where it does."""
    levels = {1: schedule.lower.tank_level.to_numpy(), -1: schedule.upper.tank_level.to_numpy()}
    wanted = {limit: at_the_ends(limit.wanted(problem), limit.sign) for limit in PeriodLevel}
    found: Misses = {}
    for limit, t, k in may_give(problem):
        if (short := limit.sign * (wanted[limit][t, k] - levels[limit.sign][t + 1, k])) > 0:
            name = problem.network.tanks[k].name
            found |= _no_ceiling(name, problem) if limit is PeriodLevel.CEILING else {(limit.key, name, t): short}
    return found | _missed_safeguards(schedule, problem)


def _missed_safeguards(schedule: Schedule, problem: Problem) -> dict[tuple[str, str], float]:
    suction = Suction.MIN.bound(problem)
    short = suction.value[suction.places] - schedule.lower.pressure[suction.names].min().to_numpy()
    found = {(Suction.MIN.key, name): m for name, m in zip(suction.names, short.tolist()) if m > ALLOWANCE}
    m3 = schedule.operation.water[-problem.horizon.periods :].sum(axis=0)
    for row in _volumes(problem):
        if (beyond := float(row.weights @ m3 - row.most)) > 0:
            found[row.kind, row.element] = beyond
    return found


def _dry(schedule: Schedule, problem: Problem) -> list[str]:
    """The junctions with a minimum pressure that it leaves without water."""
    lowest = schedule.lower.pressure.min()
    return list(lowest.index[np.isfinite(problem.limits.min_pressure[: len(lowest)]) & (lowest <= CUT_OFF)])


def with_cautions(schedule: Schedule, problem: Problem) -> Schedule:
    own, total, cautions = problem.own_water.total, schedule.operation.water.sum(axis=0), []
    for key, name in _missed_safeguards(schedule, problem):
        if key == Suction.MIN.key:
            least = problem.limits.min_suction[problem.network.junctions.index(name)]
            aim = f"keeps the suction at junction {name} above {least:.1f} m"
            reached = f"falls to {schedule.lower.pressure[name].min():.1f} m"
        elif key == Volume.STORAGE.key:
            k = problem.network.reservoirs.index(name)
            aim = f"leaves reservoir {name} as much water as the model's own run does"
            reached = f"leaves it {total[k] - own[k]:,.0f} m3 less"
        else:
            aim = f"delivers {100 * LEAST_DELIVERED:g} % of the water that the model's own run does"
            reached = f"delivers {100 * total[-1] / own[-1]:.1f} %"
        cautions.append(f"No schedule was found that {aim}. This one, the nearest found, {reached}.")
    cautions += outside_operating_levels(schedule, problem)
    hours = zip(problem.network.tanks, schedule.operation.empty_seconds / 3600)
    if emptied := [f"{tank.name} (up to {lasts:.2f} h)" for tank, lasts in hours if lasts]:
        cautions.append(
            f"no_worse: tank {', '.join(emptied)} may be EMPTY, at times when it is in the model's own run. "
            "No schedule was found that avoids that."
        )
    if dry := _dry(schedule, problem):
        cautions.append(f"no_worse: junction {listing(dry)} is WITHOUT WATER at times, as in the model's own run.")
    return schedule.with_cautions(cautions)
