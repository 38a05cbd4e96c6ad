"""The robust counterpart of (4)-(6) for one period and a fixed dispatch, by explicit maximisation over the box.

With pump k at ``R_k c_k . z`` from its schedule, and h = slope x R, the best affine rule solves

    maximise t   subject to   t + |a_r + sum_k h_rk c_k|_1 <= m_r  for each row r,     |c_k|_1 <= 1  for each pump k.

Rows enter as they are broken. Loads share variables in groups, and a group splits when its loads come to pull some
row in different directions; so the programme stays small, and is exact when nothing is left to add or split.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..solvers.highs import LinearProgram
from ..solvers.status import Deadline

# pu. Margins and slopes are counted in this unit, which keeps them well above HiGHS's tolerances.
_UNIT = 1e-3
_NEW_ROWS = 3


@dataclass(frozen=True)
class Certificate:
    """Why no rule does better: a mixture of `rows`, each at errors of its own.

    `weights` (rows,) sum to 1. `errors` (rows, groups) are those z, times the weights, and cost `loss` in margin.
    """

    rows: Ints
    weights: Floats
    errors: Floats
    loss: float


def best_rule(margin: Floats, loads: Floats, reach: Floats, gap: float) -> tuple[Floats, Certificate]:
    """The rule c (pumps, loads) that leaves the most margin, to within `gap`, given m, a and h."""
    spread = np.abs(loads).sum(axis=1)
    rows = np.argsort(margin - spread + np.minimum(spread, np.abs(reach).sum(axis=1)))[:1]
    rows = np.union1d(rows, [np.argmin(margin - spread)])
    group = _split(np.zeros(loads.shape[1], dtype=np.int64), loads[rows])
    while True:
        groups = int(group.max()) + 1
        merged = np.array([np.bincount(group, row, groups) for row in loads[rows]], dtype=float)
        shares, bound, weights, errors = _solve(margin[rows], merged, reach[rows])
        size = np.abs(loads[rows]).sum(axis=0) + 1e-30
        rule = shares[:, group] * (size / np.bincount(group, size)[group])
        rule /= np.maximum(np.abs(rule).sum(axis=1, keepdims=True), 1)
        net = loads + reach @ rule
        left = margin - np.abs(net).sum(axis=1)
        order = np.argsort(left)
        broken = order[left[order] < bound - max(gap, 0.05 * bound)]
        new = broken[~np.isin(broken, rows)][:_NEW_ROWS]
        finer = _split(group, net[np.intersect1d(broken, rows)], loads[new])
        if not len(new) and finer.max() == group.max():
            return rule, Certificate(rows, weights, errors, -float(np.vdot(errors, merged)))
        rows, group = np.concatenate([rows, new]), finer


def _split(group: Ints, *slopes: Floats) -> Ints:
    """Part the loads of a group wherever their slopes differ in sign."""
    for row in np.vstack(slopes):
        group = np.unique(2 * group + (row > 0), return_inverse=True)[1]
    return group


def _solve(margin: Floats, loads: Floats, reach: Floats) -> tuple[Floats, float, Floats, Floats]:
    """The rule, its margin t, and the multipliers. The rule and the net slopes each have a part of either sign."""
    (rows, groups), pumps, program = loads.shape, reach.shape[1], LinearProgram()
    least = program.variables(np.full(1, -1.0), -np.inf)
    rule, net = program.variables(np.zeros((2, pumps, groups))), program.variables(np.zeros((2, rows, groups)))
    slopes = program.rows(loads / _UNIT, loads / _UNIT)
    margins, ranges = program.rows(np.full(rows, -np.inf), margin / _UNIT), program.rows(np.full(pumps, -np.inf), 1)
    program.put(margins, least, 1.0)
    for part, sign in enumerate((1.0, -1.0)):
        program.put(slopes[:, None], rule[part], -sign * reach[:, :, None] / _UNIT)
        program.put(slopes, net[part], sign)
        program.put(margins[:, None], net[part], 1.0)
        program.put(ranges[:, None], rule[part], 1.0)
    answer = program.solve(Deadline(), presolve="off", solver="simplex")
    weights = np.maximum(-answer.duals[margins], 0)
    errors = np.clip(-answer.duals[slopes], -weights[:, None], weights[:, None])
    return answer.values[rule[0]] - answer.values[rule[1]], -answer.objective * _UNIT, weights, errors
