"""Water limits that the model's own run already breaks, moved to the worst that it reaches."""

import copy
import itertools
from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..epanet.baseline import EMPTY, Baseline
from ..problem.data import Problem
from ..problem.limit import ALLOWANCE, Limit
from ..problem.pressures import Pressure
from ..problem.recipe import bounds_of
from ..problem.tank_levels import TankLevel
from ..water.timetable import Horizon

# Seconds by which a tank's empty spell may begin earlier and end later, as no schedule repeats the own run exactly.
_GRACE = 15


def _own_extremes(own: Baseline, problem: Problem) -> dict[Limit, Floats]:
    """A junction that no water reaches has no pressure to keep."""
    level = own.tank_level[1:]
    return {
        Pressure.MIN: np.where(own.cut_off, -np.inf, problem.own_pressure),
        Pressure.MAX: own.highest_pressure,
        TankLevel.MIN: level.min(axis=0),
        TankLevel.MAX: level.max(axis=0),
        TankLevel.FINAL: level[-1],
    }


def _empty_spells(own: Baseline, problem: Problem) -> Flags:
    """(intervals, tanks): whether a floating tank is empty from one instant of the own run to the next."""
    tanks = problem.network.tanks
    empty = (own.tank_level < [tank.min_level + EMPTY for tank in tanks]) & [t.formulation == "floating" for t in tanks]
    return empty[1:] & empty[:-1]


def broken_by(own: Baseline, problem: Problem) -> list[tuple[Limit, str, float]]:
    """Each limit and element that the own run breaks, with the value that it reaches."""
    extremes, found = _own_extremes(own, problem), []
    emptied = (own.tank_level[1:] < [tank.min_level + EMPTY for tank in problem.network.tanks]).any(axis=0)
    for bound in (bound for bound in bounds_of(problem) if bound.limit in extremes):
        reached = extremes[bound.limit][bound.places]
        breaks = bound.sign * (reached - bound.value[bound.places]) < -EMPTY
        if bound.limit is TankLevel.MIN:
            breaks |= emptied
        found += [(bound.limit, bound.names[k], float(reached[k])) for k in np.flatnonzero(breaks).tolist()]
    return found


def no_worse(problem: Problem, own: Baseline) -> tuple[Problem, tuple[str, ...]]:
    """The problem with those limits moved, and notes that list each."""
    network, notes = problem.network, []
    limits, tanks = copy.deepcopy(problem.limits), [tank.name for tank in network.tanks]
    places = {"tank": dict(zip(tanks, itertools.count())), "junction": dict(zip(network.junctions, itertools.count()))}
    for limit, group in itertools.groupby(broken_by(own, problem), key=lambda found: found[0]):
        values, sign, listed = getattr(limits, limit.key), -1 if limit in (Pressure.MAX, TankLevel.MAX) else 1, []
        for _, name, reached in group:
            values[k := places[limit.element][name]] = reached - sign * ALLOWANCE
            if limit in (TankLevel.MIN, TankLevel.MAX):
                values[k] = np.clip(values[k], network.tanks[k].min_level, network.tanks[k].max_level)
            listed.append(
                f"{name} ({f'{values[k]:.2f} m' if np.isfinite(reached) else 'none: it is cut off at times'})"
            )
        notes.append(f"no_worse: {limit.words} {limit.element} {', '.join(listed)} is that of the own run.")
    spells = _empty_spells(own, problem)
    seconds = np.array([_with_grace(own.times, column, problem.horizon) for column in spells.T]).T
    if spells.any():
        hours_empty = np.diff(own.times) @ spells / 3600
        listed = [f"{name} ({lasts:.2f} h)" for name, lasts in zip(tanks, hours_empty) if lasts]
        notes.append(
            f"no_worse: tank {', '.join(listed)} may be EMPTY when it is in the own run, give or take {_GRACE} s."
        )
    tops = np.array([tank.max_level for tank in network.tanks])
    may_fill = (limits.max_level >= tops) & [tank.formulation == "floating" for tank in network.tanks]
    return replace(
        problem, limits=limits, may_fill=may_fill, empty_seconds=seconds.reshape(problem.empty_seconds.shape)
    ), tuple(notes)


def _with_grace(times: Ints, empty: Flags, horizon: Horizon) -> Floats:
    """The seconds of each period that lie within the grace of an empty interval."""
    covered, reached = np.zeros(horizon.periods), -np.inf
    for first, last in zip(times[:-1][empty] - _GRACE, times[1:][empty] + _GRACE):
        covered += np.diff(horizon.boundaries.astype(float).clip(max(first, reached), last))
        reached = last
    return covered
