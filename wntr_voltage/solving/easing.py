"""What a schedule gives up only if it must, and then as little as is found: the safeguards, and freedom from outages.

An outage is an empty tank or a junction without water. Only no_worse allows one, where the own run has it too.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Flags
from ..epanet.baseline import CUT_OFF
from ..epanet.toolkit import Unsolvable
from ..errors import InfeasibleError, SolverError, listing
from ..problem.data import Problem
from ..problem.diagnosis import Shortfall
from ..problem.limit import ALLOWANCE
from ..problem.pressures import Pressure
from ..problem.recipe import SAFEGUARDS
from ..problem.suction import Suction
from ..problem.tank_levels import TankLevel
from ..problem.volumes import LEAST_DELIVERED, Volume
from ..schedule import Schedule
from ..solvers.status import OutOfTime

_LOG = logging.getLogger(__name__)
# Where nothing tells how far a safeguard must give, that is halved so often.
_BISECTIONS = 4
_FAILURES = (InfeasibleError, SolverError, Unsolvable)

Misses = dict[tuple[str, str], float]


@dataclass(frozen=True)
class Easing:
    """`misses` is `Problem.eased`. Each tank in `empty` may be so from the first to the last of those periods.

    With `cut_off`, junctions may be without water. Outages are never allowed beyond those of the own run.
    """

    misses: Misses = field(default_factory=dict)
    empty: dict[str, tuple[int, int]] = field(default_factory=dict)
    cut_off: bool = False

    @classmethod
    def whole(cls, problem: Problem) -> Easing:
        """No safeguard, and every outage of the own run."""
        periods = problem.horizon.periods
        seconds = problem.empty_seconds[-periods:].sum(axis=0)
        empty = {tank.name: (0, periods - 1) for tank, lasts in zip(problem.network.tanks, seconds) if lasts}
        return cls(dict.fromkeys(_safeguards(problem), math.inf), empty, bool(problem.may_be_cut_off.any()))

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
        unlimited = problem.may_be_cut_off & self.cut_off
        limits = replace(
            limits,
            min_pressure=np.where(unlimited, -np.inf, limits.min_pressure),
            min_suction=np.where(unlimited, -np.inf, limits.min_suction - missed - ALLOWANCE * (missed > 0)),
        )
        return replace(problem, limits=limits, empty_seconds=problem.empty_seconds * allowed, eased=self.misses)


def least_eased(problem: Problem, attempt: Callable[[Easing], Schedule]) -> Schedule:
    """The schedule of the first `attempt` that succeeds, with cautions on what it gives up.

    1. Nothing is eased.
    2. If the best attempt missed only what may be eased, that is eased by just so much.
    3. All is eased. If that fails too, its error is the user's. Otherwise `_tightened` wins back what it can.
    """
    whole, easing = Easing.whole(problem), Easing()
    in_the_way: set[tuple[str, str]] = set()
    for _ in range(2):
        try:
            return _with_cautions(attempt(easing), problem)
        except _FAILURES as error:
            if isinstance(error, OutOfTime) or easing == whole:
                raise
            _LOG.info("No schedule with %s: %s", easing, error)
            if not isinstance(error, Shortfall):
                break
            in_the_way |= {(found.limit.key, found.element) for found in error.found}
            if (further := _for_best_attempt(easing, error, problem)) is None:
                break
            easing = further
    return _with_cautions(_tightened(attempt(whole), problem, in_the_way, attempt), problem)


def _for_best_attempt(easing: Easing, error: Shortfall, problem: Problem) -> Easing | None:
    """What would let it pass; None if it misses a limit of the user's."""
    whole, misses, empty = Easing.whole(problem), dict(easing.misses), dict(easing.empty)
    dry = {name for name, flag in zip(problem.network.junctions, problem.may_be_cut_off) if flag}
    missed = [found for found in error.found if found.amount]
    cut_off = easing.cut_off
    for found in missed:
        key = found.limit.key, found.element
        if found.limit is TankLevel.MIN and found.element in whole.empty:
            first, last = empty.get(found.element, (found.period, found.period))
            # The best case stops at the first empty tank, so it says nothing of when that refills.
            last = whole.empty[found.element][1] if error.of_best_case else max(last, found.period)
            empty[found.element], cut_off = (min(first, found.period), last), whole.cut_off
        elif found.limit in (Pressure.MIN, Suction.MIN) and found.element in dry:
            cut_off = True
        elif found.limit in SAFEGUARDS:
            misses[key] = max(misses.get(key, 0.0), easing.misses.get(key, 0.0) + found.amount)
        elif not (found.limit is TankLevel.FINAL and found.element in whole.empty):
            return None
    further = Easing(misses, empty, cut_off)
    return None if further == easing else further


def _tightened(
    best: Schedule, problem: Problem, in_the_way: set[tuple[str, str]], attempt: Callable[[Easing], Schedule]
) -> Schedule:
    """First without the outages, then with the safeguards that were not `in_the_way`, then by bisection on the rest."""
    easing = Easing.whole(problem)

    def holds(trial: Easing) -> bool:
        nonlocal best, easing
        try:
            best = attempt(trial)
        except _FAILURES as error:
            _LOG.info("No schedule with %s: %s", trial, error)
            return False
        easing = trial
        return True

    if easing.misses and (easing.empty or easing.cut_off):
        holds(Easing(easing.misses))
    missed = _misses(best, problem)
    if missed.keys() - in_the_way:
        holds(replace(easing, misses={key: missed[key] for key in missed.keys() & in_the_way}))
    missed, low, high = _misses(best, problem), 0.0, 1.0
    for _ in range(_BISECTIONS if missed else 0):
        share = (low + high) / 2
        if holds(replace(easing, misses={key: share * amount for key, amount in missed.items()})):
            high = share
        else:
            low = share
    return best


def _safeguards(problem: Problem) -> list[tuple[str, str]]:
    inlets = [(Suction.MIN.key, name) for name in Suction.MIN.bound(problem).names]
    return inlets + [(row.kind, row.element) for limit in Volume if limit in SAFEGUARDS for row in limit.rows(problem)]


def _misses(schedule: Schedule, problem: Problem) -> Misses:
    """By how much it misses each safeguard that it does miss."""
    suction = Suction.MIN.bound(problem)
    short = suction.value[suction.places] - schedule.lower.pressure[suction.names].min().to_numpy()
    found = {(Suction.MIN.key, name): m for name, m in zip(suction.names, short.tolist()) if m > ALLOWANCE}
    m3 = schedule.operation.water[-problem.horizon.periods :].sum(axis=0)
    for row in (row for limit in Volume if limit in SAFEGUARDS for row in limit.rows(problem)):
        if (beyond := float(row.weights @ m3 - row.most)) > 0:
            found[row.kind, row.element] = beyond
    return found


def _cut_off(schedule: Schedule, problem: Problem) -> Flags:
    lowest = schedule.lower.pressure.min().to_numpy()
    return (problem.may_be_cut_off & np.isfinite(problem.limits.min_pressure))[: len(lowest)] & (lowest <= CUT_OFF)


def _with_cautions(schedule: Schedule, problem: Problem) -> Schedule:
    own, total, cautions = problem.own_water.total, schedule.operation.water.sum(axis=0), []
    for key, name in _misses(schedule, problem):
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
    hours = zip(problem.network.tanks, schedule.operation.empty_seconds / 3600)
    if emptied := [f"{tank.name} (up to {lasts:.2f} h)" for tank, lasts in hours if lasts]:
        cautions.append(
            f"no_worse: tank {', '.join(emptied)} may be EMPTY, at times when it is in the model's own run. "
            "No schedule was found that avoids that."
        )
    if dry := list(schedule.lower.pressure.columns[_cut_off(schedule, problem)]):
        cautions.append(f"no_worse: junction {listing(dry)} is WITHOUT WATER at times, as in the model's own run.")
    return replace(schedule, cautions=(*cautions, *schedule.cautions), notes=(*cautions, *schedule.notes))
