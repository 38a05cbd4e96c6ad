"""A proof, where there is one, that no schedule exists."""

import numpy as np

from ...arrays import Flags
from ...problem.data import Problem
from ...problem.diagnosis import Shortfall, infeasible
from ...problem.limit import Bound, Quantity, Violation
from ...problem.recipe import bounds_of
from ...problem.tank_levels import TankLevel
from ...water.givens import Orders
from ...water.newton import Snapshot
from ...water.simulation import Simulator
from ...water.snapshot import HydraulicsError
from ..status import Deadline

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
    network, bounds = problem.network, [bound for bound in bounds_of(problem) if bound.sign > 0]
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
        best |= {Quantity.FINAL_LEVEL: level} if t == problem.horizon.periods - 1 and not side else {}
        if not proven:
            bounds = [Bound(TankLevel.MIN, network, Quantity.LEVEL, 1, np.where(own_run_empties, bottom, -np.inf))]
        for bound in (bound for bound in bounds if bound.quantity in best):
            short = bound.value[bound.places] - best[bound.quantity][bound.places]
            found += [
                Violation(bound.limit, bound.names[k], t, short[k]) for k in np.flatnonzero(short > _CLEARLY).tolist()
            ]
        # Past an empty tank the run is no longer physical.
        if (level < bottom - _CLEARLY).any():
            break
    return infeasible(problem, tuple(found), proven) if found else None
