"""Tanks that start outside their operating levels, or below their own minimum.

They follow the relaxation's fastest way back, less a spare, and may not leave again.
"""

import copy
from collections.abc import Mapping

import numpy as np
from wntr.network import WaterNetworkModel

from ..errors import on_the_clock
from ..problem.data import Problem
from ..problem.diagnosis import infeasible
from ..problem.limit import SPARE, Violation, at_the_ends
from ..problem.period_levels import PeriodLevel
from ..schedule import Schedule


def lowest_level(wn: WaterNetworkModel, name: str) -> float:
    """At which the model still knows the tank's size."""
    curve = wn.get_node(name).vol_curve
    return 0.0 if curve is None else float(curve.points[0][0])


def with_room_below(wn: WaterNetworkModel, minimums: Mapping[str, float]) -> WaterNetworkModel:
    """EPANET lets no tank go below its minimum. So those named get a lower one, and keep theirs as operating level."""
    if not minimums:
        return wn
    lowered = copy.deepcopy(wn)
    for name in minimums:
        tank = lowered.get_node(name)
        tank.min_level, tank.min_vol = lowest_level(wn, name), 0.0
    return lowered


def outside_operating_levels(schedule: Schedule, problem: Problem) -> list[str]:
    """Sentences on the tanks that may be outside them. Only no_worse lets one leave again once it is back."""
    horizon, found = problem.horizon, []
    for limit, case in ((PeriodLevel.LEAST, schedule.lower), (PeriodLevel.MOST, schedule.upper)):
        wanted, level = limit.wanted(problem), case.tank_level.to_numpy()
        at_boundaries = np.vstack([wanted[:1], at_the_ends(wanted, limit.sign)])
        beyond = limit.sign * (at_boundaries - level)
        side = "below its minimum level" if limit.sign > 0 else "above its maximum level"
        for k in np.flatnonzero((limit.loosest(problem) != wanted).any(axis=0)):
            name, outside = problem.network.tanks[k].name, beyond[:, k] > SPARE
            back = len(outside) if outside.all() else int(outside.argmin())
            if back == len(outside):
                found.append(
                    f"Tank {name} starts {beyond[0, k]:.2f} m {side}. No schedule was found that brings it back."
                )
            elif back:
                when = on_the_clock(horizon.boundaries[back], horizon.clock, ends=True)
                found.append(f"Tank {name} starts {beyond[0, k]:.2f} m {side}. It is back by {when}.")
            if not len(later := back + np.flatnonzero(outside[back:])):
                continue
            if not problem.settings.no_worse:
                raise infeasible(
                    problem, tuple(Violation(limit, name, t - 1, beyond[t, k]) for t in later.tolist()), False
                )
            found.append(
                f"no_worse: tank {name} may be up to {beyond[later, k].max():.2f} m {side} in "
                f"{horizon.hours(horizon.times[later - 1])}. No schedule was found that avoids that."
            )
    return found
