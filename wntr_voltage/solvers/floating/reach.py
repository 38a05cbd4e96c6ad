"""What is out of reach: a proof, where there is one, that no schedule exists; and the levels that must give."""

import numpy as np

from ...arrays import Flags
from ...problem.data import Problem
from ...problem.diagnosis import Shortfall, infeasible
from ...problem.limit import SPARE, Bound, Quantity, Violation, at_the_ends
from ...problem.period_levels import PeriodLevel, at_their_loosest, may_give
from ...problem.recipe import bounds_of
from ...problem.tank_levels import TankLevel
from ...water.givens import Orders
from ...water.newton import Snapshot
from ...water.simulation import Simulator
from ...water.snapshot import HydraulicsError
from ..status import Deadline
from .band import band_of
from .merit import Merit
from .stage import Stage

# A limit counts as beyond reach if even the best case misses it by this many metres.
_CLEARLY = 0.01


def beyond_reach(
    problem: Problem, simulator: Simulator, own_run_empties: Flags, deadline: Deadline
) -> Shortfall | None:
    """The error, if the limits fail even with every drive delivering at full speed and drawing nothing.

    By the order that the guarantee rests on, no schedule gives any node more head than that. The argument does not
    cover a link that a plan moves or that stays on its controls, or a tank that is flow-controlled or may empty.

    Steps that overshoot do not keep that order, so nothing is proved after one. A tank that then runs empty, and
    that the model's own run empties too, is still not worth a search.
    """
    network = problem.network
    if network.positions or problem.kept or network.flow_controlled or problem.empty_seconds.any():
        return None
    # The final levels are due on the forecast, and the other limits also at the most demand.
    sides = (0,) if network.demand_sigma is None else (1, 0)
    return next(filter(None, (_best_case(problem, simulator, own_run_empties, side, deadline) for side in sides)), None)


def _best_case(
    problem: Problem, simulator: Simulator, own_run_empties: Flags, side: int, deadline: Deadline
) -> Shortfall | None:
    network = problem.network
    # The water for a call is an estimate, which proves nothing.
    bounds = [b for b in bounds_of(at_their_loosest(problem)) if b.sign > 0 and b.limit is not PeriodLevel.ON_CALL]
    speed = np.array([drive.speed_range[1] for drive in problem.drives])
    fills, constant = np.ones(len(network.tanks), dtype=bool), [d.index for d in problem.drives if d.law.constant_power]
    top = np.array([tank.max_level for tank in network.tanks])
    bottom = np.array([tank.min_level for tank in network.tanks])
    volume, uncertainty, proven = network.volumes(problem.start_level), 0.0, True
    found: list[Violation] = []
    guesses: tuple[Snapshot, ...] = ()
    for t, time in enumerate(problem.horizon.times.tolist()):
        deadline.remaining()
        try:
            run = simulator.run(
                time, volume, Orders(problem.available[t], speed < 0, speed, 0 * speed, side), fills, True, guesses
            )
        except HydraulicsError:
            break
        if run.overshoots and proven and found:
            break
        proven &= not run.overshoots
        volume, guesses = run.volume[-1, :, 0], run.snapshots[-1:]
        # A full tank with its own outlet drains for a step before its inlet opens, and could have stayed full.
        uncertainty = max(uncertainty, run.step_overshoot_m.max(initial=0), run.chatter.max(initial=0))
        level = np.minimum(network.levels(volume[None])[0] + uncertainty, top)
        head = run.head[:, : len(network.junctions), 0].max(axis=0) + uncertainty
        if any(state.shut[simulator.hydraulics.pumps][constant].any() for state in run.snapshots):
            # A constant-power pump that a full tank has stalled gives no lift, where a slower one would.
            head[:] = np.inf
        best = {Quantity.LEVEL: level, Quantity.PRESSURE: (head - network.elevation) * network.specific_gravity}
        best[Quantity.PERIOD_LEVEL] = level
        best |= {Quantity.FINAL_LEVEL: level} if t == problem.horizon.periods - 1 and not side else {}
        if not proven:
            bounds = [Bound(TankLevel.MIN, network, Quantity.LEVEL, 1, np.where(own_run_empties, bottom, -np.inf))]
        for bound in (bound for bound in bounds if bound.quantity in best):
            value = at_the_ends(bound.value, 1)[t] if bound.quantity is Quantity.PERIOD_LEVEL else bound.value
            short = value[bound.places] - best[bound.quantity][bound.places]
            found += [
                Violation(bound.limit, bound.names[k], t, short[k]) for k in np.flatnonzero(short > _CLEARLY).tolist()
            ]
        # Past an empty tank the run is no longer physical.
        if (level < bottom - _CLEARLY).any():
            break
    return infeasible(problem, tuple(found), proven) if found else None


def levels_that_must_give(stage: Stage, merit: Merit) -> Shortfall | None:
    """The error, if even the `stage`'s relaxation misses levels that may give. No search is spent on those."""
    problem, found = merit.problem, []
    values = {bound.limit: at_the_ends(bound.value, bound.sign) for bound in merit.copies.by_period}
    # One that has given way to the end of its tank is no limit, also where that tank may be empty.
    if not (giving := [(limit, t, k) for limit, t, k in may_give(problem) if np.isfinite(values[limit][t, k])]):
        return None
    stage.prepare(merit)
    band = band_of(merit.copies, problem.may_fill)
    ends = {bound.limit: at_the_ends(bound.threshold, bound.sign) for bound in merit.copies.by_period}
    for limit, t, k in giving:
        edge = (band.floor if limit.sign > 0 else band.high)[t + 1, k]
        short = stage.guide.given[int(limit.sign < 0), t, k] - limit.sign * (edge - ends[limit][t, k])
        if short > SPARE:
            found.append(Violation(limit, problem.network.tanks[k].name, t, float(short)))
    return infeasible(problem, tuple(found), False) if found else None
