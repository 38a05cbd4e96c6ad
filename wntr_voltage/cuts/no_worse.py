"""Voltage limits that the model's own operation already breaks, moved to the worst that it reaches."""

from contextlib import suppress

import numpy as np

from ..arrays import Floats
from ..power.grid import Diverged, Grid, OperatingPoint
from ..power.study import FeederStudy
from ..power.worst_case import WorstCaseSearch

# pu beyond that worst at which a limit is set, so that the own operation still meets it; and how closely it is sought.
_ALLOWANCE = 1e-4


def own_voltage_limits(study: FeederStudy, power_flow: str, own_kw: Floats) -> Floats:
    """(lower or upper, nodes). `own_kw` is the pumps' (least or most, periods, pumps) under their own controls."""
    grid, worst = Grid(study, power_flow), np.zeros(2 * len(study.watched))
    profiles = [study.profile(t) for t in range(len(study.times))]
    with grid.running():
        for profile in dict.fromkeys(profiles):
            same = [t for t, other in enumerate(profiles) if other == profile]
            powers = own_kw[:, same].reshape(-1, own_kw.shape[2])
            running = powers[powers.any(axis=1)] if powers.any() else powers
            for kw in np.unique([powers.min(axis=0), running.min(axis=0), powers.max(axis=0)], axis=0):
                with suppress(Diverged):
                    worst = np.minimum(worst, _least_margins(grid.point(same[0], kw)))
    moved = grid.rows.voltages(worst) + _ALLOWANCE * np.array([[-1], [1]])
    return np.where(worst.reshape(2, -1) < 0, moved, study.node_limits)


def _least_margins(point: OperatingPoint) -> Floats:
    """Over the box and with no response, for the rows that may be broken; 0 for the rest."""
    least = np.zeros(len(point.margin))
    if len(rows := np.flatnonzero(point.margin < 2 * point.slopes.spread + point.jump)):
        search = WorstCaseSearch(point, rows, point.slopes.loads(rows))
        idle = np.zeros((len(rows), len(point.pump_kw)))
        corners = -np.sign(search.loads)
        reading = search.read(
            search.everything, corners, idle, lambda r: (r.least < 0) & (r.error - point.jump > _ALLOWANCE)
        )
        least[rows] = reading.least
    return least


def voltage_notes(study: FeederStudy) -> list[str]:
    notes = []
    for side, limit, limits in zip(("lower", "upper"), study.limits, study.node_limits):
        if moved := [f"{name} ({pu:.4f} pu)" for name, pu in zip(study.node_names, limits) if pu != limit]:
            notes.append(f"no_worse: the {side} voltage limit is that of the own operation at {', '.join(moved)}.")
    return notes
