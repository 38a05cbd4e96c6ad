"""A proof, where there is one, that no schedule exists."""

from __future__ import annotations

import numpy as np

from ...arrays import Flags
from ...water.simulation import Orders, Simulator
from ...water.snapshot import HydraulicsError, Snapshot
from ..diagnosis import infeasible
from ..problem import Miss, Problem, Watch

# A limit counts as beyond reach if even the best case misses it by this many metres.
_CLEARLY = 0.01


def refuse_beyond_reach(problem: Problem, simulator: Simulator, own_run_empties: Flags, watch: Watch) -> None:
    """Raise if the limits fail even with every drive delivering at full speed and drawing nothing.

    By the order that the guarantee rests on, no schedule gives any node more head than that. The argument does not
    cover a link that switches with a pump.

    Steps that overshoot do not keep that order, so nothing is proved after one. A tank that then runs empty, and
    that the model's own run empties too, is still not worth a search.
    """
    network, limits = problem.network, problem.limits
    if any(drive.interlocks for drive in problem.drives):
        return
    speed = np.array([drive.speed_range[1] for drive in problem.drives])
    fills, constant = np.ones(len(network.tanks), dtype=bool), [d.index for d in problem.drives if d.law.constant_power]
    tanks, top = [tank.name for tank in network.tanks], np.array([tank.max_level for tank in network.tanks])
    bottom = np.array([tank.min_level for tank in network.tanks])
    store, doubt, proven = network.stores(problem.start_level), 0.0, True
    found: list[Miss] = []
    guesses: tuple[Snapshot, ...] = ()
    for t, time in enumerate(problem.horizon.times.tolist()):
        watch.remaining()
        try:
            run = simulator.run(
                time, store, Orders(problem.available[t], speed < 0, speed, 0 * speed), fills, True, guesses
            )
        except HydraulicsError:
            break
        if run.overshoots and proven and found:
            break
        proven &= not run.overshoots
        store, guesses = run.store[-1, :, 0], run.snapshots[-1:]
        # A full tank with its own outlet drains for a step before its inlet opens, and could have stayed full.
        doubt = max(doubt, run.disorder.max(initial=0), run.chatter.max(initial=0))
        level = np.minimum(network.levels(store[None])[0] + doubt, top)
        head = run.head[:, : len(network.junctions), 0].max(axis=0) + doubt
        if any(state.shut[simulator.hydraulics.pumps][constant].any() for state in run.snapshots):
            # A constant-power pump that a full tank has stalled gives no lift, where a slower one would.
            head[:] = np.inf
        shortfalls = [
            ("min_level", tanks, limits.min_level - level),
            (
                "min_pressure",
                network.junctions,
                limits.min_pressure - (head - network.elevation) * network.specific_gravity,
            ),
            ("final_level", tanks, (limits.final_level - level) * (t == problem.horizon.periods - 1)),
        ]
        if not proven:
            shortfalls = [("min_level", tanks, (bottom - level) * own_run_empties)]
        found += [
            Miss(kind, names[k], t, m[k])
            for kind, names, m in shortfalls
            for k in np.flatnonzero(m > _CLEARLY).tolist()
        ]
        # Past an empty tank the run is no longer physical.
        if (level < bottom - _CLEARLY).any():
            break
    if found:
        raise infeasible(problem, tuple(found), proven)
