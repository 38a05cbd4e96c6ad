"""The linear system of one Newton step in the heads: J is the slope of each free node's net outflow by those heads.

No library's factorisation can be called from compiled code, and none knows what J's columns add up to. Water that
leaves one node enters another, so that sum is known without rounding, and each pivot is taken from it (after
Grassmann, Taksar and Heyman). A district behind shut links, whose pivots would cancel to nothing, stays solvable.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints
from .compiled import inner


class HeadSystem(NamedTuple):
    """J's columns in the `order` of elimination, with room for the fill and without the diagonal.

    Column k has the entries from `bounds[k, 0]` to `bounds[k, 2]`, and those from `bounds[k, 1]` are in later `rows`.
    `slots` gives each link's entry in the column of its start and of its end, or -1 if either is not free.
    """

    order: Ints
    bounds: Ints
    rows: Ints
    slots: Ints
    values: Floats
    sums: Floats
    per_pivot: Floats
    column: Floats


def head_system(start: Ints, end: Ints, free: int) -> HeadSystem:
    within = (start < free) & (end < free)
    graph = sparse.coo_array((np.ones(within.sum()), (start[within], end[within])), shape=(free, free))
    graph = graph + graph.T
    like_j = sparse.csc_array(sparse.diags_array(graph.sum(axis=0) + 1) - graph)
    place = splu(like_j, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).perm_c.astype(np.int64)
    ends = place[np.array([start[within], end[within]])]
    later: list[set[int]] = [set() for _ in range(free)]
    for low, high in np.sort(ends, axis=0).T.tolist():
        later[low].add(high)
    for joined in filter(None, later):
        later[min(joined)] |= joined - {min(joined)}
    pairs = np.array([(k, other) for k, joined in enumerate(later) for other in joined], dtype=np.int64).reshape(-1, 2)
    keys, order = np.sort(np.r_[pairs @ [free, 1], pairs @ [1, free]]), np.argsort(place)
    slots = np.full((len(start), 2), -1)
    slots[within] = np.searchsorted(keys, ends.T * free + ends[::-1].T)
    bounds = np.searchsorted(keys, place[:, None] * [free, free + 1, free] + [0, 0, free])
    # Numba checks a signed index for wrapping round at every use.
    unsigned: list[Any] = [np.ascontiguousarray(k, dtype=np.uint64) for k in (order, bounds, order[keys % free])]
    return HeadSystem._make([*unsigned, slots, np.zeros(len(keys)), *np.zeros((3, free))])


@inner
def factor(system: HeadSystem, start: Ints, end: Ints, leaving: Floats, entering: Floats) -> None:
    """From the slopes of the flow that is `leaving` each link's start and `entering` its end.

    Both are (by the head at its start or its end, links), and positive.
    """
    order, bounds, rows, slots, values, sums, per_pivot, column = system
    for k in range(len(values)):
        values[k] = 0.0
    for node in range(len(sums)):
        sums[node] = 0.0
    for link in range(len(start)):
        if slots[link, 0] >= 0:
            values[slots[link, 0]] -= entering[0, link]
            values[slots[link, 1]] -= leaving[1, link]
            sums[start[link]] += leaving[0, link] - entering[0, link]
            sums[end[link]] += entering[1, link] - leaving[1, link]
        elif start[link] < len(sums):
            sums[start[link]] += leaving[0, link]
        elif end[link] < len(sums):
            sums[end[link]] += entering[1, link]
    for node in order:
        for k in range(bounds[node, 0], bounds[node, 2]):
            column[rows[k]] = values[k]
        total = sums[node]
        for k in range(bounds[node, 0], bounds[node, 1]):
            earlier = rows[k]
            values[k] = share = column[earlier] * per_pivot[earlier]
            total -= share * sums[earlier]
            for j in range(bounds[earlier, 1], bounds[earlier, 2]):
                column[rows[j]] -= share * values[j]
        sums[node] = total
        for k in range(bounds[node, 1], bounds[node, 2]):
            values[k] = column[rows[k]]
            total -= values[k]
        per_pivot[node] = 1 / total


@inner
def solve(system: HeadSystem, x: Floats) -> None:
    """Turn the right side `x` into the solution. Entries beyond the free nodes' are left alone."""
    order, bounds, rows, values = system.order, system.bounds, system.rows, system.values
    for node in order:
        x[node] = value = x[node] * system.per_pivot[node]
        for k in range(bounds[node, 1], bounds[node, 2]):
            x[rows[k]] -= values[k] * value
    for place in range(len(order) - 1, -1, -1):
        node = order[place]
        for k in range(bounds[node, 0], bounds[node, 1]):
            x[rows[k]] -= values[k] * x[node]
