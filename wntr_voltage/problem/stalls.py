"""When a pump that a full tank stalls in mid-run can be stopped, within its limits on switching."""

import itertools

import numpy as np

from ..arrays import Flags, Floats, Ints, stretches
from .data import Problem

# Seconds. No pump is stopped for less, as when tanks fill in turn.
_SHORTEST_STOP = 60

Span = tuple[float, float]


def stops_of(problem: Problem, k: int, times: Floats | Ints, on: Flags, stalled: Flags) -> list[Span]:
    """The spells of drive k that become stops, the longest first. The flags hold from each of `times` to the next."""
    horizon, how = problem.horizon, problem.drives[k].connection
    # The first state that is known has lasted for ever.
    past = np.r_[-np.inf, horizon.start + horizon.period * np.arange(1 - len(problem.history), 0)]
    times, running = np.r_[past, times], np.r_[problem.history[:, k], on]
    spells = _spans(times, np.r_[np.zeros(len(past), dtype=bool), on & stalled])

    def switching(flags: Flags) -> tuple[int, int]:
        """Its starts, and its runs and rests that are too short. The horizon's end may cut a run short."""
        runs = _spans(times, flags)
        short = sum(end - start < how.min_run for start, end in runs if end < horizon.end)
        short += sum(start - end < how.min_rest for (_, end), (start, _) in itertools.pairwise(runs))
        return sum(start >= problem.starts_count_from for start, _ in runs), short

    starts, short = switching(running)
    most_starts = starts if how.start_cost else np.inf if how.max_starts is None else max(how.max_starts, starts)
    stops = []
    for start, end in sorted(spells, key=lambda spell: spell[0] - spell[1]):
        stopped = running & ~((times >= start) & (times < end))
        starts, too_short = switching(stopped)
        if end - start >= _SHORTEST_STOP and starts <= most_starts and too_short <= short:
            stops.append((start, end))
            running = stopped
    return stops


def _spans(times: Floats, flags: Flags) -> list[Span]:
    """Of each stretch of True. The last instant has no length."""
    return [(float(times[first]), float(times[end])) for first, end in stretches(flags[:-1])]
