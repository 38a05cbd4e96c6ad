"""Voltage limits that the model's own operation already breaks, moved to the worst that it reaches."""

from contextlib import suppress

import numpy as np

from ..arrays import Flags, Floats
from ..power.grid import Diverged, Grid, OperatingPoint
from ..power.study import FeederStudy
from ..power.worst_case import WorstCaseSearch

# pu beyond that worst at which a limit is set, so that the own operation still meets it; and how closely it is sought.
_ALLOWANCE = 1e-4
# The effects of live devices are measured at one pump power, and differ by up to this share at another.
_REMEASURED = 0.02
# Powers that differ by less than this share of the largest are examined once.
_ALIKE = 1e-3


def own_voltage_limits(study: FeederStudy, power_flow: str, own_kw: Floats, unswitched: Flags) -> Floats:
    """(lower or upper, nodes). `own_kw` is the pumps' (mean, least or most; periods; pumps) under their own controls.

    Taps settle again after a pump is switched. While it is `unswitched`, its power strays with the taps held.
    """
    grid, worst = Grid(study, power_flow), np.zeros(2 * len(study.watched))
    profiles, alike = [study.profile(t) for t in range(len(study.times))], _ALIKE * own_kw.max() or 1
    held = np.where(unswitched, own_kw, own_kw[2])
    with grid.running():
        for profile in dict.fromkeys(profiles):
            same = [t for t, other in enumerate(profiles) if other == profile]
            powers = own_kw[1:, same].reshape(-1, own_kw.shape[2])
            running = powers[powers.any(axis=1)] if powers.any() else powers
            cases = [np.array([kw]) for kw in (powers.min(axis=0), running.min(axis=0), powers.max(axis=0))]
            cases += [held[:, t] for t in same if np.ptp(held[:, t], axis=0).max() > alike]
            for kw in {(case / alike).round().tobytes(): case for case in cases}.values():
                with suppress(Diverged):
                    point = grid.point(same[0], kw[0])
                    worst = np.min(
                        [worst, *(_least_margins(point, change, study.live) for change in kw - kw[0])], axis=0
                    )
    moved = grid.rows.voltages(worst) + _ALLOWANCE * np.array([[-1], [1]])
    return np.where(worst.reshape(2, -1) < 0, moved, study.node_limits)


def _least_margins(point: OperatingPoint, change_kw: Floats, live: bool) -> Floats:
    """Over the box and with no response, for the rows that may be broken; 0 for the rest."""
    least, doubt = np.zeros(len(point.margin)), _REMEASURED * live * point.allowance.taken[: len(point.margin)]
    reach = 2 * (point.slopes.spread + np.abs(point.slopes.pumps @ change_kw)) + point.jump + doubt
    if len(rows := np.flatnonzero(point.margin < reach)):
        search = WorstCaseSearch(point, rows, point.slopes.loads(rows))
        idle = np.tile(change_kw, (len(rows), 1))
        corners = -np.sign(search.loads)
        reading = search.read(
            search.everything, corners, idle, lambda r: (r.least < 0) & (r.error - point.jump > _ALLOWANCE)
        )
        least[rows] = reading.least - doubt[rows]
    return least


def voltage_notes(study: FeederStudy) -> list[str]:
    notes = []
    for side, limit, limits in zip(("lower", "upper"), study.limits, study.node_limits):
        if moved := [f"{name} ({pu:.4f} pu)" for name, pu in zip(study.node_names, limits) if pu != limit]:
            notes.append(f"no_worse: the {side} voltage limit is that of the own operation at {', '.join(moved)}.")
    return notes
