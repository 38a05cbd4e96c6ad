"""What to change when a schedule is not yet safe: a shorter hydraulic step, or tighter limits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..robust.problem import LOWER, MOST_DISORDER, UPPER, Problem, Solution
from ..validation.margin import Margin
from ..water.limits import ALLOWANCE, Limits
from .study import WaterStudy

_SHORTEST_STEP = 60
# Junctions times steps in a day, beyond which bounds are widened rather than the step shortened.
_MOST_WORK = 150_000

# For each kind of margin, the limits that it measures.
_TIGHTENS = {
    "pressure_low": ("min_pressure",),
    "pressure_high": ("max_pressure",),
    "tank_low": ("min_level",),
    "tank_high": ("max_level",),
    "tank_empty_or_over": ("min_level", "max_level"),
    "final_level": ("final_level",),
}


def _shorter(step: int, wanted: float, shortest: float) -> int | None:
    """The longest divisor of `step` within `wanted`, or else the shortest allowed; None if there is none."""
    divisors = [step // parts for parts in range(2, int(step / max(shortest, _SHORTEST_STEP)) + 1) if step % parts == 0]
    return next((divisor for divisor in divisors if divisor <= wanted), divisors[-1] if divisors else None)


def step_for_order(problem: Problem, disorder: float) -> int | None:
    """A step that should bring `disorder` within bounds. None if it is, or if the network is too large for that."""
    if disorder <= MOST_DISORDER:
        return None
    step, affordable = problem.horizon.step, 86400 * len(problem.network.junctions) / _MOST_WORK
    return _shorter(step, step * max(0.9 * MOST_DISORDER / disorder, 1 / 6), affordable)


def causes(failed: list[Margin], problem: Problem, tightening: Tightening) -> list[Margin]:
    """A floating tank that runs empty upsets all else. So the first time, it alone counts, as a level just missed."""
    emptied = [m for m in failed if m.kind == "tank_empty_or_over" and ("min_level", m.element) not in tightening.moves]
    return [replace(m, kind="tank_low", unit="m", value=0.0) for m in emptied if problem.network.floating] or failed


def step_for_agreement(problem: Problem, failed: list[Margin]) -> int | None:
    """Half the step, if EPANET's tank levels left the optimiser's."""
    strayed = problem.network.floating and any(margin.kind in ("tank_bounds", "tank_schedule") for margin in failed)
    return _shorter(problem.horizon.step, problem.horizon.step / 2, 0) if strayed else None


def widened(solution: Solution, problem: Problem) -> Solution:
    """The solution with its tank bounds moved outwards by the disorder and chatter that no shorter step has removed."""
    reserved = (solution.dispatch.reserve_down_kw + solution.dispatch.reserve_up_kw).any(axis=1)
    width = max(solution.disorder - MOST_DISORDER, 0.0) * np.r_[False, reserved.cumsum() > 0][:, None]
    width += solution.chatter * (np.arange(len(width)) > 0)[:, None]
    scheduled, lowest, highest = solution.tank_level
    bottom, top = np.array([(tank.min_level, tank.max_level) for tank in problem.network.tanks]).reshape(-1, 2).T
    return replace(
        solution, tank_level=np.array([scheduled, np.maximum(lowest - width, bottom), np.minimum(highest + width, top)])
    )


@dataclass
class Tightening:
    """How far each limit has been moved inwards.

    `blur` is the disorder that remains at the present step. It comes off every limit that responses must keep,
    and `swing` also comes off the pressures.
    """

    blur: float = 0.0
    swing: float = 0.0
    speed: float = 0.0
    moves: dict[tuple[str, str], float] = field(default_factory=dict)

    def allow_for(self, solution: Solution, problem: Problem, study: WaterStudy, next_step: int | None) -> bool:
        """Allow for the disorder and swing of `solution`, scaled to `next_step`. True if it must be solved again."""
        share = (next_step or problem.horizon.step) / problem.horizon.step
        if solution.disorder * share <= self.blur + 1e-3 and solution.swing * share <= self.swing + 1e-3:
            return False
        self.blur, self.swing = (
            max(self.blur, 1.2 * solution.disorder * share),
            max(self.swing, 1.2 * solution.swing * share),
        )
        limits, (_, lowest, highest) = self.applied(problem, study).limits, solution.tank_level
        room = (
            solution.pressure[LOWER] - limits.min_pressure,
            limits.max_pressure - solution.pressure[UPPER],
            lowest[1:] - limits.min_level,
            limits.max_level - highest[1:],
        )
        return any((part < -1e-6).any() for part in room)

    def add(self, margin: Margin) -> bool:
        """Tighten the limit that `margin` broke. False if it measures no limit that can be tightened."""
        if margin.kind == "pump_speed":
            self.speed += 0.002 - margin.value
        metres = 0.005 - 1.5 * margin.value if margin.unit == "m" else 0.05
        for limit in _TIGHTENS.get(margin.kind, ()):
            inwards = -metres if limit.startswith("max") else metres
            self.moves[limit, margin.element] = self.moves.get((limit, margin.element), 0.0) + inwards
        return margin.kind == "pump_speed" or margin.kind in _TIGHTENS

    def applied(self, problem: Problem, study: WaterStudy) -> Problem:
        network, limits, blur, stray = problem.network, problem.limits, self.blur, self.blur + self.swing
        # A limit that the start or the model's own run already sits on leaves no room for the blur.
        room = study.baseline.lowest_pressure - limits.min_pressure - ALLOWANCE
        moved = {
            "min_pressure": limits.min_pressure + np.where(room < -ALLOWANCE, stray, np.clip(room, 0, stray)),
            "max_pressure": limits.max_pressure - stray,
            "min_level": limits.min_level + np.clip(problem.start_level - limits.min_level, 0, blur),
            "max_level": limits.max_level - np.clip(limits.max_level - problem.start_level, 0, blur),
            "final_level": limits.final_level.copy(),
        }
        for (limit, element), metres in self.moves.items():
            names = network.junctions if limit.endswith("pressure") else [tank.name for tank in network.tanks]
            moved[limit][names.index(element)] += metres
        drives = tuple(
            replace(d, speed_range=(d.speed_range[0] + self.speed, d.speed_range[1] - self.speed))
            if d.can_hold_power and self.speed
            else d
            for d in problem.drives
        )
        return replace(problem, limits=Limits(**moved), drives=drives)
