"""Search the box in AC for the errors that are worst for one row.

Slopes change on the way to a corner, so the linear model's worst corner need not be the true one. Where a response
all but cancels a load's slope, that load's sign is *open*: curvature alone decides it.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Flags, Floats
from .grid import OperatingPoint

# pu. A move that promises less than the first is not tried; a row that bends more than the second is searched fully.
_WORTH_A_RUN, _CURVED = 2e-6, 1e-4
# The share of the bend that a local search may have missed, if it was thorough and if not.
_MISSED_BEND = {True: 0.05, False: 0.2}
_CLIMBS = 4
_BLOCKS = 10


def patterns(point: OperatingPoint) -> Floats:
    """Corners (k, loads) at which curvature tends to peak: loads of one kind err against all the others."""
    loads = sum(map(len, point.groups))
    corners = [np.ones(loads)]
    for group in sorted(point.groups, key=len, reverse=True)[: 8 if point.slopes.complete else 3]:
        corners.append(-np.ones(loads))
        corners[-1][group] = 1
    if point.slopes.complete:
        corners += list(np.random.default_rng(0).choice([-1.0, 1.0], (4, loads)))
    return np.unique(np.vstack([corners, -np.array(corners)]), axis=0)


def lowest_margin(
    point: OperatingPoint, row: int, run: Callable[[Floats], float], corner: Floats, response: Floats, open_signs: Flags
) -> float:
    """The least margin found from `corner`, less an allowance where signs are open. `run` gives the margin at a z."""
    starts = [corner]
    if open_signs.any():
        loads = point.slopes.loads(np.array([row]))
        own = np.sign(np.vstack([loads, response]))
        rivals = np.where(open_signs, np.vstack([patterns(point), own, -own, 0 * loads]), corner)
        starts = list(np.unique(np.vstack([rivals, corner]), axis=0))
    found = np.array([run(start) for start in starts])
    if len(starts) == 1:
        return _climb(point, row, run, corner, float(found[0]), response)[1]

    net = loads[0] + point.slopes.pumps[row] @ response
    bend = float(np.ptp(found - np.array(starts) @ net))
    thorough = bend > _CURVED and point.slopes.complete
    lowest = np.inf
    for first in np.argsort(found)[: 3 if thorough else 1]:
        z, margin = _climb(point, row, run, starts[first], run(starts[first]), response)
        lowest = min(lowest, _by_blocks(run, z, margin, open_signs) if thorough else margin)
    # The search is local, and counts for less the flatter the row is beside its curvature.
    flat = bend / (bend + np.abs(net[open_signs]).sum() + 1e-30)
    return lowest - _MISSED_BEND[bool(thorough)] * flat * bend


def _climb(
    point: OperatingPoint, row: int, run: Callable[[Floats], float], z: Floats, margin: float, response: Floats
) -> tuple[Floats, float]:
    """From `z`, the last case run, go on to the worst corner of the slopes there, or part of the way to it."""
    for _ in range(_CLIMBS):
        loads, pumps = point.slopes_at_last_run().of(np.array([row]))
        slope = loads[0] + pumps[0] @ response
        step = np.where(slope == 0, z, -np.sign(slope)) - z
        fall = -float(slope @ step)
        if fall < _WORTH_A_RUN:
            break
        there = run(z + step)
        if (rise := there - margin + fall) > fall / 2:
            step *= fall / (2 * rise)
            inside = run(z + step)
            if there < inside:
                return z + step * 2 * rise / fall, min(there, margin)
            there = inside
        if there >= margin:
            break
        z, margin = z + step, there
    return z, margin


def _by_blocks(run: Callable[[Floats], float], z: Floats, margin: float, open_signs: Flags) -> float:
    """Send the open loads to either end, a few at a time. That finds falls which no slope shows."""
    loose = np.flatnonzero(open_signs)
    for _ in range(2):
        before = margin
        for block in np.array_split(loose, min(len(loose), _BLOCKS)):
            for values in np.unique([-np.sign(z[block]), np.ones(len(block)), -np.ones(len(block))], axis=0):
                trial = z.copy()
                trial[block] = values
                if (trial != z).any() and (there := run(trial)) < margin:
                    z, margin = trial, there
        if margin > before - _WORTH_A_RUN:
            break
    return margin
