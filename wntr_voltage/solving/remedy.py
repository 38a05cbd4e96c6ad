"""What to change when a schedule is not yet safe: a shorter hydraulic step, or tighter limits."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from ..robust.problem import Problem
from ..validation.margin import Margin
from ..water.limits import ALLOWANCE, Limits
from .study import WaterStudy

# The step is shortened until tank levels overshoot by less than this many metres.
MOST_DISORDER = 0.03
_SHORTEST_STEP = 60

# For each kind of margin: the limit that it measures, and the way in which that limit tightens.
_TIGHTENS = {
    "pressure_low": ("min_pressure", 1),
    "pressure_high": ("max_pressure", -1),
    "tank_low": ("min_level", 1),
    "tank_empty_or_over": ("min_level", 1),
    "tank_high": ("max_level", -1),
    "final_level": ("final_level", 1),
}


def shorter_step(step: int, disorder: float) -> int | None:
    """A divisor of `step` that should bring `disorder` within bounds, or None if the step is as short as it gets."""
    divisors = [step // parts for parts in range(2, step // _SHORTEST_STEP + 1) if step % parts == 0]
    wanted = step * max(0.9 * MOST_DISORDER / disorder, 1 / 6)
    return next((divisor for divisor in divisors if divisor <= wanted), divisors[-1] if divisors else None)


@dataclass
class Tightening:
    """How far each limit has been moved inwards.

    `blur` is the disorder that remains at the present step. It comes off every limit that responses must keep.
    """

    blur: float = 0.0
    speed: float = 0.0
    moves: dict[tuple[str, str], float] = field(default_factory=dict)

    def add(self, margin: Margin) -> bool:
        """Tighten the limit that `margin` broke. False if it measures no limit that can be tightened."""
        if margin.kind == "pump_speed":
            self.speed += 0.002 - margin.value
        elif margin.kind in _TIGHTENS:
            limit, sign = _TIGHTENS[margin.kind]
            metres = 0.005 - 1.5 * margin.value if margin.unit == "m" else 0.05
            self.moves[limit, margin.element] = self.moves.get((limit, margin.element), 0.0) + sign * metres
        return margin.kind == "pump_speed" or margin.kind in _TIGHTENS

    def applied(self, problem: Problem, study: WaterStudy) -> Problem:
        network, limits, blur = problem.network, problem.limits, self.blur
        # A limit that the start or the model's own run already sits on leaves no room for the blur.
        room = study.baseline.lowest_pressure - limits.min_pressure - ALLOWANCE
        moved = {
            "min_pressure": limits.min_pressure + np.where(room < -ALLOWANCE, blur, np.clip(room, 0, blur)),
            "max_pressure": limits.max_pressure - blur,
            "min_level": limits.min_level + np.clip(problem.start_level - limits.min_level, 0, blur),
            "max_level": limits.max_level
            - np.clip(limits.max_level - problem.start_level, 0, blur) * ~problem.may_fill,
            "final_level": limits.final_level.copy(),
        }
        for (limit, element), metres in self.moves.items():
            names = network.junctions if limit.endswith("pressure") else [tank.name for tank in network.tanks]
            moved[limit][names.index(element)] += metres
        drives = tuple(
            replace(d, speed_range=(d.speed_range[0] + self.speed, d.speed_range[1] - self.speed))
            if d.holds_power and self.speed
            else d
            for d in problem.drives
        )
        return replace(problem, limits=Limits(**moved), drives=drives)
