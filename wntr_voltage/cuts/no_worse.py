"""Voltage limits that the model's own operation already breaks, moved to the worst that it reaches.

What the load errors take from a row hardly depends on the pumps. So it is measured in AC once, where today's operation
is worst for that row. A schedule is then judged by what its pumps add to today's, with no search of its own.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..power.grid import Diverged, Grid, OperatingPoint
from ..power.study import FeederStudy
from ..power.worst_case import LEAST_DOUBT, WorstCaseSearch

# pu beyond that worst at which a limit is set, so that the own operation still meets it; and how closely it is sought.
_ALLOWANCE = 1e-4
# pu within which an estimate from another case may set a limit, which is then looser than it need be by up to this.
_CLOSE = 5e-4
# Powers that differ by less than this share of the largest are examined once.
_ALIKE = 1e-3


@dataclass(frozen=True)
class Today:
    """The model's own operation, by row.

    Attributes
    ----------
    limits
        (lower or upper, nodes) in pu.
    moved
        Whether its limit is that of the own operation.
    taken, parts
        The most that the load errors take where it was measured, or infinity if it was not; and its `Slopes.parts`
        there. Both are in squared voltage, so they do not depend on the limit.
    """

    limits: Floats
    moved: Flags
    taken: Floats
    parts: Floats

    def taken_at(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """What the load errors take from each row's margin at another point, and how wrong that may be."""
        scale = point.rows.scale
        parts = self.parts * scale[:, None]
        taken = self.taken * np.abs(scale) + point.slopes.spread - np.abs(parts).sum(axis=1)
        doubt = 0.0 if point.exact and point.slopes.complete else LEAST_DOUBT
        return taken, doubt * np.abs(point.slopes.parts - parts).sum(axis=1)


def own_operation(study: FeederStudy, power_flow: str, own_kw: Floats, unswitched: Flags, most_kw: Floats) -> Today:
    """`own_kw` is the pumps' (mean, least or most; periods; pumps) under their own controls.

    Taps settle again after a pump is switched. While it is `unswitched`, its power strays with the taps held.
    """
    grid = Grid(study, power_flow, most_kw)
    rows = 2 * grid.rows.nodes
    today = Today(study.node_limits, np.zeros(rows, dtype=bool), np.full(rows, np.inf), np.zeros((rows, 1)))
    worst = np.full(rows, np.inf)
    with grid.running():
        for t, kw in _cases(study, own_kw, unswitched):
            with suppress(Diverged):
                point = grid.point(t, kw[0], ends=(kw.min(axis=0), kw.max(axis=0)))
                today, worst = _with_case(today, worst, point, kw - kw[0])
    reached = grid.rows.voltages(np.minimum(worst, 0)) + _ALLOWANCE * np.array([[-1], [1]])
    return Today(np.where(worst.reshape(2, -1) < 0, reached, study.node_limits), worst < 0, today.taken, today.parts)


def _cases(study: FeederStudy, own_kw: Floats, unswitched: Flags) -> Iterator[tuple[int, Floats]]:
    """A period and the pumps' powers, of which the taps settle on the first.

    The heaviest and the lightest periods come first, since they leave least to be measured in the others.
    """
    same: dict[object, list[int]] = {}
    for t in range(len(study.times)):
        same.setdefault(study.profile(t), []).append(t)
    heaviest, *lighter = sorted(same.values(), key=lambda periods: -study.load_kw(periods[0]))
    held, alike = np.where(unswitched, own_kw, own_kw[2]), _ALIKE * own_kw.max() or 1
    for periods in (heaviest, *lighter[-1:], *lighter[:-1]):
        powers = own_kw[1:, periods].reshape(-1, own_kw.shape[2])
        running = powers[powers.any(axis=1)] if powers.any() else powers
        cases = [np.array([kw]) for kw in (powers.max(axis=0), running.min(axis=0), powers.min(axis=0))]
        cases += [held[:, t] for t in periods if np.ptp(held[:, t], axis=0).max() > alike]
        for kw in {(case / alike).round().tobytes(): case for case in cases}.values():
            yield periods[0], kw


def _with_case(today: Today, worst: Floats, point: OperatingPoint, change_kw: Floats) -> tuple[Today, Floats]:
    """What is known after one more case, and each row's least margin so far, with no response."""
    slopes, scale = point.slopes, point.rows.scale
    forecast = point.margin + (slopes.pumps @ change_kw.T).min(axis=1)
    taken, doubt = today.taken_at(point)
    least = forecast - taken - doubt
    may_break = forecast < 2 * slopes.spread + point.jump
    is_known = np.isfinite(taken) & ((least >= np.minimum(worst, 0)) | (doubt < _ALLOWANCE))
    rows = np.flatnonzero(may_break & ~is_known)
    measured = np.full(len(least), np.inf)
    measured[rows] = forecast[rows] - _taken_by_errors(point, rows, forecast[rows])

    # A schedule is judged by the estimate. Where that is close, it is made to cover this case, and sets the limit.
    close = np.isfinite(taken) & (doubt < _CLOSE)
    close[rows] &= least[rows] - measured[rows] < _CLOSE
    more = np.zeros(len(least))
    more[close] = np.maximum(least[close] - measured[close], 0)
    taken, parts = today.taken + more / np.abs(scale), today.parts + 0 * slopes.parts

    # Elsewhere this case takes the place of the one that is known, if it is worse.
    lowest = ~close & (measured < worst)
    taken[lowest] = (forecast - measured)[lowest] / np.abs(scale[lowest])
    parts[lowest] = slopes.parts[lowest] / scale[lowest, None]
    worst = np.minimum(worst, np.where(close, least, measured)) - more
    return Today(today.limits, today.moved, taken, parts), worst


def _taken_by_errors(point: OperatingPoint, rows: Ints, forecast: Floats) -> Floats:
    """The most, in AC. It is sought closely only for rows that it may break."""
    if not len(rows):
        return np.zeros(0)
    search = WorstCaseSearch(point, rows, point.slopes.loads(rows))
    reading = search.read(
        search.everything,
        -np.sign(search.loads),
        np.zeros_like(search.pumps),
        lambda found: (found.least < 0) & (found.error - point.jump > _ALLOWANCE),
        shift=forecast - search.margin,
    )
    # Where loads jump, a case that was run may do so at a power only a little different.
    return np.maximum(forecast - reading.value, 0) + np.maximum(reading.error, point.jump)


def voltage_notes(study: FeederStudy) -> list[str]:
    notes = []
    for side, limit, limits in zip(("lower", "upper"), study.limits, study.node_limits):
        if moved := [f"{name} ({pu:.4f} pu)" for name, pu in zip(study.node_names, limits) if pu != limit]:
            notes.append(f"no_worse: the {side} voltage limit is that of the own operation at {', '.join(moved)}.")
    if notes and study.live and study.circuit.has_controls:
        notes.append(
            "no_worse: those limits bound the own operation wherever its live controls may rest, as the bounds shown "
            "do for the schedule. Both are wider than any one day."
        )
    return notes
