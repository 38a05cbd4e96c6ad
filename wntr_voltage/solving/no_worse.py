"""Water limits that the model's own run already breaks, moved to the worst that it reaches."""

import copy
import itertools
from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..epanet.baseline import EMPTY, Baseline
from ..problem.data import Problem
from ..problem.limit import ALLOWANCE, Limit
from ..problem.period_levels import PeriodLevel, with_loosest
from ..problem.pressures import Pressure
from ..problem.recipe import bounds_of
from ..problem.tank_levels import TankLevel
from ..water.timetable import Horizon

# Seconds by which a tank's empty spell may begin earlier and end later, as no schedule repeats the own run exactly.
_GRACE = 15


def _own_extremes(runs: list[Baseline], problem: Problem) -> dict[Limit, Floats]:
    """Pressures count while water reaches a junction."""
    level = np.vstack([run.tank_level[1:] for run in runs])
    return {
        Pressure.MIN: np.min([problem.own_pressure, *(run.lowest_pressure for run in runs)], axis=0),
        Pressure.MAX: np.max([run.highest_pressure for run in runs], axis=0),
        TankLevel.MIN: level.min(axis=0),
        TankLevel.MAX: level.max(axis=0),
        TankLevel.FINAL: runs[0].tank_level[-1],
    }


def _empty_seconds(own: Baseline, problem: Problem) -> Floats:
    """(periods, tanks): for how long each floating tank is empty, with the grace."""
    seconds = np.zeros(problem.empty_seconds.shape)
    for k, tank in enumerate(problem.network.tanks):
        if tank.formulation == "floating":
            empty = own.tank_level[:, k] < tank.min_level + EMPTY
            seconds[:, k] = _with_grace(own.times, empty[1:] & empty[:-1], problem.horizon)
    return seconds


def broken_by(runs: list[Baseline], problem: Problem) -> list[tuple[Limit, str, float]]:
    """Each limit and element that one of the own `runs` breaks, with the value that it reaches."""
    extremes, found = _own_extremes(runs, problem), []
    for bound in (bound for bound in bounds_of(problem) if bound.limit in extremes):
        reached = extremes[bound.limit][bound.places]
        breaks = bound.sign * (reached - bound.value[bound.places]) < -EMPTY
        if bound.limit is TankLevel.MIN:
            breaks |= reached < [tank.min_level + EMPTY for tank in problem.network.tanks]
        if bound.limit is Pressure.MIN:
            breaks |= np.any([run.cut_off[bound.places] for run in runs], axis=0)
        found += [(bound.limit, bound.names[k], float(reached[k])) for k in np.flatnonzero(breaks).tolist()]
    return found


def no_worse(problem: Problem, runs: list[Baseline]) -> tuple[Problem, tuple[str, ...]]:
    """The problem with those limits moved, and notes that list each.

    `runs` are the own run on the forecast, and then under any demand errors. Their outages become `empty_seconds`
    and `may_be_cut_off`, of which easing.py grants no more than a schedule needs. So it does with the user's
    operating levels.
    """
    network, moved = problem.network, defaultdict(list)
    limits, tanks = copy.deepcopy(problem.limits), [tank.name for tank in network.tanks]
    places = {"tank": dict(zip(tanks, itertools.count())), "junction": dict(zip(network.junctions, itertools.count()))}
    for limit, name, reached in broken_by(runs, problem):
        values, k = getattr(limits, limit.key), places[limit.element][name]
        if limit in (Pressure.MAX, TankLevel.MAX):
            value = max(reached + ALLOWANCE, values[k])
        else:
            # A junction that the own run never reaches need only get water.
            value = min(reached - ALLOWANCE if np.isfinite(reached) else 0.0, values[k])
        if limit in (TankLevel.MIN, TankLevel.MAX):
            value = np.clip(value, network.tanks[k].min_level, network.tanks[k].max_level)
        if value != values[k]:
            values[k] = value
            moved[limit].append(f"{name} ({value:.2f} m)")
    notes = tuple(
        f"no_worse: {limit.words} {limit.element} {', '.join(listed)} is that of the own run."
        for limit, listed in moved.items()
    )
    tops = np.array([tank.max_level for tank in network.tanks])
    floats = np.array([tank.formulation == "floating" for tank in network.tanks], dtype=bool)
    for limit, own in ((PeriodLevel.LEAST, TankLevel.MIN), (PeriodLevel.MOST, TankLevel.MAX)):
        if limit.key in problem.levels.wanted:
            problem = with_loosest(problem, limit, _own_extremes(runs, problem)[own] - limit.sign * ALLOWANCE)
    cut_off = np.any([problem.may_be_cut_off, *(run.cut_off for run in runs)], axis=0)
    return replace(
        problem,
        limits=limits,
        may_fill=floats & (limits.max_level >= tops),
        empty_seconds=np.max([problem.empty_seconds, *(_empty_seconds(run, problem) for run in runs)], axis=0),
        may_be_cut_off=cut_off,
    ), notes


def _with_grace(times: Ints, empty: Flags, horizon: Horizon) -> Floats:
    """The seconds of each period that lie within the grace of an empty interval."""
    covered, reached = np.zeros(horizon.periods), -np.inf
    for first, last in zip(times[:-1][empty] - _GRACE, times[1:][empty] + _GRACE):
        covered += np.diff(horizon.boundaries.astype(float).clip(max(first, reached), last))
        reached = last
    return covered
