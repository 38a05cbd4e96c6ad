"""The robust counterpart of (4)-(6) for one period and a fixed dispatch, by explicit maximisation over the box.

With pump k at ``R_k c_k . z`` from its schedule, and h = slope x R, the best affine rule solves

    maximise t   subject to   t + |a_r + sum_k h_rk c_k|_1 <= m_r  for each row r,     |c_k|_1 <= 1  for each pump k.

Rows enter as they are broken. Loads share variables in groups, and a group splits when its loads come to pull some
row in different directions; so the programme stays small, and is exact when nothing is left to add or split.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csc_array

from ...arrays import Floats, Ints
from ...errors import SolverError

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
    """The rule, its margin, and the multipliers. The variables are t, c+, c-, and each net slope's two parts."""
    (rows, groups), pumps = loads.shape, reach.shape[1]
    cells, shares = rows * groups, pumps * groups
    row, pump, member = np.indices((rows, pumps, groups)).reshape(3, -1)
    cell, share = np.arange(cells), np.arange(shares)
    width = 1 + 2 * shares + 2 * cells
    parts = [(np.ones(rows), cells + np.arange(rows), np.zeros(rows, dtype=int))]
    for sign, first_share, first_cell in ((1, 1, 1 + 2 * shares), (-1, 1 + shares, 1 + 2 * shares + cells)):
        parts += [
            (-sign * reach[row, pump] / _UNIT, row * groups + member, first_share + pump * groups + member),
            (np.full(cells, float(sign)), cell, first_cell + cell),
            (np.ones(cells), cells + cell // groups, first_cell + cell),
            (np.ones(shares), cells + rows + share // groups, first_share + share),
        ]
    values, *places = (np.concatenate(part) for part in zip(*parts))
    matrix = csc_array((values, tuple(places)), shape=(cells + rows + pumps, width))
    pattern = casadi.Sparsity(cells + rows + pumps, width, matrix.indptr.tolist(), matrix.indices.tolist())
    options: dict[str, Any] = {
        "error_on_fail": False,
        "highs": {"output_flag": False, "presolve": "off", "solver": "simplex"},
    }
    solver = casadi.conic("counterpart", "highs", {"a": pattern}, options)
    solution = solver(
        g=-np.eye(1, width)[0],
        a=casadi.DM(pattern, matrix.data),
        lba=np.concatenate([loads.ravel() / _UNIT, np.full(rows + pumps, -np.inf)]),
        uba=np.concatenate([loads.ravel() / _UNIT, margin / _UNIT, np.ones(pumps)]),
        lbx=np.concatenate([[-np.inf], np.zeros(width - 1)]),
    )
    if not solver.stats()["success"]:
        raise SolverError(f"HiGHS could not find the affine rule: {solver.stats()['return_status']}.")
    x, multipliers = solution["x"].full().ravel(), solution["lam_a"].full().ravel()
    weights = np.maximum(multipliers[cells : cells + rows], 0)
    errors = np.clip(multipliers[:cells].reshape(rows, groups), -weights[:, None], weights[:, None])
    rule = (x[1 : 1 + shares] - x[1 + shares : 1 + 2 * shares]).reshape(pumps, groups)
    return rule, float(x[0] * _UNIT), weights, errors
