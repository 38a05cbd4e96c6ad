"""The solver for floating tanks, as the coordinating loop sees it."""

from __future__ import annotations

import numpy as np

from ...arrays import Flags
from ...water.snapshot import HydraulicsError, Snapshot
from ..diagnosis import infeasible
from ..dispatch import Cuts
from ..problem import Miss, Plan, Solution
from .copies import SPARE
from .search import Search
from .tables import misses, solution

# A limit counts as beyond reach if even the best case misses it by this many metres.
_CLEARLY = 0.01


class FloatingSolver:
    """Each call of `solve` starts from the last one's answer. `can_fill` marks the tanks that may fill if they must."""

    def __init__(self, search: Search, plan: Plan, can_fill: Flags, thorough: bool) -> None:
        self.search, self._can_fill, self._thorough = search, can_fill, thorough
        self.point = search.copies.evaluate(plan)

    def solve(self, cuts: list[Cuts]) -> Solution:
        point, stepper = self.search.improve(self.point, cuts, self._thorough, self._refuse_beyond_reach)
        if stepper.shortfall(point) and (self._can_fill & ~self.search.problem.may_fill).any():
            self.search = self.search.letting_fill(self._can_fill)
            point, stepper = self.search.improve(self.search.copies.evaluate(point.plan), cuts, self._thorough)
        if stepper.shortfall(point):
            raise infeasible(self.search.problem, misses(stepper, point, SPARE), proven=False)
        self.point, self._thorough = point, False
        return solution(stepper, point)

    def _refuse_beyond_reach(self) -> None:
        """Raise if the limits fail even with every drive delivering at full speed and drawing nothing.

        By the order that the guarantee rests on, no schedule gives any node more head than that. The argument does
        not cover a link that switches with a pump.
        """
        problem = self.search.problem
        network, limits = problem.network, problem.limits
        if any(drive.interlocks for drive in problem.drives):
            return
        simulator = self.search.options.full_speed.simulator
        speed = np.array([drive.speed_range[1] for drive in problem.drives])
        on, fills = np.ones(len(speed), dtype=bool), np.ones(len(network.tanks), dtype=bool)
        tanks, top = [tank.name for tank in network.tanks], np.array([tank.max_level for tank in network.tanks])
        store, found, doubt = network.stores(problem.start_level), [], 0.0
        guesses: tuple[Snapshot, ...] = ()
        for t, time in enumerate(problem.horizon.times.tolist()):
            try:
                run = simulator.run(time, store, on, (speed, 0 * speed), fills, False, guesses)
            except HydraulicsError:
                return
            store, guesses = run.store[-1, :, 0], run.snapshots[-1:]
            # A full tank with its own outlet drains for a whole step before its inlet opens, which blurs the bound.
            stores = run.store[..., 0]
            doubt = max(doubt, np.max(-np.diff(stores, axis=0)[stores[:-1] > top - SPARE], initial=0))
            level = network.levels(store[None])[0] + doubt
            head = run.head[:, : len(network.junctions), 0].max(axis=0) + doubt
            pressure = (head - network.elevation) * network.specific_gravity
            shortfalls = [
                ("min_level", tanks, limits.min_level - level),
                ("min_pressure", network.junctions, limits.min_pressure - pressure),
                ("final_level", tanks, (limits.final_level - level) * (t == problem.horizon.periods - 1)),
            ]
            found += [
                Miss(kind, names[k], t, m[k]) for kind, names, m in shortfalls for k in np.flatnonzero(m > _CLEARLY)
            ]
        if found:
            raise infeasible(problem, tuple(found), proven=True)
