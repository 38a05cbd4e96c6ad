"""The problem that `solve` solves. Numbers in brackets are the paper's equations.

Choose      for each drive and period: on or off, a speed or a power, and the reserves below and above that power;
            for each scheduled valve and period: open or shut;
            for each period: the real-time rule, which picks powers within the reserves     (5)-(6)     policies/

to minimise the sum of `COSTS`, on schedule                                                 (7)         objective.py

subject to  the limits on starting and stopping                                                         switching.py
            the network's hydraulics, on schedule and in two copies that bound all else     (8)-(13)    water/
            and, for every load error within sigma and every demand error (demand.py), each of `LIMITS`.

The solvers learn of a cost or a limit only through the functions below.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from ..water.drive import Drive
from ..water.laws import Expression
from ..water.network import Tank
from . import objective
from .data import Backoff, Problem
from .limit import Bound, Budget, Cuts, Limit
from .loading import Loading
from .period_levels import PeriodLevel
from .power_cap import PowerCap
from .pressures import Pressure
from .pump_range import PumpRange
from .suction import Suction
from .tank_levels import TankLevel
from .terms import Term, Usage
from .valve_head import ValveHead
from .voltages import Voltage
from .volumes import Volume

COSTS: dict[str, Callable[[Problem], list[Term]]] = {
    "energy": objective.energy,
    "reserve": objective.reserve,
    "demand charge": objective.demand_charge,
    "starts": objective.starts,
    "water": objective.water,
}
LIMITS: tuple[Limit, ...] = (
    *Voltage,  # (1)-(4) voltages.py
    *Loading,  # loading.py
    *TankLevel,  # (12) tank_levels.py
    *PeriodLevel,  # period_levels.py
    *Pressure,  # (11) pressures.py
    *PumpRange,  # (14) pump_range.py
    *PowerCap,  # power_cap.py
    *ValveHead,  # (16) valve_head.py
    *Suction,  # suction.py
    *Volume,  # volumes.py
)
# Limits that hold by default, so that a saving is real. Where one cannot be met, solving/easing.py misses it least.
# So it does a `PeriodLevel`, as far as that may give.
SAFEGUARDS: tuple[Limit, ...] = (Suction.MIN, Volume.STORAGE, Volume.DELIVERED)


def costs_of(problem: Problem) -> dict[str, list[Term]]:
    """The terms of each cost, by its name in reports."""
    return {name: cost(problem) for name, cost in COSTS.items()}


def bill(problem: Problem, usage: Usage) -> dict[str, float]:
    """What each cost comes to. Every cost that is reported is from here."""
    return {name: float(sum(term.of(usage) for term in terms)) for name, terms in costs_of(problem).items()}


def budgets_of(problem: Problem) -> list[Budget]:
    """The limits on sums over the horizon."""
    return [budget for limit in LIMITS for budget in limit.budgets(problem)]


def bounds_of(problem: Problem) -> list[Bound]:
    """The limits on tank levels and pressures."""
    return [bound for limit in LIMITS if (bound := limit.bound(problem)) is not None]


def cuts_of(problem: Problem, t: int, from_feeder: Cuts) -> Cuts:
    """The limits on the pumps' powers in period `t`, with those that the feeder has given so far."""
    parts = [*(limit.feeder_cuts(from_feeder) for limit in LIMITS), *(limit.cuts(problem, t) for limit in LIMITS)]
    return Cuts.joined([cuts for cuts in parts if cuts is not None]).with_drift(problem.backoff.drift)


def drives_of(problem: Problem) -> tuple[Drive, ...]:
    """The drives, within the limits on their speeds and flows."""
    drives = problem.drives
    for limit in LIMITS:
        drives = tuple(limit.narrowed(problem, drive) for drive in drives)
    return drives


def valve_margins(tank: Tank, lowest: Expression, highest: Expression, volume: Expression) -> list[Expression]:
    """To fill and to empty a valve tank, for the `lowest` and `highest` head at its valve and its least `volume`."""
    to_fill, to_empty = zip(*(heads for limit in LIMITS if (heads := limit.tank_heads(tank, volume)) is not None))
    return [lowest - reduce(np.fmax, to_fill), reduce(np.fmin, to_empty) - highest]


def backed_off(problem: Problem, backoff: Backoff) -> Problem:
    """The problem as the user set it, with its limits moved inwards."""
    if backoff == problem.backoff:
        return problem
    moved = replace(problem, backoff=backoff)
    return replace(moved, drives=drives_of(moved))
