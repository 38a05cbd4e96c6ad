"""Limits on starting and stopping: max_starts, min_run, min_rest, and the periods in which a pump is unavailable."""

import numpy as np

from ..arrays import Flags, Ints
from ..settings.units import DAY
from .data import Problem

ON, WAIT, LEFT = range(3)


class Switching:
    """The rules, for states of shape (paths, 3, drives).

    A state holds whether the pump is ON, the periods that it must WAIT before it switches, and the starts that it
    has LEFT. A run may be cut short by the end of the horizon, but not begun if an outage would cut it short.
    """

    def __init__(self, problem: Problem) -> None:
        connections, periods = [drive.connection for drive in problem.drives], problem.horizon.periods
        seconds = np.array([(how.min_run, how.min_rest) for how in connections]).T
        self._run, self._rest = np.clip(np.ceil(seconds / problem.horizon.period), 1, 2**14).astype(np.int16)
        ample = periods + len(problem.history)
        allowed = np.array([ample if how.max_starts is None else min(how.max_starts, ample) for how in connections])
        counted_periods = (problem.horizon.start - problem.starts_count_from) // problem.horizon.period
        spent = (np.diff(problem.history[-1 - counted_periods :].astype(int), axis=0) > 0).sum(axis=0)
        self.counted = allowed - spent < periods / 2
        self.matters = self.counted | (self._run > 1) | (self._rest > 1)
        self._available = problem.available
        self._may_start = np.array(
            [[column[t : t + run].all() for column, run in zip(problem.available.T, self._run)] for t in range(periods)]
        )
        self.first = np.array([[problem.history[0], 0 * allowed, 0 * allowed]], dtype=np.int16)
        for row in problem.history[1:]:
            self.first = self.after(self.first, row[None], np.arange(len(row)))
        # A plan with a duration of its own gets back, on the model's next day, the starts that were made before it.
        next_day = problem.horizon.times >= problem.starts_count_from + DAY
        gets_back = np.minimum(spent, allowed) * bool(problem.origin and next_day.any())
        self._held_back = np.outer(~next_day, gets_back)
        self.first[:, LEFT] = (np.maximum(allowed - spent, 0) + gets_back) * self.counted

    def allows(self, t: int, state: Ints, on: Flags, drives: Ints) -> Flags:
        """Whether `drives` may be `on` in period `t`. The last axes of `state` and `on` cover only those drives."""
        was_on, waits = state[..., ON, :] > 0, state[..., WAIT, :] > 0
        has_a_start = (state[..., LEFT, :] > self._held_back[t, drives]) | ~self.counted[drives]
        may_start = ~waits & self._may_start[t, drives] & has_a_start
        may_run = np.where(was_on, self._available[t, drives], may_start)
        return np.where(on, may_run, ~(was_on & waits & self._available[t, drives])).all(axis=-1)

    def after(self, state: Ints, on: Flags, drives: Ints) -> Ints:
        was_on = state[:, ON] > 0
        wait = np.where(on == was_on, state[:, WAIT], np.where(on, self._run[drives], self._rest[drives]))
        left = np.maximum(state[:, LEFT] - (on & ~was_on), 0)
        return np.stack([on, np.maximum(wait - 1, 0), left], axis=1).astype(np.int16)

    def assigned(self, state: Ints, patterns: Flags, kinds: tuple[Ints, ...]) -> Flags:
        """Which drives run, as (paths, patterns, drives), where a pattern says only how many of each kind do.

        Those that run already are chosen first, and then those with the most starts left.
        """
        on = np.broadcast_to(patterns, (len(state), *patterns.shape)).copy()
        for kind in (kind for kind in kinds if len(kind) > 1):
            running, waits, left = state[:, ON, kind] > 0, state[:, WAIT, kind] > 0, state[:, LEFT, kind]
            turn = np.lexsort((np.where(running, left, -left), waits != running, ~running)).argsort(axis=1)
            on[:, :, kind] = turn[:, None] < patterns[:, kind].sum(axis=1)[:, None]
        return on

    def permits(self, on: Flags) -> bool:
        """Whether a whole (periods, drives) table is within the limits."""
        state, drives = self.first, np.arange(on.shape[1])
        for t, row in enumerate(on):
            if not self.allows(t, state, row[None], drives).all():
                return False
            state = self.after(state, row[None], drives)
        return True
