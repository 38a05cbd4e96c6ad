"""The plans that the search tries before it searches."""

import math
from dataclasses import dataclass

import numpy as np

from ..problem.data import Problem
from ..problem.switching import Switching
from ..solvers.solution import Plan
from .initial_state import InitialState


@dataclass(frozen=True)
class Seed:
    """It is `polished`, or else taken as it is.

    If one that `is_enough` holds, nothing follows, unless it has fallen behind its `gap`: the share by which it was
    above its relaxed cost. One that `is_last_resort` is far dearer than any plan that a search would find.
    """

    name: str
    plan: Plan
    polished: bool = False
    is_enough: bool = False
    gap: float = math.nan
    is_last_resort: bool = False


def gap_of(cost: float, relaxed_cost: float) -> float:
    return (cost - relaxed_cost) / abs(cost) if cost else 0.0


def seeds_of(problem: Problem, initial: InitialState, own_run: Plan, tried: Plan | None) -> list[Seed]:
    """In order, without those that break a limit on switching. `own_run` is the model's own on whole periods.

    `tried` is the best plan of the search before this one, under limits that have since been eased or tightened.
    """
    seeds = []
    if initial.earlier is not None and (earlier := initial.plan(problem)) is not None:
        # Where nothing but the levels has changed, variable drives can follow them.
        adjusts = initial.earlier.settings == problem.settings and all(drive.variable for drive in problem.drives)
        gap = gap_of(initial.earlier.cost, initial.earlier.relaxed_cost)
        seeds.append(Seed("the earlier result", earlier, polished=True, is_enough=adjusts, gap=gap))

    if tried is not None:
        seeds.append(Seed("the best plan under other limits", tried, polished=True))

    own = Plan.at_speed(own_run.setting * problem.available, problem.may_fill, own_run.valves_open)
    seeds.append(Seed("the model's own run", own))

    usual_speed = np.array([drive.own_speed for drive in problem.drives])
    all_day = Plan.at_speed(usual_speed * problem.available, problem.may_fill, own_run.valves_open)
    if all_day.key != own.key:
        seeds.append(Seed("pumping all day", all_day, is_last_resort=True))

    switching = Switching(problem)
    return [seed for seed in seeds if switching.permits(seed.plan.on)]
