"""How far inside its limits, and at how short a step, a schedule must be planned for EPANET to confirm it."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..epanet.baseline import CUT_OFF
from ..problem.data import Backoff, Problem
from ..problem.limit import Bound, Quantity
from ..problem.recipe import LIMITS, bounds_of
from ..problem.tank_levels import TankLevel
from ..settings.units import DAY
from ..solvers.solution import LOWER, MOST_OVERSHOOT_M, Solution
from ..validation.margin import Margin

_SHORTEST_STEP = 60
# Junctions times steps in a day, beyond which bounds are widened rather than the step shortened.
_MOST_WORK = 150_000
# In a network of more junctions than this, so many metres of overshoot also cost less than a shorter step.
_LARGE, _LARGE_OVERSHOOT_M = 500, 0.15
# The next schedule will overshoot a little differently, so a back-off is this many times what was measured.
_SAFETY = 1.2
# Metres of overshoot that `SPARE` covers, and metres by which a solver's rounding may pass a limit.
_COVERED_M, _ROUNDING_M = 1e-3, 1e-6
# A limit that fails in EPANET moves by this many times its shortfall, and by a little more in its own unit.
_OVERCORRECTION, _LEAST_MOVE, _LEAST_SPEED_MOVE = 1.5, 0.005, 0.002
# Metres by which a limit moves where the shortfall cannot be seen, as when EPANET holds a tank at its end.
_BLIND_MOVE = 0.05


def _shorter(step: int, wanted: float, shortest: float) -> int | None:
    """The longest divisor of `step` within `wanted`, or else the shortest allowed; None if there is none."""
    divisors = [step // parts for parts in range(2, int(step / max(shortest, _SHORTEST_STEP)) + 1) if step % parts == 0]
    return next((divisor for divisor in divisors if divisor <= wanted), divisors[-1] if divisors else None)


def step_for_order(problem: Problem, solution: Solution) -> int | None:
    """A step that should bring the overshoot within bounds. None if it is, or if the network is too large for that."""
    step, junctions = problem.horizon.step, len(problem.network.junctions)
    allowed_m = _LARGE_OVERSHOOT_M if junctions > _LARGE else MOST_OVERSHOOT_M
    if (excess := max(solution.step_overshoot_m / allowed_m, solution.chatter / MOST_OVERSHOOT_M)) <= 1:
        return None
    return _shorter(step, step * max(0.9 / excess, 1 / 6), DAY * junctions / _MOST_WORK)


def for_overshoot(backoff: Backoff, solution: Solution, share: float) -> Backoff:
    """One that covers the solution's overshoot and swing at a `share` of its step; the same one if it does."""
    overshoot, swing = solution.step_overshoot_m * share, solution.swing * share
    if overshoot <= backoff.step_m + _COVERED_M and swing <= backoff.swing_m + _COVERED_M:
        return backoff
    return replace(
        backoff, step_m=max(backoff.step_m, _SAFETY * overshoot), swing_m=max(backoff.swing_m, _SAFETY * swing)
    )


def spare_in(solution: Solution, problem: Problem) -> list[tuple[Bound, Floats]]:
    """Each bound that every response must keep, with its margins by period and element."""
    ranges = {Quantity.PRESSURE: solution.pressure[LOWER:], Quantity.LEVEL: solution.tank_level[LOWER:, 1:]}
    ranges[Quantity.PERIOD_LEVEL] = ranges[Quantity.LEVEL]
    return [(bound, bound.margins(*ranges[bound.quantity])) for bound in bounds_of(problem) if bound.quantity in ranges]


def keeps_bounds(solution: Solution, problem: Problem) -> bool:
    return all((margins >= -_ROUNDING_M).all() for _, margins in spare_in(solution, problem))


def remedy(failed: list[Margin], problem: Problem, backoff: Backoff) -> tuple[int | None, Backoff]:
    """Half the step if EPANET's levels left the optimiser's, and else the limits that failed, moved inwards."""
    if problem.network.floating:
        # A floating tank that runs empty upsets all else. So the first time, it alone counts, as a level just missed.
        emptied = [
            m for m in failed if m.kind == "tank_empty_or_over" and (TankLevel.MIN.key, m.element) not in backoff.moves
        ]
        failed = [replace(margin, kind="tank_low", unit="m", value=0.0) for margin in emptied] or failed
        strayed = any(margin.kind in ("tank_bounds", "tank_schedule") for margin in failed)
        if strayed and (step := _shorter(problem.horizon.step, problem.horizon.step / 2, 0)):
            return step, backoff
    return None, tightened(backoff, failed)


def tightened(backoff: Backoff, failed: list[Margin]) -> Backoff:
    moves, speed = dict(backoff.moves), backoff.speed
    for margin in failed:
        speed += (_LEAST_SPEED_MOVE - margin.value) * (margin.kind == "pump_speed")
        for limit in (limit for limit in LIMITS if margin.kind in limit.checks):
            # The pressure that EPANET gives a junction without water is no measure of anything.
            is_seen = margin.unit == limit.unit and not (margin.unit == "m" and margin.value <= CUT_OFF)
            move = _LEAST_MOVE - _OVERCORRECTION * margin.value if is_seen else _BLIND_MOVE
            moves[limit.key, margin.element] = moves.get((limit.key, margin.element), 0.0) + move
    return replace(backoff, moves=moves, speed=speed)


def widened(solution: Solution, problem: Problem) -> Solution:
    """The solution with its tank bounds widened by the overshoot and chatter that no shorter step has removed."""
    reserved = (solution.dispatch.reserve_down_kw + solution.dispatch.reserve_up_kw).any(axis=1)
    reserved |= problem.network.demand_sigma is not None
    width = max(solution.step_overshoot_m - MOST_OVERSHOOT_M, 0.0) * np.r_[False, reserved.cumsum() > 0][:, None]
    width += solution.chatter * (np.arange(len(width)) > 0)[:, None]
    scheduled, lowest, highest = solution.tank_level
    bottom, top = np.array([(tank.min_level, tank.max_level) for tank in problem.network.tanks]).reshape(-1, 2).T
    return replace(
        solution, tank_level=np.array([scheduled, np.maximum(lowest - width, bottom), np.minimum(highest + width, top)])
    )
